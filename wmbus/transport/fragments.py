"""Joins the fragments of AFL messages, within limits: anyone can send us beginnings."""

import datetime
from collections.abc import Hashable

import msgspec

from wmbus.errors import DamagedError, DuplicateError, WaitingError
from wmbus.transport.message import Part

MAX_UNFINISHED = 1024
MAX_WAITING_FRAMES = 8192
MAX_MESSAGE_SIZE = 16_384
MAX_PAUSE = datetime.timedelta(minutes=2)


class _Unfinished(msgspec.Struct):
    parts: list[Part]
    size: int = 0
    time: datetime.datetime | None = None


class Fragments:
    def __init__(self) -> None:
        self._unfinished: dict[Hashable, _Unfinished] = {}
        self._waiting_frames = 0

    def join(self, sender: Hashable, part: Part, time: datetime.datetime | None) -> list[Part]:
        """Every part of the message that this one completes. Raises until there is one."""
        assert part.afl is not None
        number = part.afl.fragment
        earlier = self._take(sender, time)
        if earlier and (part.afl, part.data) == (earlier.parts[-1].afl, earlier.parts[-1].data):
            self._keep(sender, earlier)
            raise DuplicateError(f"fragment {number} again")
        if number <= 1:
            message = _Unfinished([])
        elif earlier and number == len(earlier.parts) + 1:
            message = earlier
        else:
            raise WaitingError(f"fragment {number} of a message whose earlier ones were not heard")
        message.parts.append(part)
        message.size, message.time = message.size + len(part.data), time
        if message.size > MAX_MESSAGE_SIZE:
            raise DamagedError(f"the fragments add up to more than {MAX_MESSAGE_SIZE} bytes")
        if part.afl.more:
            self._keep(sender, message)
            raise WaitingError(f"fragment {number} of a longer message; waiting for the next")
        announced = message.parts[0].afl and message.parts[0].afl.length
        if announced not in (None, message.size):
            raise DamagedError(
                f"the message has {message.size} bytes, but {announced} were announced"
            )
        return message.parts

    def _take(self, sender: Hashable, time: datetime.datetime | None) -> _Unfinished | None:
        message = self._unfinished.pop(sender, None)
        self._waiting_frames -= len(message.parts) if message else 0
        if message and message.time and time:
            # Timestamps, since naive and aware times cannot be subtracted.
            pause = abs(time.timestamp() - message.time.timestamp())
            return message if pause <= MAX_PAUSE.total_seconds() else None
        return message

    def _keep(self, sender: Hashable, message: _Unfinished) -> None:
        self._unfinished[sender] = message
        self._waiting_frames += len(message.parts)
        while len(self._unfinished) > MAX_UNFINISHED or self._waiting_frames > MAX_WAITING_FRAMES:
            self._take(next(iter(self._unfinished)), None)
