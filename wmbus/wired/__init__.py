"""Wired M-Bus: a master that asks meters on a bus, and reads their answers with the one decoder.

Four layers: `line` moves bytes, `parser` finds frames in them, `session` asks until it has a good
answer, and `master` is what a program calls.
"""

from wmbus.wired.errors import (
    BusError,
    CollisionError,
    ConnectionLostError,
    DamagedAnswerError,
    NoAnswerError,
)
from wmbus.wired.master import Master
from wmbus.wired.search import Found

__all__ = [
    "BusError",
    "CollisionError",
    "ConnectionLostError",
    "DamagedAnswerError",
    "Found",
    "Master",
    "NoAnswerError",
]
