"""Date and time codings (types F, G, I, J and M), read and written, and stepping by months."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

from wmbus.records.numbers import EXACT, MARKED_INVALID, plain, read_signed
from wmbus.records.record import NoValueError, Value

Day = TypeVar("Day", bound=datetime.date)

UNSET = "the date is not set"
LAST_YEAR = 2080
"""Two-digit years stand for 1981 to 2080."""

_EVERY_YEAR, _EVERY_MONTH, _EVERY_DAY, _EVERY_HOUR, _EVERY_MINUTE = 127, 15, 0, 31, 63
# Year 0 does not exist, so the numbers above 99 fail like any other impossible date.
_YEARS = [2000 + year if year <= 80 else 1900 + year for year in range(100)] + [0] * 28
_YEARS_FROM_2000 = [2000 + year for year in range(100)] + [0] * 28
# Type F has two bits for the century. Meters fill them so freely that they only rule out 19xx.
_YEARS_BY_CENTURY = (_YEARS, *[_YEARS_FROM_2000] * 3)

_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_EPOCHS = (datetime.datetime(2013, 1, 1), datetime.datetime(1970, 1, 1))
_TICKS = (Decimal(2), Decimal(1), Decimal("0.00390625"), Decimal("0.000030517578125"))
_NO_ZONE = 0b10000


def read_date(raw: bytes) -> datetime.date | str:
    """Type G. A date that recurs is text, such as `XXXX-01-01` for every 1 January."""
    low, high = raw
    try:
        return datetime.date(_YEARS[high >> 4 << 3 | low >> 5], high & 15, low & 31)
    except ValueError:
        return _recurring_date(low, high, _YEARS)


def read_minutes(raw: bytes) -> datetime.datetime | str:
    """Type F: a date and a time to the minute."""
    minute, hour, low, high = raw
    if minute & 0x80:
        raise NoValueError(MARKED_INVALID)
    years = _YEARS_BY_CENTURY[hour >> 5 & 3]
    year = years[high >> 4 << 3 | low >> 5]
    try:
        return datetime.datetime(year, high & 15, low & 31, hour & 31, minute & 63)
    except ValueError:
        return f"{_recurring_date(low, high, years)}T{_recurring_time(hour, minute, 0)}"


def read_seconds(raw: bytes) -> datetime.datetime:
    """Type I: a date and a time to the second."""
    second, minute, hour, low, high, _week = raw
    if minute & 0x80:
        raise NoValueError(MARKED_INVALID)
    year = _YEARS[high >> 4 << 3 | low >> 5]
    try:
        return datetime.datetime(year, high & 15, low & 31, hour & 31, minute & 63, second & 63)
    except ValueError:
        raise NoValueError(UNSET) from None


def read_time(raw: bytes) -> datetime.time | str:
    """Type J: a time of day."""
    second, minute, hour = raw
    if raw == b"\xff\xff\xff":
        raise NoValueError(MARKED_INVALID)
    try:
        return datetime.time(hour & 31, minute & 63, second & 63)
    except ValueError:
        return _recurring_time(hour, minute, second)


def is_duration(last_byte: int) -> bool:
    """Whether a type M field that ends in this byte is a duration and not a point in time."""
    return last_byte & 31 == _NO_ZONE


def read_duration(raw: bytes) -> Decimal:
    """Type M, as seconds."""
    return plain(EXACT.multiply(read_signed(raw[:-1]), _TICKS[raw[-1] >> 5 & 3]))


def read_timestamp(raw: bytes) -> datetime.datetime:
    """Type M, as the local time of the zone that it names, like every other time of a meter."""
    zone = (raw[-1] & 15) - (raw[-1] & 16)
    microseconds = int(EXACT.multiply(read_duration(raw), 1_000_000))
    try:
        time = _EPOCHS[raw[-1] >> 7] + datetime.timedelta(hours=zone, microseconds=microseconds)
    except OverflowError:
        raise NoValueError(UNSET) from None
    if not 1969 <= time.year <= LAST_YEAR:
        raise NoValueError(UNSET)
    return time


READERS: dict[int, Callable[[bytes], Value]] = {
    2: read_date,
    3: read_time,
    4: read_minutes,
    6: read_seconds,
}
"""By the DIF's data field."""


def _recurring_date(low: int, high: int, years: list[int]) -> str:
    year, month, day = high >> 4 << 3 | low >> 5, high & 15, low & 31
    if low == high == 0xFF:
        raise NoValueError(UNSET)
    try:  # With the wildcards filled in, it has to be a real date.
        datetime.date(
            2000 if year == _EVERY_YEAR else years[year],
            1 if month == _EVERY_MONTH else month,
            1 if day == _EVERY_DAY else day,
        )
    except ValueError:
        raise NoValueError(UNSET) from None
    shown = "XXXX" if year == _EVERY_YEAR else years[year]
    return f"{shown}-{_part(month, _EVERY_MONTH, 12)}-{_part(day, _EVERY_DAY, 31)}"


def _recurring_time(hour: int, minute: int, second: int) -> str:
    sixtieths = (_part(number & 63, _EVERY_MINUTE, 59) for number in (minute, second))
    return ":".join((_part(hour & 31, _EVERY_HOUR, 23), *sixtieths))


def _part(number: int, every: int, highest: int) -> str:
    if number == every:
        return "XX"
    if number > highest:
        raise NoValueError(UNSET)
    return f"{number:02}"


def write_date(date: datetime.date) -> bytes:
    year = date.year % 100
    return bytes(((year & 7) << 5 | date.day, year >> 3 << 4 | date.month))


def write_minutes(time: datetime.datetime) -> bytes:
    return bytes((time.minute, (time.year // 100 - 19) << 5 | time.hour)) + write_date(time)


def write_seconds(time: datetime.datetime) -> bytes:
    return write_time(time.time()) + write_date(time) + b"\0"


def write_time(time: datetime.time) -> bytes:
    return bytes((time.second, time.minute, time.hour))


def add_months(start: Day, months: int) -> Day:
    """Step by months. The last day of a month stays the last day."""
    year, month = divmod(start.year * 12 + start.month - 1 + months, 12)
    last = _last_day(year, month + 1)
    at_end = start.day == _last_day(start.year, start.month)
    return start.replace(year=year, month=month + 1, day=last if at_end else min(start.day, last))


def add_half_months(start: Day, halves: int) -> Day:
    """Step between the 1st and the 16th, or between the 15th and the month's end."""
    at_end = start.day == 15 or start.day == _last_day(start.year, start.month)
    months, second_half = divmod((start.day > 15) + halves, 2)
    month = add_months(start.replace(day=1), months)
    last = _last_day(month.year, month.month)
    day = 15 if at_end else min(start.day if start.day <= 15 else start.day - 15, 15)
    if second_half:
        day = last if at_end else min(day + 15, last)
    return month.replace(day=day)


def _last_day(year: int, month: int) -> int:
    is_leap_day = month == 2 and year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    return _MONTH_LENGTHS[month - 1] + is_leap_day
