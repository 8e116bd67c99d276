"""Keeps a receiver going: when it is lost, says so once and opens it again until that works."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import Literal

from dongles.errors import ConnectionLostError, DongleError
from dongles.events import Event, Notice
from dongles.receiver import Receiver

State = Literal["closed", "listening", "reconnecting", "ended"]

_MOST_REASONS = 4  # that are told in one outage
_MOST_RELAPSES = 2  # after which only a frame shows that the receiver is back


class Supervisor:
    """The wait before each new try doubles, from `first_wait` to `longest_wait` seconds."""

    def __init__(
        self, receiver: Receiver, *, first_wait: float = 0.1, longest_wait: float = 5.0
    ) -> None:
        self.receiver = receiver
        self.state: State = "closed"
        self.reconnects = 0
        self._first_wait = self._wait = first_wait
        self._longest_wait = longest_wait
        self._closing = asyncio.Event()
        self._was_open = False
        self._opened_at = 0.0
        self._relapses = 0
        """Losses in a row that came soon after opening, with no frame between."""
        self._told: set[str] = set()
        self._unread: deque[Event] = deque()

    async def start(self) -> None:
        """Open the receiver once, so that a wrong name fails now. Raises `DongleError`."""
        self._closing.clear()
        await self._open()

    async def events(self) -> AsyncIterator[Event]:
        """Every event until `close` or the end of a file. Works without `start`, too."""
        while self.state != "ended" and not self._closing.is_set():
            if self._unread:
                yield self._unread.popleft()
                continue
            try:
                self._unread += await (
                    self._read() if self.state == "listening" else self._reopen()
                )
            except EOFError:
                await self.receiver.close()
                self.state = "ended"
            except (DongleError, OSError) as error:
                self._unread += await self._failed(error)

    async def close(self) -> None:
        self._closing.set()
        self.state = "closed"
        await self.receiver.close()

    async def _open(self) -> None:
        await self.receiver.open()
        self.reconnects += self._was_open
        self.state, self._was_open, self._opened_at = "listening", True, time.monotonic()

    async def _read(self) -> list[Event]:
        events = await self.receiver.read()
        if all(isinstance(event, Notice) for event in events):
            return events
        self._wait, self._relapses = self._first_wait, 0
        return self._end_outage() + events

    async def _reopen(self) -> list[Event]:
        if self.state == "reconnecting":
            try:
                await asyncio.wait_for(self._closing.wait(), self._wait)
                return []
            except TimeoutError:
                self._wait = min(2 * self._wait, self._longest_wait)
        await self._open()
        if self._closing.is_set():
            await self.close()
            return []
        return self._end_outage() if self._relapses <= _MOST_RELAPSES else []

    def _end_outage(self) -> list[Event]:
        told, self._told = self._told, set()
        return [Notice(f"{self.receiver.name} is back; listening again")] if told else []

    async def _failed(self, error: Exception) -> list[Event]:
        await self.receiver.close()
        if self._closing.is_set():
            return []
        if self.state == "listening":
            self._relapses += 1
            if time.monotonic() - self._opened_at > self._longest_wait:
                self._wait, self._relapses = self._first_wait, 0
                self._told.clear()
        self.state = "reconnecting"
        if self._told and not self._is_new_obstacle(error):
            return []
        self._told.add(str(error))
        return [Notice(f"{error}; trying again until it works", "warning")]

    def _is_new_obstacle(self, error: Exception) -> bool:
        """A device that has returned but stays busy, say, needs another remedy than patience."""
        return (
            self._wait == self._longest_wait
            and not isinstance(error, ConnectionLostError)
            and str(error) not in self._told
            and len(self._told) < _MOST_REASONS
        )
