"""The one family of errors. A frame's bytes never raise one of these out of the library."""


class Error(Exception):
    """Base of every error we raise. Its text names the cause and the remedy, and never a key."""


class UsageError(Error, ValueError):
    """The caller asked for something that makes no sense, such as an unknown framing."""


class KeyFormatError(UsageError):
    """A key, or a file of keys, cannot be read."""


class DeviceError(Error):
    """A receiver or a bus cannot be used."""


class FrameError(Exception):
    """Why a layer cannot go on. The decoder turns it into a telegram's `state` and `problem`."""


class DamagedError(FrameError):
    """A checksum fails, or bytes are missing."""


class UnsupportedError(FrameError):
    """The bytes may be sound, but we do not read their kind."""


class NoKeyError(FrameError):
    """The message is encrypted, and no key is known."""


class WrongKeyError(FrameError):
    """None of the known keys fits."""


class UnprotectedError(FrameError):
    """The message lacks protection that it must have."""


class WaitingError(FrameError):
    """The message cannot be read before another frame arrives."""


class DuplicateError(FrameError):
    """The message has been seen before."""


class ReplayError(FrameError):
    """The message is older than one that has been seen."""
