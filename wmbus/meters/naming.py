"""Which records are readings, and under what name. Only the record and the device type count."""

from collections.abc import Collection, Iterable
from decimal import Decimal
from functools import reduce

from wmbus.meters.names import Name
from wmbus.records.layout import Field
from wmbus.records.numbers import EXACT, plain
from wmbus.records.obis import COMBINED_METER, COOLING_TARIFF_QUANTITIES
from wmbus.records.values import has_typed_value
from wmbus.records.vif_tables import CLOCK_UNITS
from wmbus.telegram import Readings

Totals = dict[str, tuple[str, ...]]
"""Plain names that no record has, and the readings whose sum stands in for each."""

_ELECTRICITY = 0x02
_COOLING_METERS = (0x0A, 0x0B)
_WATER_METERS = (0x06, 0x07, 0x15, 0x16, 0x17, 0x28)
_TIME_OF_DAY = 0x3  # The data field of type J.

# They say which device this is or how it is set up, and stay in the records.
_SETTINGS = {
    *("any", "bus_address", "message_id", "device_type", "manufacturer", "parameter_set"),
    *("model_version", "hardware_version", "firmware_version", "software_version"),
    *("error_mask", "baud_rate", "response_delay", "retry", "selected_application"),
    *("first_storage", "last_storage", "storage_block_size", "storage_interval"),
    *("tariff_descriptor", "operator_data", "supplier_information", "parameter_activation"),
}
_FUNCTIONS = {"instantaneous": (), "maximum": ("max",), "minimum": ("min",), "error": ("error",)}
# Makers of electricity meters agree on their own VIFEs for the whole and for the phases.
_PHASE_TAGS = {"00": (), "01": ("l1",), "02": ("l2",), "03": ("l3",)}
_PHASED = ("voltage", "current", "power", "energy")
_CLOCKS = {
    (): "meter_{}",
    ("error",): "error_{}",
    ("future",): "next_billing_{}",
}
_MAIN_COUNTERS = ("energy", "volume", "heat_cost", "mass")
_STAND_INS = ("base", "forward", "uncorrected", "absolute", "net")
"""Qualifiers that still leave a counter the meter's main one, best first."""


def name_fields(fields: list[Field], device_type: int | None) -> list[Name | None]:
    """The name of each record, or None for one that is no reading. Names may repeat."""
    names = [_name(field, device_type) for field in fields]
    if device_type != COMBINED_METER:
        return names
    # Tariff 1 is the older way to send cooling. Beside the newer one it is just a tariff.
    by_tariff = not any(name and _is_backward_energy(name) for name in names)
    return [name and _cooling_name(name, by_tariff) for name in names]


def _name(field: Field, device_type: int | None) -> Name | None:
    header, meaning = field.header, field.header.meaning
    if not meaning.understood or meaning.quantity in _SETTINGS or field.duration:
        return None
    if not (has_typed_value(field) or (meaning.profile and meaning.is_number and field.lvar)):
        return None
    tag = _tag_qualifiers(field, device_type)
    function = _FUNCTIONS[header.function]
    is_measurement = meaning.kind in ("signed", "unsigned") and meaning.unit not in CLOCK_UNITS
    if tag is None or (header.function == "error" and is_measurement):
        return None  # In the error state, meters send leftovers and fill patterns.
    is_hca = meaning.quantity == "heat_cost" and is_measurement
    qualifiers = (*function, *meaning.qualifiers, *tag)
    unit = "units" if is_hca else meaning.unit
    name = Name(meaning.quantity, qualifiers, header.tariff, header.subunit, unit)
    if meaning.quantity in ("date", "time") and qualifiers in _CLOCKS and name[2:4] == (0, 0):
        what = "time_of_day" if header.coding == _TIME_OF_DAY else meaning.quantity
        return Name(_CLOCKS[qualifiers].format(what))
    return name


def _tag_qualifiers(field: Field, device_type: int | None) -> tuple[str, ...] | None:
    meaning = field.header.meaning
    if meaning.tag is None:
        return ()
    if device_type == _ELECTRICITY and meaning.quantity in _PHASED and meaning.tag in _PHASE_TAGS:
        return _PHASE_TAGS[meaning.tag]
    # Without a unit, nothing is left of the standard meaning.
    return (f"vendor{meaning.tag.lower()}",) if meaning.unit or meaning.kind == "date" else None


def _is_backward_energy(name: Name) -> bool:
    return name.quantity == "energy" and "backward" in name.qualifiers


def _cooling_name(name: Name, by_tariff: bool) -> Name:
    if _is_backward_energy(name):
        rest = tuple(word for word in name.qualifiers if word != "backward")
        return name._replace(quantity="cooling_energy", qualifiers=rest)
    if by_tariff and name.tariff == 1 and name.quantity in COOLING_TARIFF_QUANTITIES:
        return name._replace(quantity=f"cooling_{name.quantity}", tariff=0)
    return name


def numbered(records: list[tuple[Name, int]]) -> dict[Name, int]:
    """Make names unique: n2, n3... for the records that repeat an earlier one's."""
    unique: dict[Name, int] = {}
    counts: dict[Name, int] = {}
    for name, index in records:
        count = counts[name] = counts.get(name, 0) + 1
        repeated = (f"n{count}",) if count > 1 else ()
        unique[name._replace(qualifiers=name.qualifiers + repeated)] = index
    return unique


def no_data_markers(field: Field, device_type: int | None) -> tuple[bytes, ...]:
    """Data that is a valid number by the standard, but by which real meters say "nothing"."""
    meaning, size = field.header.meaning, field.end - field.value_start
    if meaning.quantity in _MAIN_COUNTERS and meaning.kind == "signed":
        return (b"\xff" * size,)  # Erased memory.
    if device_type in _WATER_METERS and meaning.quantity.endswith("_temperature"):
        return b"\x7f", (-10_000).to_bytes(2, "little", signed=True)  # No sensor.
    return ()


def find_totals(names: Collection[Name], device_type: int | None, complete: bool) -> Totals:
    """Give each main counter its plain name, where it is only sent with a qualifier or by tariff.

    `complete` says that the meter has no further records, which might hold more tariffs.
    """
    stand_ins = (*_STAND_INS, "backward") if device_type in _COOLING_METERS else _STAND_INS
    found: dict[Name, tuple[Name, ...]] = {}
    if device_type == _ELECTRICITY and complete:
        found = {total: parts for total, parts in _tariff_sums(names) if total not in names}
    candidates = [
        name
        for name in (*names, *found)
        if name.quantity in _MAIN_COUNTERS
        and not (name.tariff or name.subunit)
        and set(name.qualifiers).issubset(stand_ins)
    ]
    for name in sorted(candidates, key=lambda name: sorted(map(stand_ins.index, name.qualifiers))):
        if (total := name._replace(qualifiers=())) not in names:
            found.setdefault(total, found.get(name, (name,)))
    # Some meters send their error flags with the function "value in error state".
    flags, in_error = Name("error_flags"), Name("error_flags", ("error",))
    if in_error in names and flags not in names:
        found[flags] = (in_error,)
    return {str(total): tuple(map(str, parts)) for total, parts in found.items()}


def _tariff_sums(names: Collection[Name]) -> Iterable[tuple[Name, tuple[Name, ...]]]:
    """An electricity meter's tariffs divide its energy, so all of them from 1 up are the total."""
    for first in names:
        directed = first.qualifiers in ((), ("forward",), ("backward",))
        if first.quantity == "energy" and first.tariff == 1 and not first.subunit and directed:
            parts = tuple(
                name for name in names if name.tariff and name._replace(tariff=1) == first
            )
            if max(part.tariff for part in parts) == len(parts):
                yield first._replace(tariff=0), parts


def add_totals(values: Readings, totals: Totals) -> None:
    """A total is left out if any of its parts is."""
    for total, parts in totals.items():
        if len(parts) == 1 and parts[0] in values:
            values[total] = values[parts[0]]
        elif len(terms := [v for v in map(values.get, parts) if isinstance(v, Decimal)]) == len(
            parts
        ):
            values[total] = plain(reduce(EXACT.add, terms))
