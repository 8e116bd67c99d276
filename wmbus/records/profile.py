"""Compact profiles: a series of values in one record, evenly spaced from a base value and time."""

import datetime
from decimal import Decimal
from typing import NamedTuple

from wmbus.records.dates import add_half_months, add_months
from wmbus.records.header import SIZES
from wmbus.records.numbers import EXACT, plain
from wmbus.records.record import NoValueError
from wmbus.records.values import number_reader
from wmbus.records.vib import Meaning

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_ABSOLUTE, _INCREMENTS, _DECREMENTS = 0, 1, 2
_LONGEST_SPACING = 250


class Spacing(NamedTuple):
    """The time from one value to the next. With neither part set there is no time axis."""

    seconds: int = 0
    half_months: int = 0

    def step(self, start: datetime.date, steps: int) -> datetime.date | None:
        """The time that many spacings after `start`, if there is one."""
        try:
            if self.half_months % 2:
                return add_half_months(start, self.half_months * steps)
            if self.half_months:
                return add_months(start, self.half_months // 2 * steps)
            if self.seconds % SECONDS["d"] and not isinstance(start, datetime.datetime):
                start = datetime.datetime(start.year, start.month, start.day)
            return start + datetime.timedelta(seconds=self.seconds * steps) if any(self) else None
        except (OverflowError, ValueError):
            return None


MONTH = Spacing(half_months=2)
# By spacing value and unit.
_CALENDAR_SPACINGS = {
    (253, 3): Spacing(half_months=1),
    (254, 3): MONTH,
    (254, 2): Spacing(half_months=6),
    (254, 1): Spacing(half_months=12),
}


class Series(NamedTuple):
    spacing: Spacing
    values: dict[int, Decimal | None]
    """By the number of spacings after the base; negative is earlier. None is a gap."""


def unroll(meaning: Meaning, raw: bytes, base: Decimal | None) -> Series:
    """Read the data of a profile. Raises NoValueError if none of it can be used."""
    if len(raw) < 2:
        raise NoValueError("the profile is cut short")
    mode, coding = raw[0] >> 6, raw[0] & 15
    spacing = _spacing(raw[1], raw[0] >> 4 & 3)
    kinds = {_ABSOLUTE: meaning.kind, _INCREMENTS: "unsigned", _DECREMENTS: "unsigned"}
    read = number_reader(coding, kinds.get(mode, "signed"))
    if read is None or (len(raw) - 2) % SIZES[coding]:
        raise NoValueError("the profile's elements do not fit its length")
    if mode != _ABSOLUTE and base is None:
        raise NoValueError("the profile has no valid base value")
    direction = -1 if meaning.profile == "inverse_profile" else 1
    sign = -direction if mode == _DECREMENTS else direction
    values: dict[int, Decimal | None] = {}
    size, value = SIZES[coding], base or Decimal(0)
    for count, at in enumerate(range(2, len(raw), size), 1):
        try:
            element = EXACT.multiply(read(raw[at : at + size]), meaning.factor)
        except NoValueError:
            if mode != _ABSOLUTE:
                break  # Every later value builds on this one.
            values[count * direction] = None
            continue
        value = element if mode == _ABSOLUTE else EXACT.fma(element, sign, value)
        values[count * direction] = plain(value)
    return Series(spacing, values)


def _spacing(value: int, unit: int) -> Spacing:
    if value <= _LONGEST_SPACING:
        return Spacing(seconds=value * list(SECONDS.values())[unit])
    if (value, unit) not in _CALENDAR_SPACINGS:
        raise NoValueError("the profile has a reserved spacing")
    return _CALENDAR_SPACINGS[value, unit]
