"""What OBIS codes and DLMS units mean, in the quantities, units and names of every other meter."""

from typing import NamedTuple

from wmbus.meters.names import Name


class Unit(NamedTuple):
    """One of our units, and the power of ten that leads to it."""

    symbol: str | None
    exponent: int = 0


UNITS = {
    4: Unit("d"),
    5: Unit("h"),
    6: Unit("min"),
    7: Unit("s"),
    8: Unit("°"),
    9: Unit("°C"),
    13: Unit("m3"),
    14: Unit("m3"),  # corrected
    15: Unit("m3/h"),
    16: Unit("m3/h"),  # corrected
    19: Unit("m3", -3),
    20: Unit("kg"),
    23: Unit("bar", -5),
    24: Unit("bar"),
    25: Unit("MJ", -6),
    26: Unit("MJ/h", -6),
    27: Unit("kW", -3),
    28: Unit("kVA", -3),
    29: Unit("kvar", -3),
    30: Unit("kWh", -3),
    31: Unit("kVAh", -3),
    32: Unit("kvarh", -3),
    33: Unit("A"),
    35: Unit("V"),
    44: Unit("Hz"),
    52: Unit("K"),
    56: Unit("%"),
    254: Unit(None),  # other
    255: Unit(None),  # a count or a ratio
}

ELECTRICITY = 1
CURRENT_PERIOD = 255
MAXIMUM, INSTANTANEOUS, TIME_INTEGRAL = 6, 7, 8

# Codes that are the same for every medium, by groups A, C, D and E.
GENERAL = {
    (0, 1, 0, 0): Name("time"),
    (0, 42, 0, 0): Name("logical_device_name"),
    (0, 96, 1, 0): Name("fabrication_number"),
    (0, 96, 1, 1): Name("identification"),
    (0, 96, 3, 10): Name("breaker_state"),
    (0, 96, 14, 0): Name("current_tariff"),
    (0, 97, 97, 0): Name("error_flags"),
    (1, 0, 0, 0): Name("identification"),
    (1, 0, 2, 0): Name("firmware_version"),
}

# Electricity, by group C: the rate, what adds up from it, and the direction. L1 is C + 20.
_ACTIVE = Name("power", unit="kW"), Name("energy", unit="kWh")
_REACTIVE = Name("reactive_power", unit="kvar"), Name("reactive_energy", unit="kvarh")
_APPARENT = Name("apparent_power", unit="kVA"), Name("apparent_energy", unit="kVAh")
MEASURED: dict[int, tuple[Name, Name | None, tuple[str, ...]]] = {
    1: (*_ACTIVE, ()),
    2: (*_ACTIVE, ("backward",)),
    3: (*_REACTIVE, ()),
    4: (*_REACTIVE, ("backward",)),
    **{4 + quadrant: (*_REACTIVE, (f"q{quadrant}",)) for quadrant in (1, 2, 3, 4)},
    9: (*_APPARENT, ()),
    10: (*_APPARENT, ("backward",)),
    11: (Name("current", unit="A"), None, ()),
    12: (Name("voltage", unit="V"), None, ()),
    13: (Name("power_factor"), None, ()),
    14: (Name("frequency", unit="Hz"), None, ()),
    15: (*_ACTIVE, ("absolute",)),
    16: (*_ACTIVE, ("net",)),
}
CODES_PER_PHASE = 20
PHASES = ((), ("l1",), ("l2",), ("l3",))
NEUTRAL_CURRENT = (91, INSTANTANEOUS, 0)
MAX_TARIFF = 63


def format_code(code: bytes) -> str:
    return "{}-{}:{}.{}.{}*{}".format(*code)


def name_of(code: bytes) -> Name | None:
    """What a code measures, and the unit that it must then come in. The subunit is its channel."""
    medium, channel, *groups, _ = code
    if general := GENERAL.get((medium, groups[0], groups[1], groups[2])):
        return general._replace(subunit=channel)
    name = _electrical(*groups) if medium == ELECTRICITY else None
    return name and name._replace(subunit=channel)


def _electrical(what: int, how: int, tariff: int) -> Name | None:
    if (what, how, tariff) == NEUTRAL_CURRENT:
        return Name("current", ("neutral",), unit="A")
    phase, kind = divmod(what, CODES_PER_PHASE)
    if phase >= len(PHASES) or kind not in MEASURED or tariff > MAX_TARIFF:
        return None
    rate, integral, direction = MEASURED[kind]
    qualifiers = (*direction, *PHASES[phase])
    if how == INSTANTANEOUS and not tariff:  # here group E would count harmonics
        return rate._replace(qualifiers=qualifiers)
    if integral and how == TIME_INTEGRAL:
        return integral._replace(qualifiers=qualifiers, tariff=tariff)
    if integral and how == MAXIMUM:
        return rate._replace(qualifiers=("max", *qualifiers), tariff=tariff)
    return None
