"""Everything that follows from a layout, worked out once: converters, names, codes and history."""

from collections import defaultdict
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from wmbus.meters.history import History, Profile, Storage, find_runs
from wmbus.meters.model import Alarms, Model, Rule
from wmbus.meters.names import Name, describe
from wmbus.meters.naming import Totals, find_totals, name_fields, no_data_markers, numbered
from wmbus.records.layout import Field, Layout
from wmbus.records.numbers import EXACT
from wmbus.records.obis import obis_codes
from wmbus.records.record import Record
from wmbus.records.values import Converter, blank_record, converter, has_typed_value

_CLOCKS = (Name("meter_time"), Name("meter_date"))
_NEVER_CLEAR = ("dimensionless", "credit", "debit", "actuality_duration")
_WITH_SECONDS = 0x6  # The data field of type I.

Step = tuple[slice, Converter, Record, tuple[bytes, ...]]
"""Where a record's data lies, how to read it, the record without its value, and no-data markers."""


class Context(NamedTuple):
    """What a plan depends on, besides the layout."""

    device_type: int | None
    model: Model | None
    trusted: int | None
    downlink: bool
    msb_first: bool


class Plan(msgspec.Struct):
    """How to read any data of one size for which `number & mask == pattern`."""

    mask: int
    pattern: int
    format: bytes
    manufacturer_start: int | None
    more_records: bool
    problem: str | None
    has_secret: bool
    steps: list[Step]
    derived: list[tuple[int, Rule]] = []
    """Values that a model makes from those of records. They are numbered on after the records."""
    readings: list[tuple[str, int]] = []
    totals: Totals = {}
    alarms: list[tuple[int, Alarms]] = []
    history: History | None = None
    latest: Storage | None = None
    """Storage 1, if it may be what the meter sends instead of a current value."""


def make_plan(layout: Layout, data: bytes, context: Context) -> Plan:
    limit = len(data) if context.trusted is None else context.trusted
    protected = [field for field in layout.fields if field.end <= limit]
    codes = obis_codes([field.header for field in protected], context.device_type)
    plan = Plan(
        layout.mask,
        int.from_bytes(data) & layout.mask,
        layout.format(data),
        layout.manufacturer_start,
        layout.more_records,
        layout.problem,
        any(field.secret for field in layout.fields),
        [
            _step(field, codes[n] if n < len(codes) else None, field.end > limit, context)
            for n, field in enumerate(layout.fields)
        ],
    )
    if not context.downlink:
        more = layout.more_records and (layout.manufacturer_start or 0) <= limit
        _plan_readings(plan, layout.fields, len(protected), not more, context)
    return plan


def _step(field: Field, obis: str | None, unprotected: bool, context: Context) -> Step:
    record = blank_record(field)
    record.obis, record.unprotected = obis, unprotected
    record.label = context.model.label(field.header) if context.model else None
    convert = converter(_corrected(field, context.model), context.msb_first)
    place = slice(field.value_start, field.end)
    return place, convert, record, no_data_markers(field, context.device_type)


def _corrected(field: Field, model: Model | None) -> Field:
    scale = model.correction(field.header) if model else None
    if scale is None:
        return field
    meaning = field.header.meaning
    meaning = replace(meaning, factor=EXACT.normalize(EXACT.multiply(meaning.factor, scale)))
    return replace(field, header=replace(field.header, meaning=meaning))


def _plan_readings(
    plan: Plan, fields: list[Field], protected: int, complete: bool, context: Context
) -> None:
    storages = _storages(fields[:protected], context.device_type, complete)
    current = storages[0]
    if context.model:
        _add_model(plan, storages, fields, protected, context.model)
    _add_tail(current, fields, protected, context.device_type)
    plan.readings, plan.totals = list(current.members.items()), current.totals
    if _sends_latest_as_stored(storages, fields):
        plan.latest = storages[1]
    stored = {n: s for n, s in sorted(storages.items()) if n or s.profiles}
    if stored:
        runs = find_runs(stored, context.model.monthly if context.model else ())
        plan.history = History(tuple(stored.values()), runs)


def _storages(fields: list[Field], device_type: int | None, complete: bool) -> dict[int, Storage]:
    """Sort the records by storage number, and give each a name of its own there."""
    storages = {0: Storage(0)}
    named: dict[int, list[tuple[Name, int]]] = defaultdict(list)
    profiled: dict[int, list[tuple[Name, int]]] = defaultdict(list)
    for index, name in enumerate(name_fields(fields, device_type)):
        header = fields[index].header
        number = 0 if name and name.quantity.startswith("next_billing") else header.storage
        storage = storages.setdefault(number, Storage(number))
        is_stamp = _place_in_time(storage, fields[index], name, index)
        if name and not (is_stamp and number):  # The clock of storage 0 is a reading as well.
            (profiled if header.meaning.profile else named)[number].append((name, index))
    for number, storage in storages.items():
        members, profiles = numbered(named[number]), numbered(profiled[number])
        storage.members = {str(name): index for name, index in members.items()}
        storage.profiles = [Profile(str(name), n, fields[n]) for name, n in profiles.items()]
        storage.totals = find_totals(members | profiles, device_type, complete)
        if number:
            _follow_current(storage, storages[0])
    return storages


def _place_in_time(storage: Storage, field: Field, name: Name | None, index: int) -> bool:
    """Take note if the record says when the storage number's values were taken."""
    header, meaning = field.header, field.header.meaning
    if header.tariff or header.subunit or meaning.qualifiers or meaning.profile:
        return False
    if name in _CLOCKS and storage.time is None:
        storage.time = index
    elif meaning.quantity == "actuality_duration" or (field.duration and storage.age is None):
        storage.age = index
    elif meaning.quantity == "storage_interval":
        storage.interval = index
    else:
        return False
    return True


def _follow_current(storage: Storage, current: Storage) -> None:
    """A plain name stands for the same register in history as it does in the readings."""
    own = {*storage.members, *(profile.name for profile in storage.profiles)}
    totals = {name: parts for name, parts in storage.totals.items() if name not in current.members}
    storage.totals = {n: parts for n, parts in (totals | current.totals).items() if n not in own}


def _add_tail(current: Storage, fields: list[Field], protected: int, kind: int | None) -> None:
    for index, name in enumerate(name_fields(fields[protected:], kind), protected):
        header = fields[index].header
        if name and not header.storage and not header.meaning.profile and may_be_clear(str(name)):
            _add(current, str(name), index)


def may_be_clear(name: str) -> bool:
    """Whether a record that anyone could forge may give this reading: nothing billed or dating."""
    description = describe(name)
    if description.kind in ("counter", "time") or description.quantity in _NEVER_CLEAR:
        return False
    return not describe(description.quantity).counter


def _add(storage: Storage, name: str, index: int) -> None:
    if name not in storage.totals:
        storage.members.setdefault(name, index)


def _add_model(
    plan: Plan, storages: dict[int, Storage], fields: list[Field], protected: int, model: Model
) -> None:
    for index, field in enumerate(fields):
        if not has_typed_value(field):
            continue
        plan.alarms += ((index, alarms) for alarms in model.alarms_in(field.header))
        for rule, number in model.rules_for(field.header):
            if index >= protected and (number or not may_be_clear(rule.reading)):
                continue
            position = len(fields) + len(plan.derived)
            plan.derived.append((index, rule))
            _add(storages.setdefault(number, Storage(number)), rule.reading, position)


def _sends_latest_as_stored(storages: dict[int, Storage], fields: list[Field]) -> bool:
    """P2 meters send one value, that of the last few minutes, as storage 1 timed to the second."""
    current, first = storages[0], storages.get(1)
    if first is None or first.time is None or current.time is not None or len(storages) > 2:
        return False
    counted = {describe(name).quantity for name in current.members if describe(name).counter}
    has_main_counter = not counted.isdisjoint(("energy", "volume", "heat_cost"))
    return fields[first.time].header.coding == _WITH_SECONDS and not has_main_counter
