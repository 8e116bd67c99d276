"""Pairs the values in a notification's body with their OBIS codes, scalers and units.

The standard leaves the body's shape to the grid operator. These are in use:

- code, value and scaler-unit one after another, flat or with a structure around each register;
- a list of the pushed objects first, and then their attributes in that order;
- bare values, whose meaning only the operator's manual knows.
"""

from collections.abc import Iterator
from typing import NamedTuple

from wmbus.dlms.axdr import Data, Tag

CODE_SIZE = 6
CAPTURE_OBJECT = [Tag.UINT16, Tag.OCTETS, Tag.INT8, Tag.UINT16]
PUSH_SETUP_CLASS = 40
REGISTER_CLASSES = (3, 4)
VALUE_ATTRIBUTE, SCALER_UNIT_ATTRIBUTE = 2, 3


class Entry(NamedTuple):
    code: bytes | None
    data: Data
    scaler_unit: tuple[int, int] | None = None


def find_entries(body: Data) -> list[Entry]:
    return _by_object_list(body) or list(_in_sequence(body))


def _in_sequence(body: Data) -> Iterator[Entry]:
    """A code takes the value beside it only, so that a missing value never borrows another's."""
    items = _members(body)[::-1]
    while items:
        code, data = None, items.pop()
        if _is_group(data):
            yield from _in_sequence(data)
            continue
        if _code(data) and items and _is_value(items[-1], after=items[-2:-1]):
            code, data = _code(data), items.pop()
        scaler_unit = _scaler_unit(items[-1]) if items else None
        if scaler_unit:
            items.pop()
        if not isinstance(data.value, list):
            yield Entry(code, data, scaler_unit)


def _is_value(data: Data, after: list[Data]) -> bool:
    """Six bytes can be a serial number too. They are the next code if a number follows them."""
    if isinstance(data.value, list):
        return False
    return not (_code(data) and after and isinstance(after[0].value, int))


def _by_object_list(body: Data) -> list[Entry] | None:
    members = _members(body)
    objects = _members(members[0]) if members else []
    if not objects or any(_tags(each) != CAPTURE_OBJECT for each in objects):
        return None
    # The list is itself an attribute of the push setup, and mostly names itself first.
    values = members if len(objects) == len(members) else members[1:]
    if len(objects) != len(values):
        return [Entry(None, data) for data in members if not isinstance(data.value, list)]
    entries: dict[bytes, Entry] = {}
    scaler_units = {}
    for each, data in zip(objects, values, strict=True):
        class_id, name, attribute, _ = _members(each)
        code = _code(name)
        if code is None or class_id.value == PUSH_SETUP_CLASS:
            continue
        if attribute.value == VALUE_ATTRIBUTE and not isinstance(data.value, list):
            entries[code] = Entry(code, data)
        elif attribute.value == SCALER_UNIT_ATTRIBUTE and class_id.value in REGISTER_CLASSES:
            scaler_units[code] = _scaler_unit(data)
    return [entry._replace(scaler_unit=scaler_units.get(code)) for code, entry in entries.items()]


def _members(data: Data) -> list[Data]:
    return data.value if isinstance(data.value, list) else []


def _tags(data: Data) -> list[Tag]:
    return [member.tag for member in _members(data)]


def _is_group(data: Data) -> bool:
    return isinstance(data.value, list) and _scaler_unit(data) is None


def _code(data: Data) -> bytes | None:
    match data:
        case Data(Tag.OCTETS, bytes(code)) if len(code) == CODE_SIZE:
            return code
    return None


def _scaler_unit(data: Data) -> tuple[int, int] | None:
    match data.value:
        case [Data(Tag.INT8, int(scaler)), Data(Tag.ENUM, int(unit))]:
            return scaler, unit
    return None
