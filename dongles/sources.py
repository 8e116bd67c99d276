"""From a device name to a source of frames that is not a serial stick."""

import re
import stat
from collections.abc import Sequence
from pathlib import Path

from dongles.errors import SettingError
from dongles.receiver import Receiver

KINDS = ("cc1101", "rtl_wmbus", "rtl_433", "text")

_SDR = r"(?i)(rtl[-_]?(?:wmbus|433))(?::(.*))?"
_TEXT_KINDS = ("rtl_wmbus", "rtl_433", "text")


def make_source(
    device: str, kind: str | None = None, modes: Sequence[str] | None = None
) -> Receiver | None:
    """The source, not yet open; or None for what a stick may be behind, a missing path included."""
    scheme = device.partition("://")[0].lower() if "://" in device else None
    if found := re.fullmatch(_SDR, device):
        from dongles.sdr import SoftwareRadio

        program = "rtl_433" if found[1].endswith("433") else "rtl_wmbus"
        _expect(kind, (program,), device)
        return SoftwareRadio(device, program, found[2] or "", modes)
    if kind == "cc1101" or device.startswith("/dev/spidev"):
        from dongles.cc1101.receiver import Cc1101Receiver

        _expect(kind, ("cc1101",), device)
        return Cc1101Receiver(device, modes)
    if scheme in ("tcp", "udp"):
        from dongles.network import TcpListener, UdpListener

        _expect(kind, _TEXT_KINDS, device)
        return TcpListener(device) if scheme == "tcp" else UdpListener(device)
    if kind in (None, "cul", *_TEXT_KINDS) and (device == "-" or _is_file_or_pipe(device)):
        from dongles.files import TextFile

        return TextFile(device)
    if kind in _TEXT_KINDS:
        from dongles.network import TextPort

        return TextPort(device)
    return None


def _expect(kind: str | None, kinds: Sequence[str], device: str) -> None:
    if kind is not None and kind not in kinds:
        remedy = "a stick on the network is socket://HOST:PORT" if "://" in device else "omit it"
        raise SettingError(f"--dongle {kind} does not go with {device}; {remedy}")


def _is_file_or_pipe(device: str) -> bool:
    try:
        mode = Path(device).stat().st_mode
    except (OSError, ValueError):
        return False
    return stat.S_ISREG(mode) or stat.S_ISFIFO(mode)
