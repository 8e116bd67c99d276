"""The base of receivers whose events come from tasks, callbacks or a thread of their own."""

import asyncio
from collections.abc import Iterable

from msgspec.structs import replace

from dongles.errors import ConnectionLostError
from dongles.events import Event, Frame, Notice
from dongles.receiver import Receiver
from dongles.text.stream import WarningLimit

EVENT_LIMIT = 10_000


class InboxReceiver(Receiver):
    """Holds events until `read` takes them, and then says why no more will come."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._events: list[Event] = []
        self._changed = asyncio.Event()
        self._end: Exception | None = ConnectionLostError(f"{name} is not open")
        self._dropped = 0
        self._warnings = WarningLimit()

    async def read(self) -> list[Event]:
        while not self._events:
            if self._end:
                raise self._end.with_traceback(None)
            self._changed = asyncio.Event()
            await self._changed.wait()
        events, self._events = self._events, []
        if self._dropped:
            events.append(Notice(f"{self._dropped} frames came too fast to be read", "warning"))
            self._dropped = 0
        return events

    def _begin(self) -> None:
        self._end = None

    def _deliver(self, events: Iterable[Event]) -> None:
        for event in self._warnings.thin_out(events):
            if len(self._events) < EVENT_LIMIT:
                self._events.append(heard_now(event))
            else:
                self._dropped += 1
        self._changed.set()

    def _finish(self, reason: Exception) -> None:
        self._end = self._end or reason
        self._changed.set()


def heard_now(event: Event) -> Event:
    """For live input our own clock is the better one: a bridge's may be unset or in any zone."""
    return replace(event, time=None) if isinstance(event, Frame) else event
