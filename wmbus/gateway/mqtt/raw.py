"""A raw frame as a message, the way that a receiver forwards it to the decoders."""

import datetime
from typing import Annotated

import msgspec

from dongles.events import Frame, Framing
from wmbus.telegram import Radio, format_time, to_json


class _Forwarded(msgspec.Struct):
    time: Annotated[datetime.datetime, msgspec.Meta(tz=True)]
    framing: Framing
    frame: str
    radio: Radio = Radio()


_decode = msgspec.json.Decoder(_Forwarded).decode


def build_raw(data: bytes, framing: str, time: datetime.datetime, radio: Radio) -> str:
    """The keys are those of a telegram's JSON, so `wmbus decode` reads a capture of these too."""
    frame = data.hex().upper()
    return to_json({"time": format_time(time), "radio": radio, "framing": framing, "frame": frame})


def parse_raw(payload: bytes) -> Frame | None:
    """None for anything else, which may still be a bridge's message."""
    try:
        raw = _decode(payload)
        data, time = bytes.fromhex(raw.frame), raw.time.astimezone(datetime.UTC)
    except (ValueError, OverflowError, RecursionError):
        return None
    return Frame(data, raw.framing, raw.radio.mode, raw.radio.rssi_dbm, time, raw.radio.receiver)
