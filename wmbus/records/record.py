"""One value as the meter sent it."""

import datetime
from decimal import Decimal

import msgspec

Value = Decimal | int | str | datetime.datetime | datetime.date | datetime.time
"""Measurements are `Decimal`, counts and flags `int`, and opaque bytes upper-case hex text."""


class Record(msgspec.Struct, omit_defaults=True, repr_omit_defaults=True, gc=False):
    """A data record. `value` is None, with a `problem`, where the meter sent no valid one."""

    dib: str
    vib: str
    quantity: str
    value: Value | None
    unit: str | None = None
    storage: int = 0
    tariff: int = 0
    subunit: int = 0
    function: str = "instantaneous"
    obis: str | None = None
    problem: str | None = None
    qualifiers: tuple[str, ...] = ()
    """What the VIFEs add, such as `backward` or `l1`."""
    label: str | None = None
    """What this record is on this model of meter, such as `billing date`."""
    unprotected: bool = False
    """Sent in the clear after the protected part of the message, so anyone could have added it."""


class NoValueError(Exception):
    """The data field holds no usable value. The text becomes the record's `problem`."""
