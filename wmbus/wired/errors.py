"""Why a meter on a bus could not be reached. Each text says what to check."""

from wmbus.errors import DeviceError


class BusError(DeviceError):
    """Base of what can go wrong between the master and a meter."""


class NoAnswerError(BusError):
    """The bus stayed silent."""


class CollisionError(BusError):
    """Several meters answered at once."""


class DamagedAnswerError(BusError):
    """Something answered, but never with a whole frame from the meter that was asked."""


class ConnectionLostError(BusError):
    """The converter is gone, and could not be reached again."""
