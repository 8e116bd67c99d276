"""The VIF tables of EN 13757-3 and OMS Annex B: what each code measures, in the units we give."""

from decimal import Decimal
from typing import Literal, NamedTuple

from wmbus.records.numbers import ONE, power_of_ten

Kind = Literal["signed", "unsigned", "count", "flags", "identifier", "date", "bytes", "secret"]
"""`signed` and `unsigned` are measurements, which have a scale and an invalid marker."""


class Code(NamedTuple):
    quantity: str
    unit: str | None = None
    factor: Decimal = ONE
    kind: Kind = "signed"


Table = dict[int, Code]
CLOCK_UNITS = ("s", "min", "h", "d")
_LONG_UNITS = ("h", "d", "months", "years")


def _decades(
    first: int, last: int, quantity: str, unit: str | None, exponent: int, kind: Kind = "signed"
) -> Table:
    """A run of codes, each ten times the one before."""
    return {
        code: Code(quantity, unit, power_of_ten(exponent + code - first), kind)
        for code in range(first, last + 1)
    }


def _flows(first: int, exponent: int, per_hour: int) -> Table:
    return {first + n: Code("flow", "m3/h", _times(per_hour, exponent + n)) for n in range(8)}


def _times(whole: int, exponent: int) -> Decimal:
    return Decimal(whole * 10**exponent) if exponent >= 0 else Decimal(f"{whole}E{exponent}")


def _durations(
    first: int, quantity: str, units: tuple[str, ...] = CLOCK_UNITS, kind: Kind = "unsigned"
) -> Table:
    return {first + n: Code(quantity, unit, ONE, kind) for n, unit in enumerate(units)}


def _named(first: int, kind: Kind, quantities: str, unit: str | None = None) -> Table:
    """A run of codes, each with a quantity of its own."""
    return {first + n: Code(name, unit, ONE, kind) for n, name in enumerate(quantities.split())}


PRIMARY: Table = {
    **_decades(0x00, 0x07, "energy", "kWh", -6),
    **_decades(0x08, 0x0F, "energy", "MJ", -6),
    **_decades(0x10, 0x17, "volume", "m3", -6),
    **_decades(0x18, 0x1F, "mass", "kg", -3),
    **_durations(0x20, "on_time"),
    **_durations(0x24, "operating_time"),
    **_decades(0x28, 0x2F, "power", "kW", -6),
    **_decades(0x30, 0x37, "power", "MJ/h", -6),
    **_decades(0x38, 0x3F, "flow", "m3/h", -6),
    **_flows(0x40, -6, per_hour=6),
    **_flows(0x48, -7, per_hour=36),
    **_decades(0x50, 0x57, "mass_flow", "kg/h", -3),
    **_decades(0x58, 0x5B, "flow_temperature", "°C", -3),
    **_decades(0x5C, 0x5F, "return_temperature", "°C", -3),
    **_decades(0x60, 0x63, "temperature_difference", "K", -3),
    **_decades(0x64, 0x67, "external_temperature", "°C", -3),
    **_decades(0x68, 0x6B, "pressure", "bar", -3),
    **_named(0x6C, "date", "date time"),
    0x6E: Code("heat_cost"),
    **_durations(0x70, "averaging_duration"),
    **_durations(0x74, "actuality_duration"),
    **_named(0x78, "identifier", "fabrication_number identification"),
    0x7A: Code("bus_address", kind="count"),
    0x7E: Code("any", kind="count"),
}

_HCA_STEP = Decimal("0.000244140625")  # 2^-12

FB: Table = {
    **_decades(0x00, 0x01, "energy", "kWh", 2),
    **_decades(0x02, 0x03, "reactive_energy", "kvarh", 0),
    **_decades(0x04, 0x05, "apparent_energy", "kVAh", 0),
    0x06: Code("performance_coefficient", None, power_of_ten(-1)),
    **_decades(0x08, 0x09, "energy", "MJ", 2),
    **_decades(0x0C, 0x0F, "energy", "Mcal", -1),
    **_decades(0x10, 0x11, "volume", "m3", 2),
    **_decades(0x14, 0x17, "reactive_power", "kvar", -3),
    **_decades(0x18, 0x19, "mass", "kg", 5),
    **_decades(0x1A, 0x1B, "humidity", "%", -1, "unsigned"),
    0x20: Code("volume", "ft3"),
    0x21: Code("volume", "ft3", power_of_ten(-1)),
    **_decades(0x22, 0x23, "volume", "gal", -1),
    0x24: Code("flow", "gal/h", Decimal("0.06")),
    0x25: Code("flow", "gal/h", Decimal(60)),
    0x26: Code("flow", "gal/h"),
    **_decades(0x28, 0x29, "power", "kW", 2),
    0x2A: Code("voltage_angle", "°", power_of_ten(-1)),
    0x2B: Code("phase_angle", "°", power_of_ten(-1)),
    **_decades(0x2C, 0x2F, "frequency", "Hz", -3),
    **_decades(0x30, 0x31, "power", "MJ/h", 2),
    **_decades(0x34, 0x37, "apparent_power", "kVA", -3),
    **_decades(0x58, 0x5B, "flow_temperature", "°F", -3),
    **_decades(0x5C, 0x5F, "return_temperature", "°F", -3),
    **_decades(0x60, 0x63, "temperature_difference", "°F", -3),
    **_decades(0x64, 0x67, "external_temperature", "°F", -3),
    0x68: Code("rating_factor", None, _HCA_STEP, "unsigned"),
    0x69: Code("thermal_output_rating", "kW", power_of_ten(-3), "unsigned"),
    0x6A: Code("coupling_factor", None, _HCA_STEP, "unsigned"),
    0x6B: Code("room_coupling_factor", None, _HCA_STEP, "unsigned"),
    0x6C: Code("heater_coupling_factor", None, _HCA_STEP, "unsigned"),
    0x6D: Code("low_temperature_factor", None, _HCA_STEP),
    0x6E: Code("display_factor", None, _HCA_STEP),
    **_decades(0x70, 0x73, "temperature_limit", "°F", -3),
    **_decades(0x74, 0x77, "temperature_limit", "°C", -3),
    **_decades(0x78, 0x7F, "cumulative_power", "kW", -6),
}

FD: Table = {
    **_decades(0x00, 0x03, "credit", None, -3),
    **_decades(0x04, 0x07, "debit", None, -3),
    **_named(0x08, "count", "message_id device_type manufacturer parameter_set model_version"),
    **_named(0x0D, "count", "hardware_version firmware_version software_version"),
    **_named(0x10, "identifier", "customer_location customer"),
    **_named(0x12, "secret", "user_code operator_code system_code developer_code password"),
    **_named(0x17, "flags", "error_flags error_mask"),
    0x19: Code("security_key", kind="secret"),
    **_named(0x1A, "flags", "digital_output digital_input"),
    **_named(0x1C, "count", "baud_rate response_delay retry"),
    0x1F: Code("remote_control", kind="flags"),
    **_named(0x20, "count", "first_storage last_storage storage_block_size tariff_descriptor"),
    **_durations(0x24, "storage_interval", (*CLOCK_UNITS, "months", "years")),
    **_named(0x2A, "count", "operator_data time_point"),
    **_durations(0x2C, "time_since_readout"),
    0x30: Code("tariff_start", kind="date"),
    **_durations(0x31, "tariff_duration", CLOCK_UNITS[1:]),
    **_durations(0x34, "tariff_period", (*CLOCK_UNITS, "months", "years")),
    0x3A: Code("dimensionless"),
    0x3B: Code("telegram_container", kind="bytes"),
    **_durations(0x3C, "transmission_period"),
    **_decades(0x40, 0x4F, "voltage", "V", -9),
    **_decades(0x50, 0x5F, "current", "A", -12),
    **_named(0x60, "count", "reset_count cumulation_count control_signal weekday week"),
    0x65: Code("day_change", kind="date"),
    **_named(0x66, "count", "parameter_activation supplier_information"),
    **_durations(0x68, "time_since_cumulation", _LONG_UNITS),
    **_durations(0x6C, "battery_operating_time", _LONG_UNITS),
    0x70: Code("battery_change", kind="date"),
    0x71: Code("rf_level", "dBm"),
    **_named(0x72, "bytes", "summer_time_rule listening_window"),
    **_durations(0x74, "battery_life", ("d",)),
    0x75: Code("stop_count", kind="count"),
    0x76: Code("manufacturer_container", kind="bytes"),
}

FD_FD: Table = {
    0x00: Code("selected_application", kind="count"),
    0x01: Code("sub_device_types", kind="bytes"),
    **_durations(0x02, "battery_life", ("months", "years")),
    **_decades(0x10, 0x11, "co2", "ppm", 0),
    **_decades(0x12, 0x13, "co", "ppm", 0),
    **_decades(0x14, 0x15, "voc", "ppb", 0),
    **_named(0x16, "signed", "voc particles pm1 pm2_5 pm10", "µg/m3"),
    0x1B: Code("particles", "1/m3", power_of_ten(5)),
    0x1C: Code("pm1", "1/m3", power_of_ten(5)),
    0x1D: Code("pm2_5", "1/m3", power_of_ten(5)),
    0x1E: Code("pm10", "1/m3", power_of_ten(5)),
    0x1F: Code("illuminance", "lx"),
    0x20: Code("luminous_intensity", "cd"),
    0x21: Code("irradiance", "W/m2"),
    0x22: Code("wind_speed", "m/s"),
    0x23: Code("rainfall", "mm"),
    0x24: Code("noise", "dBA"),
    0x25: Code("turbidity", "FNU"),
    0x27: Code("ph", None, power_of_ten(-1)),
    **_named(0x2C, "count", "removal_count test_count alarm_count mute_count obstacle_count"),
    **_named(0x31, "count", "blocked_count chamber_fault_count self_test_fault_count"),
    0x34: Code("sounder_fault_count", kind="count"),
    **_named(0x38, "unsigned", "battery chamber_pollution", "%"),
    **_decades(0x3A, 0x3B, "distance", "mm", 0),
    0x3E: Code("moisture", "%", kind="unsigned"),
    **_named(0x40, "flags", "pressure_flags smoke_flags co_flags heat_flags door_flags"),
}

_TEXT_CODES = {
    "CO1": 0x12,
    "CO2": 0x10,
    "VC1": 0x14,
    "VC2": 0x16,
    "RH2": 0x3E,
    "IR1": 0x21,
    "WS1": 0x22,
    **{f"PT{n + 1}": 0x17 + n for n in range(8)},
    "pH": 0x27,
    "lx": 0x1F,
    "cd": 0x20,
    "dBA": 0x24,
    "FNU": 0x25,
    "mm": 0x3A,
    "cm": 0x3B,
    "%BS": 0x38,
    "%CP": 0x39,
    "DS1": 0x40,
    "DS2": 0x42,
    "DS3": 0x41,
    "DS4": 0x44,
    "#UI": 0x2C,
    "#FT": 0x2D,
    "#AL": 0x2E,
    "#AM": 0x2F,
    "#OD": 0x30,
    "#SB": 0x31,
    "#SCD": 0x32,
    "#SF": 0x33,
    "#SD": 0x34,
}

TEXTS: dict[str, Code] = {
    **{text: FD_FD[code] for text, code in _TEXT_CODES.items()},
    "%RH": Code("humidity", "%"),
    "CD1": Code("conductivity", "µS/cm"),
    "Ohm": Code("resistance", "Ohm"),
}
"""Plain-text VIFs with an agreed meaning."""

# Combinable VIFEs.

QUALIFIERS = {
    0x12: "average",
    0x3A: "uncorrected",
    0x3B: "forward",
    0x3C: "backward",
    0x3E: "base",
    0x40: "lower_limit",
    0x48: "upper_limit",
    0x68: "below_limit",
    0x69: "leakage",
    0x6C: "above_limit",
    0x6D: "overflow",
    0x7E: "future",
}

FC_QUALIFIERS = {
    **dict(enumerate(("l1", "l2", "l3", "neutral", "l1_l2", "l2_l3", "l3_l1"), 0x01)),
    **dict(enumerate(("q1", "q2", "q3", "q4", "net"), 0x08)),
    0x10: "absolute",
    0x14: "to_meter",
    0x15: "from_meter",
}

UNIT_CHANGES = {
    0x20: ("per_second", "/s"),
    0x21: ("per_minute", "/min"),
    0x22: ("per_hour", "/h"),
    0x23: ("per_day", "/d"),
    0x24: ("per_week", "/week"),
    0x25: ("per_month", "/month"),
    0x26: ("per_year", "/year"),
    0x27: ("per_revolution", "/revolution"),
    0x28: ("per_pulse_in0", "/pulse"),
    0x29: ("per_pulse_in1", "/pulse"),
    0x2A: ("per_pulse_out0", "/pulse"),
    0x2B: ("per_pulse_out1", "/pulse"),
    0x2C: ("per_litre", "/l"),
    0x2D: ("per_cubic_metre", "/m3"),
    0x2E: ("per_kilogram", "/kg"),
    0x2F: ("per_kelvin", "/K"),
    0x30: ("per_kilowatt_hour", "/kWh"),
    0x31: ("per_gigajoule", "/GJ"),
    0x32: ("per_kilowatt", "/kW"),
    0x33: ("per_kelvin_litre", "/(K*l)"),
    0x34: ("per_volt", "/V"),
    0x35: ("per_ampere", "/A"),
    0x36: ("times_second", "*s"),
    0x37: ("times_second_per_volt", "*s/V"),
    0x38: ("times_second_per_ampere", "*s/A"),
}
"""The qualifier, and what is appended to the unit."""


def _moments(first: int, prefix: str) -> Table:
    events = {0: "first_begin", 1: "first_end", 4: "last_begin", 5: "last_end"}
    return {first + n: Code(f"{prefix}{event}_time", kind="date") for n, event in events.items()}


REPLACEMENTS: Table = {
    0x14: Code("deviation"),
    0x39: Code("start_time", kind="date"),
    0x3F: Code("obis_declaration", kind="bytes"),
    0x41: Code("below_limit_count", kind="count"),
    0x49: Code("above_limit_count", kind="count"),
    **_moments(0x42, "below_limit_"),
    **_moments(0x4A, "above_limit_"),
    **_durations(0x50, "below_limit_first_duration"),
    **_durations(0x54, "below_limit_last_duration"),
    **_durations(0x58, "above_limit_first_duration"),
    **_durations(0x5C, "above_limit_last_duration"),
    **_durations(0x60, "first_duration"),
    **_durations(0x64, "last_duration"),
    **_moments(0x6A, ""),
}
"""These replace unit, scale and data type; the VIF only names the subject."""

FACTORS = {**{0x70 + n: power_of_ten(n - 6) for n in range(8)}, 0x7D: power_of_ten(3)}

PROFILES = {0x13: "inverse_profile", 0x1E: "register_profile", 0x1F: "profile"}

RECORD_ERRORS = {
    0x01: "too many DIFEs",
    0x02: "storage number not implemented",
    0x03: "subunit not implemented",
    0x04: "tariff not implemented",
    0x05: "function not implemented",
    0x06: "data class not implemented",
    0x07: "data size not implemented",
    **dict.fromkeys((0x08, 0x09, 0x0A, 0x19, 0x1A, 0x1B), "an unspecified error"),
    0x0B: "too many VIFEs",
    0x0C: "an illegal VIF group",
    0x0D: "an illegal VIF exponent",
    0x0E: "a VIF that does not fit the DIF",
    0x0F: "action not implemented",
    0x15: "no data available",
    0x16: "data overflow",
    0x17: "data underflow",
    0x18: "a data error",
    0x1C: "a record that ends early",
}

ACTIONS = {
    **dict(enumerate(("set", "add", "subtract", "or", "and", "xor", "and_not", "clear"))),
    **dict(enumerate(("add_entry", "delete_entry", "delay", "freeze"), 0x08)),
    0x0C: "add_to_readout",
    0x0D: "drop_from_readout",
    0x0F: "get",
}
"""What VIFEs 00 to 0F ask for on the way to a meter."""
