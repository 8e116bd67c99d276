"""OBIS codes for records, by OMS Vol. 2 Annex A. A record that it does not list has none."""

from wmbus.records.header import Header

ELECTRICITY, HCA, COOLING, HEAT, GAS, WATER, HOT_WATER = 1, 4, 5, 6, 7, 8, 9
_GROUPS = {
    0x02: ELECTRICITY,
    0x03: GAS,
    0x08: HCA,
    **dict.fromkeys((0x0A, 0x0B), COOLING),
    **dict.fromkeys((0x04, 0x0C, 0x0D), HEAT),
    **dict.fromkeys((0x07, 0x16), WATER),
    **dict.fromkeys((0x06, 0x15), HOT_WATER),
}
COMBINED_METER = 0x0D
COOLING_TARIFF_QUANTITIES = ("energy", "volume", "power", "flow")
_SWITCHES = (0x20, 0x21)
_DUE_DATE, _PROFILE_BASE = 1, 3
_REGISTERS = {*range(100), *range(101, 125)}
_GENERIC = {"fabrication_number": "96.1.0", "customer": "96.1.9", "customer_location": "96.1.10"}

# A row is "quantity [function] [qualifier]". In a code, `e` stands for the tariff, `*f` allows a
# billing register, and `+` the base value of a profile.
_CLOCK = {"time": "0.9.1", "date": "0.9.2"}
_REGISTER_TIME = {"time register": "0.1.2*f", "date register": "0.1.2*f"}
_THERMAL = {
    **_CLOCK,
    "date due": "0.1.10",
    "averaging_duration": "0.8.5",
    "energy": "1.0.0+",
    "energy due": "1.2.0",
    "volume": "2.0.0",
    "volume due": "2.2.0",
    "power": "8.0.0",
    "flow": "9.0.0",
    "flow_temperature": "10.0.0",
    "return_temperature": "11.0.0",
}
_WATER = {
    **_CLOCK,
    "date due": "0.1.10",
    "averaging_duration": "0.8.6",
    "volume": "1.0.0+",
    "volume due": "1.2.0",
    "flow": "2.0.0",
}
_ELECTRICITY = {
    **_CLOCK,
    **_REGISTER_TIME,
    "averaging_duration": "0.8.0",
    "energy": "1.8.e*f+",
    "energy backward": "2.8.e*f+",
    "energy absolute": "15.8.e*f+",
    "power": "1.7.0",
    "power backward": "2.7.0",
    "power absolute": "15.7.0",
    "power net": "16.7.0",
    **{f"{quantity} maximum": "1.6.e*f" for quantity in ("power", "time", "date")},
    **{f"{quantity} maximum backward": "2.6.e*f" for quantity in ("power", "time", "date")},
    "cumulative_power maximum": "1.2.e",
    "cumulative_power maximum backward": "2.2.e",
    "reactive_energy": "3.8.e*f",
    "reactive_energy backward": "4.8.e*f",
    "reactive_power": "3.7.0",
    "reactive_power backward": "4.7.0",
    "current l1": "31.7.0",
    "current l2": "51.7.0",
    "current l3": "71.7.0",
    "current neutral": "91.7.0",
    "voltage l1": "32.7.0",
    "voltage l2": "52.7.0",
    "voltage l3": "72.7.0",
    "voltage_angle l1_l2": "81.7.1",
    "voltage_angle l2_l3": "81.7.12",
    "voltage_angle l3_l1": "81.7.20",
    "phase_angle l1": "81.7.4",
    "phase_angle l2": "81.7.15",
    "phase_angle l3": "81.7.26",
    "frequency": "14.7.0",
    "cumulation_count": "0.1.0",
}
_GAS = {
    **_CLOCK,
    **_REGISTER_TIME,
    "averaging_duration": "0.8.28",
    "volume uncorrected": "3.0.e*f+",
    "volume": "3.1.e*f+",
    "volume base": "3.2.e*f+",
    "flow uncorrected": "43.15.0",
    "flow": "43.16.0",
    "flow base": "43.17.0",
    "flow uncorrected averaged": "43.63.0",
    "flow averaged": "43.64.0",
    "flow base averaged": "43.65.0",
    "flow_temperature base": "41.2.0",
    "pressure base": "42.2.0",
}
_CODES = {
    ELECTRICITY: _ELECTRICITY,
    HCA: {**_CLOCK, "date due": "0.1.10", "heat_cost": "1.0.0", "heat_cost due": "1.2.0"},
    COOLING: _THERMAL,
    HEAT: _THERMAL,
    GAS: _GAS,
    WATER: _WATER,
    HOT_WATER: _WATER,
}
_UNLISTED_UNITS = ("Mcal", "ft3", "gal", "gal/h", "°F")
_THERMAL_UNITS = ("MJ", "MJ/h")


def obis_codes(headers: list[Header], device_type: int | None) -> list[str | None]:
    """The code of each record of one message."""
    averaged = any(header.meaning.quantity == "averaging_duration" for header in headers)
    unpadded = {_identity(header) for header in headers if not header.register}
    return [
        # Older meters pad the DIB of a current value with 00. Beside its twin it is register 0.
        _code(header, device_type, averaged, _identity(header) in unpadded)
        for header in headers
    ]


def _identity(header: Header) -> tuple[object, ...]:
    return header.vib, header.function, header.storage, header.tariff, header.subunit


def _code(header: Header, device_type: int | None, averaged: bool, has_twin: bool) -> str | None:
    meaning = header.meaning
    if not meaning.understood or meaning.profile or meaning.tag is not None:
        return None
    row = _row(header)
    generic = "96.3.19" if row == "remote_control" and device_type in _SWITCHES else None
    if generic := generic or _GENERIC.get(row):
        return None if header.storage or header.tariff else f"0-{header.subunit}:{generic}*255"
    group, tariff = _GROUPS.get(device_type or 0), header.tariff
    if group is None or meaning.unit in _UNLISTED_UNITS:
        return None
    if meaning.unit in _THERMAL_UNITS and group not in (HEAT, COOLING):
        return None
    if device_type == COMBINED_METER and row == "energy backward":
        group, row = COOLING, "energy"
    elif device_type == COMBINED_METER and tariff == 1 and row in COOLING_TARIFF_QUANTITIES:
        group, tariff = COOLING, 0
    if group == GAS and meaning.quantity == "flow" and averaged:
        row += " averaged"
    register = header.register and group in (ELECTRICITY, GAS) and (header.storage > 0 or has_twin)
    code = _fill(_CODES[group], row, header.storage, tariff, register)
    return code and f"{group}-{header.subunit}:{code}"


def _row(header: Header) -> str:
    quantity, qualifiers = header.meaning.quantity, header.meaning.qualifiers
    if qualifiers == ("forward",) and quantity.endswith(("energy", "power")):
        qualifiers = ()
    function = () if header.function == "instantaneous" else (header.function,)
    return " ".join((quantity, *function, *qualifiers))


def _fill(codes: dict[str, str], row: str, storage: int, tariff: int, register: bool) -> str | None:
    """Groups C to F, if the row's code allows this storage number and tariff."""
    code = codes.get(row, "")
    if register:
        code = codes.get(f"{row} register", code)
        allowed = "*f" in code and storage in _REGISTERS
    elif storage == _DUE_DATE:
        code, allowed = codes.get(f"{row} due", ""), True
    else:
        allowed = storage == 0 or (storage == _PROFILE_BASE and code.endswith("+"))
    if not code or not allowed or tariff > (15 if "e" in code else 0):
        return None
    digits = code.rstrip("*f+").replace("e", str(tariff))
    return f"{digits}*{storage if register else 255}"
