"""How times, values and frames are spelt in the tables."""

import datetime
from collections.abc import Iterable
from decimal import Decimal

import msgspec

StoredValue = Decimal | int | str
"""A reading as it comes back. A meter's dates and times are ISO text, as in the JSON."""

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
MILLISECOND = datetime.timedelta(milliseconds=1)

parse_value = msgspec.json.Decoder(float_hook=Decimal).decode


def to_millis(time: datetime.datetime) -> int:
    return (time - EPOCH) // MILLISECOND


def from_millis(millis: int) -> datetime.datetime:
    return EPOCH + millis * MILLISECOND


def join_frames(frames: Iterable[bytes]) -> str:
    return " ".join([frame.hex() for frame in frames]).upper()


def split_frames(text: str) -> tuple[bytes, ...]:
    return tuple(map(bytes.fromhex, text.split()))
