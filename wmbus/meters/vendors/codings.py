"""Codings that several makers share: dates, flags, and AES keyed as in security mode 5."""

import datetime
from decimal import Decimal
from typing import NamedTuple

from wmbus.meters.model import Alarms
from wmbus.records.dates import add_months, read_date
from wmbus.records.numbers import EXACT, plain
from wmbus.records.record import NoValueError
from wmbus.security.secret import Secret

HALF, TENTH, HUNDREDTH, THOUSANDTH = map(Decimal, ("0.5", "0.1", "0.01", "0.001"))
_MILLIONTH = Decimal("0.000001")


class Cbc(NamedTuple):
    address: bytes
    access_number: int
    key_sizes: tuple[int, ...] = (16,)

    def decrypt(self, key: Secret, data: bytes) -> bytes:
        return key.decrypt_cbc(self._iv, data)

    def encrypt(self, key: Secret, data: bytes) -> bytes:
        return key.encrypt_cbc(self._iv, data)

    @property
    def _iv(self) -> bytes:
        return self.address + self.access_number.to_bytes() * 8


def bits(**names: int) -> Alarms:
    """Alarms, each with the number of its bit."""
    return Alarms(tuple((1 << bit, 1 << bit, name) for name, bit in names.items()))


def fraction(count: int | None, divisor: int) -> Decimal | None:
    """To six decimal places at most."""
    if count is None:
        return None
    return plain(EXACT.normalize(EXACT.quantize(EXACT.divide(count, divisor), _MILLIONTH)))


def bcd(raw: bytes) -> int | None:
    digits = raw[::-1].hex()
    return int(digits) if digits.isdigit() else None


def date_of(year: int | None, month: int | None, day: int | None) -> datetime.date | None:
    """`year` counts from 2000."""
    if year is None or month is None or day is None or year > 99:
        return None
    try:
        return datetime.date(2000 + year, month, day)
    except ValueError:
        return None


def bcd_date(year: int, month: int, day: int) -> datetime.date | None:
    return date_of(*(bcd(part.to_bytes()) for part in (year, month, day)))


def packed_date(word: int) -> datetime.date | None:
    """Seven bits of year, four of month and five of day."""
    return date_of(word >> 9, word >> 5 & 15, word & 31)


def standard_date(raw: bytes) -> datetime.date | None:
    """Type G."""
    try:
        date = read_date(raw)
    except NoValueError:
        return None
    return None if isinstance(date, str) else date


def month_end(today: datetime.date, months_back: int) -> datetime.date:
    """The last day of the month that lies this many before today's."""
    first = datetime.date(today.year, today.month, 1)
    return add_months(first, 1 - months_back) - datetime.timedelta(days=1)
