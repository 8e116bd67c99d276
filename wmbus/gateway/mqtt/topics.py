"""Our topics, the name that a gateway goes by in them, and how meters are shared out.

ESPHome bridges use `wmbus/+/telegram` and `wmbus/+/diag/#`. No topic of ours may match those.
"""

import contextlib
import hashlib
import os
import re
import socket
import zlib
from collections.abc import Iterable
from pathlib import Path

from wmbus.errors import UsageError

BUCKETS = 256
RAW = "wmbus/raw/"
BRIDGES = ("wmbus/+/telegram", "+/wmbus/raw/#", "+/+/wmbus/raw/#")


def meter_topic(meter_id: str) -> str:
    return f"wmbus/{meter_id}"


def status_topic(gateway: str) -> str:
    return f"wmbus/gateway/{gateway}/status"


def raw_topic(bucket: int, gateway: str) -> str:
    return f"{RAW}{bucket:02X}/{gateway}"


def bucket_of(frame: bytes) -> int:
    """By the link layer's id, which every fragment carries at the same place in any framing."""
    wired = len(frame) > 3 and frame[0] == frame[3] == 0x68 and frame[1] == frame[2]
    return zlib.crc32(frame[7:11] if wired else frame[4:8]) % BUCKETS


def gateway_name(chosen: str | None, traits: Iterable[str]) -> str:
    """The user's choice, or the host's name with a digest that sets this gateway apart.

    Many machines are called `raspberrypi`, and one machine may run several gateways.
    """
    if chosen is not None:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", chosen) or chosen == "diag":
            raise UsageError(
                f"{chosen[:70]!r} cannot be a gateway's name; use up to 64 letters, digits, - and _"
            )
        return chosen
    host = socket.gethostname()
    machine = ""
    with contextlib.suppress(OSError):
        machine = Path("/etc/machine-id").read_text(encoding="latin-1")
    label = re.sub(r"[^A-Za-z0-9_-]", "", host.partition(".")[0])[:32] or "gateway"
    return f"{label}-{digest([host, machine, *traits])}"


def digest(parts: Iterable[str]) -> str:
    return hashlib.sha256(os.fsencode("\n".join(parts))).hexdigest()[:8]
