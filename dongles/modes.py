"""The names of radio modes. A user names the meter's mode; each driver picks its own side of it."""

import re
from collections.abc import Iterable

from dongles.errors import SettingError

Modes = tuple[str, ...]

NARROWBAND = tuple(f"N{way}{channel}" for channel in "abcdef" for way in "12")
MODES = ("T1", "T2", "C1", "C2", "S1", "S2", *NARROWBAND)
DEFAULT_MODES = ("T1", "C1")

_SPELLINGS = {mode.lower(): mode for mode in MODES} | {
    "t": "T1",
    "c": "C1",
    "s": "S1",
    "s1m": "S1",
    "s1-m": "S1",
    "n": "N1a",
    "n1": "N1a",
    "n2": "N2a",
}


def parse_modes(modes: str | Iterable[str]) -> Modes:
    """`"c1,t1"` gives `("T1", "C1")`: the standard's spelling, in one fixed order."""
    text = modes if isinstance(modes, str) else ",".join(modes)
    words = re.findall(r"[^\s,;+/]+", text) or [""]
    for word in words:
        if word.lower() not in _SPELLINGS:
            raise SettingError(
                f"{word!r} is not a radio mode; use T1, C1, S1 or T1,C1 "
                "(two-way: T2, C2, S2; at 169 MHz: N1a to N1f)"
            )
    return tuple(sorted({_SPELLINGS[word.lower()] for word in words}, key=MODES.index))
