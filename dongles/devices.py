"""From what the user calls a device to the receiver for it."""

import re
from collections.abc import Iterable

from dongles import sources
from dongles.errors import SettingError
from dongles.modes import parse_modes
from dongles.receiver import Receiver

STICK_KINDS = ("im871a", "iu891a", "amb8465", "amb3665", "cul", "rc1180")
KINDS = (*STICK_KINDS, *sources.KINDS)

_OTHER_NAMES = {
    "im871a": "im871 im871ausb imst",
    "iu891a": "iu891 iu891axl iu893a iu893axl im891a",
    "amb8465": "amber metis metisii metis2 amb8465m amb8665 amb8665m",
    "amb3665": "amb3665m",
    "cul": "nanocul culfw",
    "rc1180": "rc1180mbus radiocrafts",
}


def _squeeze(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


_SPELLINGS = {
    name: kind for kind in KINDS for name in (_squeeze(kind), *_OTHER_NAMES.get(kind, "").split())
}


def parse_kind(name: str | None) -> str | None:
    """One of `KINDS` from any usual spelling. None, like "auto", leaves it to detection."""
    if name is None or _squeeze(name) in ("", "auto"):
        return None
    if _squeeze(name) not in _SPELLINGS:
        raise SettingError(f"{name!r} is not a kind of receiver; use one of {', '.join(KINDS)}")
    return _SPELLINGS[_squeeze(name)]


def make_receiver(
    device: str, kind: str | None = None, modes: str | Iterable[str] | None = None
) -> Receiver:
    """A receiver that is not yet open. Without modes: T1 and C1, or the best that it can do."""
    kind = parse_kind(kind)
    wanted = parse_modes(modes) if modes else None
    if source := sources.make_source(device, kind, wanted):
        return source
    if kind and kind not in STICK_KINDS:
        raise SettingError(f"{kind} is not a serial stick; leave out --dongle")

    from dongles.driver import StickReceiver

    return StickReceiver(device, kind, wanted)
