"""The DataNotification: the APDU in which a meter pushes values that nobody asked for."""

import datetime
from typing import NamedTuple

from wmbus.dlms.axdr import Cursor, Data, Tag, parse_date_time
from wmbus.errors import DamagedError

DATA_NOTIFICATION = 0x0F
DATE_TIME_SIZE = 12
PADDING = b"\x00\x2f"


class Notification(NamedTuple):
    invoke_id: int
    time: datetime.datetime | None
    body: Data


def parse_notification(apdu: bytes) -> Notification:
    """Strict to the last byte: without a tag, nothing else tells a right key from a wrong one."""
    cursor = Cursor(apdu)
    notification = Notification(*_parse_header(cursor), cursor.data())
    if not isinstance(notification.body.value, list):
        raise DamagedError("its body is not a list of values")
    if cursor.take(cursor.left).strip(PADDING):
        raise DamagedError("bytes other than padding follow the last value")
    return notification


def opens_with_a_time(apdu: bytes) -> bool:
    """Whether the header holds a real date and time, which noise all but never does."""
    try:
        return _parse_header(Cursor(apdu))[1] is not None
    except DamagedError:
        return False


def _parse_header(cursor: Cursor) -> tuple[int, datetime.datetime | None]:
    if cursor.byte() != DATA_NOTIFICATION:
        raise DamagedError("it is not a DataNotification")
    invoke_id = int.from_bytes(cursor.take(4))
    size = cursor.byte()
    if size == Tag.OCTETS:  # some Kaifa meters send a type where only the length belongs
        size = cursor.byte()
    if size not in (0, DATE_TIME_SIZE):
        raise DamagedError(f"a date and time has {DATE_TIME_SIZE} bytes, not {size}")
    return invoke_id, parse_date_time(cursor.take(size))
