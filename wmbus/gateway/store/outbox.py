"""Messages that the broker has not acknowledged yet, in order.

They start in memory, from where a live broker gets them at once. Those still there at the store's
next commit move to its file. So a healthy gateway writes none, and a failed disk holds up none.
"""

import asyncio
import itertools
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from wmbus.gateway.store.waiting import wait_for

logger = logging.getLogger(__name__)

IN_MEMORY = 10_000
PAGE = 500
LONG_QUEUE = 200
REPORT_SECONDS = 60
STALLED_SECONDS = 3


class Message(NamedTuple):
    number: int
    topic: str
    payload: str
    retain: bool


class Losses:
    """Counts what a full queue drops, and says so at once and then once a minute."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._count = self._reported = 0
        self._next_report = 0.0

    def add(self, count: int = 1) -> None:
        self._count += count
        if time.monotonic() >= self._next_report:
            self.report()

    def report(self) -> None:
        if self._count > self._reported:
            logger.warning("%s (%d so far)", self._text, self._count)
            self._reported = self._count
            self._next_report = time.monotonic() + REPORT_SECONDS


class Outbox:
    """Numbers up to `done` are delivered or given up, up to `saved` in the file, the rest here."""

    def __init__(
        self,
        done: int = 0,
        saved: int = 0,
        load: Callable[[int], Awaitable[list[Message]]] | None = None,
        changed: Callable[[], None] = lambda: None,
    ) -> None:
        self.done = done
        self.saved = self.last = saved
        self.unsaved: deque[Message] = deque()
        self.added = asyncio.Event()
        self._flowing = False
        self._stalled_at: int | None = None
        self._room = asyncio.Event()
        self._load = load
        self._changed = changed
        remedy = "" if load else "; use --db to keep them"
        self.losses = Losses(f"the MQTT queue is full, so its oldest messages are dropped{remedy}")

    @property
    def waiting(self) -> int:
        return max(0, self.saved - self.done) + len(self.unsaved)

    def add(self, topic: str, payload: str, retain: bool) -> None:
        self.last += 1
        self.unsaved.append(Message(self.last, topic, payload, retain))
        if len(self.unsaved) > IN_MEMORY:
            self.unsaved.popleft()
            self.losses.add()
        self.added.set()
        self._changed()

    def set_flowing(self, flowing: bool) -> None:
        """Whether a broker is taking messages, or may be about to."""
        self._flowing = flowing
        self._room.set()

    async def drain(self) -> None:
        """Let the broker catch up with input that can wait. A dead broker holds up nothing.

        One that hangs takes a minute to be known for dead, so it is not waited for either.
        """
        while self._flowing and self.waiting > LONG_QUEUE and self.done != self._stalled_at:
            done = self.done
            self._room.clear()
            if not await wait_for(self._room, STALLED_SECONDS):
                self._stalled_at = done

    def has_more(self, number: int) -> bool:
        return bool(self.unsaved) and self.unsaved[-1].number > number

    async def after(self, number: int) -> list[Message]:
        """The next messages, if there are any."""
        number = max(number, self.done)
        while self._load and number < (saved := self.saved):
            if messages := await self._load(number):
                return messages
            number = saved
        skipped = max(0, number + 1 - self.unsaved[0].number) if self.unsaved else 0
        return list(itertools.islice(self.unsaved, skipped, skipped + PAGE))

    def mark_done(self, number: int) -> None:
        if self.done < min(number, self.saved):
            self._changed()
        self.done = max(self.done, number)
        self._forget(number)
        if self.waiting <= LONG_QUEUE // 2:
            self._room.set()

    def mark_saved(self, number: int, limit: int) -> None:
        self.saved = number
        self._forget(number)
        if (excess := self.saved - self.done - limit) > 0:
            self.losses.add(excess)
            self.mark_done(self.done + excess)
        elif self.done >= number:
            self._changed()  # Delivered while they were being written.

    def _forget(self, number: int) -> None:
        while self.unsaved and self.unsaved[0].number <= number:
            self.unsaved.popleft()
