"""What a receiver reports: frames, and things that its user should be told."""

import datetime
from typing import Literal

import msgspec

Framing = Literal["auto", "A", "B", "stripped", "wired"]


class Frame(msgspec.Struct, frozen=True):
    """A frame from its length byte on. Only a text source may leave the framing `auto`."""

    data: bytes
    framing: Framing
    mode: str | None = None
    rssi_dbm: float | None = None
    time: datetime.datetime | None = None
    """In UTC, where the source itself knows when the frame was heard, as a log does."""
    receiver: str | None = None
    """Who heard it, where that is not the source it came from."""


class Notice(msgspec.Struct, frozen=True):
    """One line for the user. `damaged` stands for a frame that could not be recovered."""

    text: str
    kind: Literal["info", "warning", "damaged"] = "info"


Event = Frame | Notice
