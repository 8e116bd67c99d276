"""Why a line gives no frame. No text here quotes the line, which might hold a key."""

from dongles.errors import DongleError


class BadLineError(DongleError):
    """The line is in a known format, but broken."""


class UnknownLineError(BadLineError):
    def __init__(self) -> None:
        super().__init__("not hex, nor a known log format; see `wmbus decode --help`")


class DamagedFrameError(DongleError):
    """The line is sound, and tells of a frame that its receiver did not get whole."""
