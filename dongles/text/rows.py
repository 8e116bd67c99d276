"""Frames in named fields, be they JSON or CSV: rtl_433's, an ESPHome bridge's and our own."""

from collections import deque
from collections.abc import Mapping
from typing import get_args

from dongles.events import Frame, Framing
from dongles.framing import SHORTEST_FRAME
from dongles.text.errors import BadLineError, DamagedFrameError
from dongles.text.fields import parse_dbm, parse_mode, parse_number, parse_time
from dongles.text.hexes import to_bytes

Row = Mapping[str, object]
"""Its names are in lower case."""

FRAME_FIELDS = ("frame", "telegram", "hex", "data")
_NOT_RTL_433 = set(FRAME_FIELDS) - {"data"}
_RTL_433_MODEL = "wireless-mbus"
_FRAMINGS: dict[object, Framing] = {name: name for name in get_args(Framing)}
_WAITING_LIMIT = 1024
FRAMES_LIMIT = 255
RECEIVER_LIMIT = 200
# rtl_433 copies the third block of format B to the wrong place, in every version.
_LONGEST_SOUND_B = 126


class RowReader:
    def __init__(self) -> None:
        self._waiting: deque[bytes] = deque(maxlen=_WAITING_LIMIT)

    def read(self, row: Row) -> list[Frame]:
        if ("model" in row or "mic" in row) and not row.keys() & _NOT_RTL_433:
            is_meter = _RTL_433_MODEL in str(row.get("model", _RTL_433_MODEL)).lower()
            return [_from_rtl_433(row)] if is_meter else []
        if name := next((name for name in FRAME_FIELDS if row.get(name)), None):
            return self._frames(row, _bytes(row[name]))
        # The decoded readings of wmbusmeters and the statistics of rtl_433 stand between frames.
        if row.keys() & {"media", "enabled", "src", "center_frequency"}:
            return []
        raise BadLineError("no frame in it; expected a field named `frame`")

    def _frames(self, row: Row, last: bytes) -> list[Frame]:
        radio = row.get("radio")
        radio = radio if isinstance(radio, dict) else row
        framing = _FRAMINGS.get(str(row.get("framing")), "auto")
        mode = parse_mode(radio.get("mode"))
        dbm = parse_dbm(radio.get("rssi_dbm", radio.get("rssi")))
        time = parse_time(row.get("time"))
        receiver = radio.get("receiver")
        receiver = receiver[:RECEIVER_LIMIT] if receiver and isinstance(receiver, str) else None
        frames = [*self._earlier_fragments(row), last]
        if row.get("state") == "waiting":
            self._waiting.extend(frames)
        return [Frame(data, framing, mode, dbm, time, receiver) for data in frames]

    def _earlier_fragments(self, row: Row) -> list[bytes]:
        """Those that did not already come on `waiting` lines of their own."""
        listed = row.get("frames")
        if not isinstance(listed, list):
            return []
        if len(listed) > FRAMES_LIMIT:
            raise BadLineError(f"more than {FRAMES_LIMIT} frames are listed for one message")
        fragments = [_bytes(text) for text in listed[:-1]]
        unseen = [data for data in fragments if data not in self._waiting]
        if row.get("state") != "waiting":
            for data in set(fragments).intersection(self._waiting):
                self._waiting.remove(data)
        return unseen


def _bytes(value: object) -> bytes:
    if isinstance(value, str):
        try:
            return to_bytes(value)
        except BadLineError:
            pass
    raise BadLineError("its frame field is not the hex of a frame")


def _from_rtl_433(row: Row) -> Frame:
    """Its `rssi` is relative to the SDR's full scale, so it is left out."""
    data = _bytes(row.get("data"))
    if not _starts_with_header(data, row):
        raise DamagedFrameError("rtl_433 left out the link header; use version 20.11 or later")
    mode = parse_mode(row.get("mode"))
    return Frame(_repair_length(data), "stripped", mode, time=parse_time(row.get("time")))


def _starts_with_header(data: bytes, row: Row) -> bool:
    if len(data) < SHORTEST_FRAME:
        return False
    sent = {"c": data[1], "version": data[8]}
    return all(parse_number(row.get(name)) in (None, value) for name, value in sent.items())


def _repair_length(data: bytes) -> bytes:
    surplus = len(data) - (data[0] + 1)
    if surplus == 0:
        return data
    if surplus == 4 and data[0] < 254:  # format A, 20.11 to 23.11: L lowered, a CRC left in
        return bytes([data[0] + 2]) + data[1:-2]
    if surplus not in (-2, -4, -6):
        raise DamagedFrameError("the data is not as long as its length byte says")
    if len(data) > _LONGEST_SOUND_B:
        raise DamagedFrameError("rtl_433 garbles format B frames over 128 bytes; use rtl_wmbus")
    if surplus == -2:  # format B, from 25.02: the CRC is gone but still counted
        return bytes([len(data) - 1]) + data[1:]
    raise DamagedFrameError("rtl_433 20.02 and 24.10 cut format B frames short; update it")
