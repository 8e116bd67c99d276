"""Why a receiver cannot be used. Each text names the cause and the remedy."""


class DongleError(Exception):
    """Base of every error that a receiver raises."""


class SettingError(DongleError, ValueError):
    """A device name, kind or mode that cannot work. Trying again will not help."""


class ConnectionLostError(DongleError):
    """The receiver is not there: unplugged, disconnected, or its process died."""
