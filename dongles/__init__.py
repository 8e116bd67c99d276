"""Receivers for wireless M-Bus: bytes from a stick, a radio chip or a network in, frames out."""

import importlib
from typing import TYPE_CHECKING

from dongles.errors import ConnectionLostError, DongleError, SettingError
from dongles.events import Event, Frame, Notice
from dongles.modes import parse_modes
from dongles.receiver import Receiver

if TYPE_CHECKING:
    from dongles.devices import KINDS, make_receiver
    from dongles.supervisor import Supervisor

__all__ = [
    "KINDS",
    "ConnectionLostError",
    "DongleError",
    "Event",
    "Frame",
    "Notice",
    "Receiver",
    "SettingError",
    "Supervisor",
    "make_receiver",
    "parse_modes",
]

# Imported on first use, so that reading a log does not pay for asyncio and pyserial.
_LAZY = {"KINDS": "devices", "make_receiver": "devices", "Supervisor": "supervisor"}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"dongles.{_LAZY[name]}"), name)
