"""Reading names, `quantity[_qualifier][_tN][_uN][_unit]`: how one is spelt and what it says."""

from functools import lru_cache
from typing import Literal, NamedTuple

from wmbus.records import vif_tables as tables
from wmbus.telegram import Telegram

POINT_KEYS = ("storage", "time", "age_s", "step")
"""The keys of a history entry that place it in time. All others are readings."""

SUFFIXES = {
    "kWh": "kwh",
    "MJ": "mj",
    "Mcal": "mcal",
    "kvarh": "kvarh",
    "kVAh": "kvah",
    "kW": "kw",
    "MJ/h": "mjh",
    "kvar": "kvar",
    "kVA": "kva",
    "m3": "m3",
    "ft3": "ft3",
    "gal": "gal",
    "m3/h": "m3h",
    "gal/h": "galh",
    "m3*°C": "m3c",
    "kg": "kg",
    "kg/h": "kgh",
    "°C": "c",
    "°F": "f",
    "K": "k",
    "bar": "bar",
    "V": "v",
    "A": "a",
    "Hz": "hz",
    "°": "deg",
    "Ohm": "ohm",
    "%": "pct",
    "units": "hca",
    "dBm": "dbm",
    "dBA": "dba",
    "ppm": "ppm",
    "ppb": "ppb",
    "µg/m3": "ugm3",
    "1/m3": "perm3",
    "µS/cm": "uscm",
    "FNU": "fnu",
    "lx": "lx",
    "cd": "cd",
    "W/m2": "wm2",
    "m/s": "mps",
    "mm": "mm",
    **{unit: unit for unit in (*tables.CLOCK_UNITS, "months", "years")},
}
_UNITS = {suffix: unit for unit, suffix in SUFFIXES.items()}

_CODES = [
    code
    for table in (tables.PRIMARY, tables.FB, tables.FD, tables.FD_FD, tables.TEXTS)
    for code in table.values()
]
_WITHOUT_UNIT = {code.quantity for code in _CODES if code.unit is None}
_FLAGS = {code.quantity for code in _CODES if code.kind == "flags"}
_TIMES = {code.quantity for code in _CODES if code.kind == "date"}
_COUNTERS = {
    *("energy", "reactive_energy", "apparent_energy", "cooling_energy"),
    *("volume", "cooling_volume", "mass", "heat_cost", "on_time", "operating_time"),
    *("flow_temperature_volume", "return_temperature_volume"),
}
_QUANTITIES = {
    *(code.quantity for code in _CODES),
    *_COUNTERS,
    *("cooling_power", "cooling_flow", "power_factor"),
}
# With any other qualifier, such as max or upper_limit, a counter's quantity no longer counts up.
_COUNTER_QUALIFIERS = {
    *("forward", "backward", "base", "uncorrected", "absolute", "net", "error"),
    *("l1", "l2", "l3", "q1", "q2", "q3", "q4"),
}
_WORDS = {
    "max": "maximum",
    "min": "minimum",
    "base": "at base conditions",
    "error": "in error",
    "ph": "pH",
    "pm2_5": "PM2.5",
    "rf_level": "RF level",
    **{word: word.upper() for word in ("co", "co2", "voc", "pm1", "pm10")},
    **{word: word.upper() for word in ("l1", "l2", "l3", "q1", "q2", "q3", "q4")},
}

_ENERGY = ("energy_kwh", "energy_mj", "energy_mcal")
_VOLUME = ("volume_m3", "volume_ft3", "volume_gal")
_MAIN = (
    *(*_ENERGY, *_VOLUME, "heat_cost_hca", "mass_kg", "cooling_energy_kwh", "cooling_energy_mj"),
    *("pressure_bar", "external_temperature_c", "humidity_pct", "co2_ppm", "dimensionless"),
)


class Name(NamedTuple):
    """The parts of a reading's name."""

    quantity: str
    qualifiers: tuple[str, ...] = ()
    tariff: int = 0
    subunit: int = 0
    unit: str | None = None

    def __str__(self) -> str:
        numbers = (self.tariff and f"t{self.tariff}", self.subunit and f"u{self.subunit}")
        parts = (self.quantity, *self.qualifiers, *numbers, self.unit and SUFFIXES[self.unit])
        return "_".join(part for part in parts if part)


class Description(NamedTuple):
    quantity: str
    qualifier: str | None
    tariff: int
    subunit: int
    unit: str | None
    kind: Literal["counter", "measurement", "time", "flags"]
    label: str

    @property
    def counter(self) -> bool:
        """Whether it adds up over time, so that the difference of two readings is consumption."""
        return self.kind == "counter"


@lru_cache(maxsize=4096)
def describe(name: str) -> Description:
    """What a reading's name says. Any text gives an answer, the names of users' models too."""
    words = name.split("_")
    unit = _take_unit(words)
    subunit, tariff = _take_number(words, "u"), _take_number(words, "t")
    length = next((n for n in range(len(words), 0, -1) if "_".join(words[:n]) in _QUANTITIES), 0)
    if not length:
        length = len(words) - (len(words) > 1 and words[-1] in ("max", "min", "average"))
    quantity, qualifiers = "_".join(words[:length]), words[length:]
    qualifier = "_".join(qualifiers)
    per = "".join(per for word, per in tables.UNIT_CHANGES.values() if qualifier.endswith(word))
    return Description(
        quantity,
        qualifier or None,
        tariff,
        subunit,
        f"{unit or 1}{per}" if per else unit,
        _kind(quantity, qualifiers, unit),
        _label(quantity, qualifiers, tariff, subunit),
    )


def main_reading(telegram: Telegram) -> str | None:
    """The name of the reading that the meter is there for, if the telegram has it."""
    medium = telegram.medium or (telegram.address.medium if telegram.address else "")
    names: tuple[str, ...] = _MAIN
    if medium == "heat cost allocator":
        names = ("heat_cost_hca",)
    elif "water" in medium or medium in ("gas", "oil"):
        names = (*_VOLUME, *_ENERGY, "mass_kg")
    elif medium in ("electricity", "heat", "cooling", "heat and cooling"):
        names = (*_ENERGY, "cooling_energy_kwh", "cooling_energy_mj")
    return next((name for name in names if name in telegram.readings), None)


def _take_unit(words: list[str]) -> str | None:
    if len(words) < 2 or words[-1] not in _UNITS:
        return None
    if words[-1] == "min" and "_".join(words[:-1]) in _WITHOUT_UNIT:
        return None  # A minimum, and not minutes.
    return _UNITS[words.pop()]


def _take_number(words: list[str], letter: str) -> int:
    return int(words.pop()[1:]) if len(words) > 1 and _is_numbered(words[-1], letter) else 0


def _is_numbered(word: str, letter: str) -> bool:
    return word[:1] == letter and word[1:].isdecimal() and len(word) < 10


def _kind(
    quantity: str, qualifiers: list[str], unit: str | None
) -> Literal["counter", "measurement", "time", "flags"]:
    plain = [word for word in qualifiers if not _is_numbered(word, "n")]
    words = (*quantity.split("_"), *plain)
    if unit is None and (quantity in _TIMES or "time" in words or "date" in words):
        return "time"
    if quantity in _FLAGS or words[-1] == "flags":
        return "flags"
    if words[-1] == "count" or (quantity in _COUNTERS and _COUNTER_QUALIFIERS.issuperset(plain)):
        return "counter"
    return "measurement"


def _label(quantity: str, qualifiers: list[str], tariff: int, subunit: int) -> str:
    words = [_WORDS.get(quantity) or quantity.replace("_", " ").capitalize()]
    words += (
        word[1:] if _is_numbered(word, "n") else _WORDS.get(word, word) for word in qualifiers
    )
    words += ((tariff and f"tariff {tariff}") or "", (subunit and f"subunit {subunit}") or "")
    return " ".join(filter(None, words))
