"""Many simulated water meters, each with its own key, as a log that `wmbus listen` can read."""

import datetime
import hashlib
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from wmbus import Address, Radio, build_frames, build_record
from wmbus.gateway.mqtt.raw import build_raw

START = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
INTERVAL = datetime.timedelta(minutes=15)
FRAGMENTED_EVERY = 10
AUTHENTICATED_EVERY = 2


class Sent(NamedTuple):
    meter: int
    time: datetime.datetime
    volume_m3: Decimal
    frames: list[bytes]

    def lines(self, delay_ms: int = 0) -> str:
        time = self.time + datetime.timedelta(milliseconds=delay_ms)
        radio = Radio("stick", "T1", -70.0)
        return "".join(f"{build_raw(frame, 'stripped', time, radio)}\n" for frame in self.frames)


def meter_id(meter: int) -> str:
    return str(10_000_000 + meter)


def key_of(meter: int) -> bytes:
    return hashlib.sha256(b"simulated meter %d" % meter).digest()[:16]


def write_keys(path: Path, meters: int) -> None:
    rows = (f"{meter_id(meter)},{key_of(meter).hex()}\n" for meter in range(meters))
    path.write_text("id,key\n" + "".join(rows))
    path.chmod(0o600)


def transmissions(meters: int, rounds: int) -> Iterator[Sent]:
    """Half of the meters use security mode 7 and the rest mode 5. One in ten sends fragments."""
    others = [
        build_record("flow", Decimal("0.113"), "m3/h"),
        build_record("flow_temperature", 12, "°C"),
        build_record("error_flags", 0),
        build_record("date", datetime.date(2025, 12, 31), storage=1),
        build_record("volume", Decimal("0.500"), "m3", storage=1),
    ]
    for turn in range(rounds):
        for meter in range(meters):
            volume = meter + Decimal(turn + 1000).scaleb(-3)
            authenticated = meter % AUTHENTICATED_EVERY == 0
            frames = build_frames(
                Address(meter_id(meter), "SIM", 1, 7),
                [build_record("volume", volume, "m3"), *others],
                security_mode=7 if authenticated else 5,
                key=key_of(meter),
                counter=turn + 1 if authenticated else None,
                access_number=turn % 256,
                fragment_size=32 if meter % FRAGMENTED_EVERY == 0 else 208,
            )
            yield Sent(meter, START + INTERVAL * turn + INTERVAL * meter / meters, volume, frames)
