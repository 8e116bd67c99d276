"""The frames to decode. Values and access numbers change from each frame to the next."""

import datetime
import random
from decimal import Decimal
from typing import NamedTuple

from tools import fleet
from wmbus import Address, build_frames
from wmbus.records.dates import write_date, write_minutes
from wmbus.records.header import BCDS, SIZES

ANNEX_METER = Address("12345678", "ELS", 0x33, 3)
ANNEX_KEY = bytes.fromhex("0102030405060708090A0B0C0D0E0F11")
LAYOUTS = 200
MAKERS = ("ELS", "LUG", "ITW", "KAM", "EFE", "SON", "ABB", "SIM")
SECURITY_MODES = (5, 5, 5, 5, 5, 5, 5, 7, 7, 10)
MONTH_END = datetime.date(2025, 12, 31)


class Sample(NamedTuple):
    """A frame, and what a decoder must find in it."""

    frame: bytes
    meter_id: str
    key: bytes
    first_value: Decimal
    records: int


class Kind(NamedTuple):
    """A kind of meter. Records are given by their headers, in hex."""

    device_type: int
    counters: dict[str, Decimal]
    """Its first record is one of these. Each has its resolution."""
    others: str


KINDS = (
    Kind(7, {"0413": Decimal("0.001"), "0C13": Decimal("0.001")}, "023B 025A 0266 02FD17 046D"),
    Kind(3, {"0C14": Decimal("0.01"), "0414": Decimal("0.01")}, "046D 02FD17 0B3B 0C78 01FD08"),
    Kind(4, {"0403": Decimal("0.001")}, "0413 042B 043B 0259 025D 0261 0422 046D 02FD17"),
    Kind(8, {"0B6E": Decimal(1), "036E": Decimal(1)}, "0265 0259 046D 01FD17"),
    Kind(2, {"0603": Decimal("0.001")}, "861003 862003 06833C 042B 02FD48 03FD59 046D"),
)


class Layout(NamedTuple):
    device_type: int
    resolution: Decimal
    heads: list[bytes]


def annex(count: int, *, security_mode: int = 5, framing: str = "stripped") -> list[Sample]:
    """The gas meter of OMS Annex N: example N.2.1 in security mode 5, and profile B in mode 7."""
    samples = []
    for turn in range(count):
        volume = 2_850_427 + turn
        clock = datetime.datetime(2008, 5, 31, 23, 50) + datetime.timedelta(minutes=15 * turn)
        records = f"0C14 {_bcd(volume, 4).hex()} 046D {write_minutes(clock).hex()} 02FD17 0000"
        (frame,) = build_frames(
            ANNEX_METER,
            records,
            security_mode=security_mode,
            key=ANNEX_KEY,
            counter=turn + 1,
            access_number=(42 + turn) % 256,
            framing=framing,
        )
        samples.append(Sample(frame, ANNEX_METER.id, ANNEX_KEY, Decimal(volume) / 100, 3))
    return samples


def mixed_fleet(meters: int, rounds: int) -> list[Sample]:
    """Each meter has its own key and sends once a round."""
    chance = random.Random(0)
    layouts = [_layout(chance) for _ in range(LAYOUTS)]
    plans = [
        (chance.choice(layouts), chance.choice(MAKERS), chance.choice(SECURITY_MODES))
        for _ in range(meters)
    ]
    return [
        _sample(meter, turn, *plan) for turn in range(rounds) for meter, plan in enumerate(plans)
    ]


def _layout(chance: random.Random) -> Layout:
    """A counter, some other current values, and up to twelve stored ones with their date."""
    kind = chance.choice(KINDS)
    counter, others = chance.choice(list(kind.counters)), kind.others.split()
    heads = [counter, *chance.sample(others, chance.randint(1, len(others)))]
    stored = chance.choice((0, 0, 1, 1, 1, 2, 6, 12))
    heads += ["426C"] if stored else []
    for storage in range(1, stored + 1):
        dif = int(counter[:2], 16) | (storage & 1) << 6
        dib = f"{dif | 0x80:02X}{storage >> 1:02X}" if storage > 1 else f"{dif:02X}"
        heads.append(dib + counter[2:])
    return Layout(kind.device_type, kind.counters[counter], list(map(bytes.fromhex, heads)))


def _sample(meter: int, turn: int, layout: Layout, maker: str, mode: int) -> Sample:
    count = 100_000 + 7 * meter + 13 * turn
    records = [head + _data(head, count - 97 * n, turn) for n, head in enumerate(layout.heads)]
    address, key = Address(fleet.meter_id(meter), maker, 1, layout.device_type), fleet.key_of(meter)
    (frame,) = build_frames(
        address,
        records,
        security_mode=mode,
        key=key,
        counter=turn + 1,
        access_number=(meter + turn) % 256,
    )
    return Sample(frame, address.id, key, count * layout.resolution, len(records))


def _data(head: bytes, count: int, turn: int) -> bytes:
    size = SIZES[head[0] & 15]
    if head.endswith(b"\x6d"):
        return write_minutes(fleet.START + fleet.INTERVAL * turn)
    if head.endswith(b"\x6c"):
        return write_date(MONTH_END)
    if head.endswith(b"\xfd\x17"):
        return bytes(size)
    if head[0] & 15 in BCDS:
        return _bcd(count, size)
    return (count % (1 << 8 * size - 1)).to_bytes(size, "little")


def _bcd(number: int, size: int) -> bytes:
    return bytes.fromhex(f"{number % 100**size:0{2 * size}}")[::-1]
