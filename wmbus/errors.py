"""The one family of errors. A frame's bytes never raise one of these out of the library."""


class Error(Exception):
    """Base of every error we raise. Its text names the cause and the remedy, and never a key."""


class UsageError(Error, ValueError):
    """The caller asked for something that makes no sense, such as an unknown framing."""


class KeyFormatError(UsageError):
    """A key, or a file of keys, cannot be read."""


class DeviceError(Error):
    """A receiver or a bus cannot be used."""
