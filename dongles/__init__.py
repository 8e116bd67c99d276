"""Receivers for wireless M-Bus: bytes from a stick, a radio chip or a network in, frames out."""

from dongles.errors import DongleError
from dongles.events import Event, Frame, Notice
from dongles.receiver import Receiver

__all__ = ["DongleError", "Event", "Frame", "Notice", "Receiver"]
