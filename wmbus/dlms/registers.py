"""A notification's values as a telegram's records and readings."""

import datetime
from decimal import Decimal

from wmbus.dlms.axdr import Data, Tag, parse_date_time
from wmbus.dlms.body import Entry, find_entries
from wmbus.dlms.notification import Notification
from wmbus.dlms.obis import CURRENT_PERIOD, ELECTRICITY, UNITS, Unit, format_code, name_of
from wmbus.meters.names import Name
from wmbus.meters.naming import add_totals, find_totals
from wmbus.records.numbers import EXACT, plain, power_of_ten
from wmbus.records.record import Record, Value
from wmbus.telegram import Readings, Telegram

ELECTRICITY_METER = 0x02
UNKNOWN = Name("unknown")
STATES = ("breaker_state", "current_tariff", "error_flags")
STRINGS = (Tag.OCTETS, Tag.TEXT, Tag.UTF8)
MAX_DIGITS = 40


class Register(Record, gc=False):
    """A COSEM value. It has no DIB or VIB."""

    scaler: int | None = None
    """The power of ten that the meter sent, for its own unit: Wh where `unit` is kWh."""


def read_notification(telegram: Telegram, notification: Notification) -> None:
    named: dict[Name, Value] = {}
    records: list[Record] = []
    unplaced = 0
    for entry in find_entries(notification.body):
        name = name_of(entry.code) if entry.code else None
        records.append(record := _register(entry, name or UNKNOWN))
        unplaced += _lacks_meaning(entry, name)
        if name and record.value is not None and _is_reading(entry, name, record):
            named.setdefault(name, record.value)
    telegram.records = records
    telegram.readings = _readings(named) | _clock(records, notification)
    if unplaced:
        telegram.state = "partial"
        telegram.problem = (
            f"{unplaced} of its numbers came without an OBIS code or without a unit, "
            "and stand in the records as they were sent"
        )


def _register(entry: Entry, name: Name) -> Register:
    scaler, unit_code = entry.scaler_unit or (None, None)
    unit = UNITS.get(unit_code) if unit_code is not None else Unit(None)
    is_maximum = "max" in name.qualifiers
    register = Register(
        "",
        "",
        name.quantity,
        None,
        unit.symbol if unit else None,
        tariff=name.tariff,
        subunit=name.subunit,
        function="maximum" if is_maximum else "instantaneous",
        obis=format_code(entry.code) if entry.code else None,
        qualifiers=name.qualifiers[is_maximum:],
        scaler=scaler,
    )
    if unit is None:
        register.problem = f"unit {unit_code} is not known"
        return register
    register.value = _value(entry.data, None if scaler is None else scaler + unit.exponent, name)
    if register.value is None:
        register.problem = "the meter sent no valid value"
    elif isinstance(register.value, datetime.datetime) and entry.code is None:
        register.quantity = "time"
    return register


def _value(data: Data, exponent: int | None, name: Name) -> Value | None:
    match data.value:
        case bytes(raw) if data.tag == Tag.DATE_TIME or name.quantity == "time":
            return parse_date_time(raw)
        case bytes(raw):
            return _from_bytes(raw, data.tag)
        case int(number) if exponent is None:
            return number
        case (int() | Decimal()) as number:
            scaled = EXACT.multiply(number, power_of_ten(exponent or 0))
            return plain(scaled) if abs(scaled.adjusted()) < MAX_DIGITS else None
    return None


def _from_bytes(raw: bytes, tag: Tag) -> Value:
    if tag in STRINGS:
        text = raw.rstrip(b"\0").decode(errors="replace")
        if text.isprintable() and (text.isascii() or tag == Tag.UTF8) and (text or not raw):
            return text
    return (tag == Tag.OCTETS and parse_date_time(raw)) or raw.hex().upper()


def _is_reading(entry: Entry, name: Name, record: Record) -> bool:
    """Only of the current billing period, and in the unit that the code calls for."""
    assert entry.code is not None
    if entry.code[-1] != CURRENT_PERIOD:
        return False
    if name.quantity in STATES:
        return isinstance(record.value, int)
    is_measured = entry.code[0] == ELECTRICITY and entry.scaler_unit is not None
    return is_measured and isinstance(record.value, Decimal) and record.unit == name.unit


def _lacks_meaning(entry: Entry, name: Name | None) -> bool:
    if not isinstance(entry.data.value, int | Decimal):
        return False
    return entry.code is None or bool(name and name.unit and entry.scaler_unit is None)


def _readings(named: dict[Name, Value]) -> Readings:
    # Some meters number their only channel 1. It is then the meter itself, and no subunit.
    if {name.subunit for name in named if name.quantity not in STATES} == {1}:
        named = {name._replace(subunit=max(name.subunit - 1, 0)): v for name, v in named.items()}
    readings = {str(name): value for name, value in named.items()}
    add_totals(readings, find_totals(named, ELECTRICITY_METER, complete=True))
    return readings


def _clock(records: list[Record], notification: Notification) -> Readings:
    """The clock object, or else the time in the header, or else a time that leads the body."""
    clocks = [record.value for record in records if record.obis and record.quantity == "time"]
    leading = [r.value for r in records[:1] if r.quantity == "time" and not r.obis]
    time = next(iter(clocks), notification.time or next(iter(leading), None))
    return {} if time is None else {"meter_time": time}
