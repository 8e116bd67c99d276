"""Lengths of time as people write them, such as `90s`, `10m` or `1h30m`."""

import re

from wmbus.errors import UsageError

SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "min": 60, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
LONGEST_S = 100 * 365 * 86_400
_PART = r"([0-9]{1,10}(?:\.[0-9]{1,9})?) ?(ms|sec|s|min|m|h|d|w) ?"


def parse_duration(text: str | float) -> float:
    """The seconds in a duration. A bare number is seconds."""
    spelt = str(text).strip().lower()
    if spelt.replace(".", "", 1).isdecimal():
        spelt += "s"
    if re.fullmatch(f"(?:{_PART})+", spelt):
        seconds = sum(float(number) * SECONDS[unit] for number, unit in re.findall(_PART, spelt))
        if 0 < seconds <= LONGEST_S:
            return seconds
    raise UsageError(f"{text!r} is not a length of time; write it like 30s, 10m, 2h or 1d")


def format_duration(seconds: float) -> str:
    """A duration rounded for reading, such as `16 s` or `15 min`."""
    for unit in ("d", "h", "min"):
        if seconds >= 2 * SECONDS[unit]:
            return f"{seconds / SECONDS[unit]:.0f} {unit}"
    return f"{seconds:.0f} s"
