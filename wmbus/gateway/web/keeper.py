"""Where the page's questions about the past go: to the store, or to memory, and off the loop."""

import asyncio
import datetime
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from wmbus.errors import Error
from wmbus.gateway.store.past import Past
from wmbus.gateway.web.demo_past import demo_meter, invent
from wmbus.gateway.web.scratch import Scratch
from wmbus.link.address import Address
from wmbus.telegram import Telegram

Result = TypeVar("Result")

MOST_WAITING = 32
LONGEST_QUERY_S = 60
MOST_PENDING = 5000


class BusyError(Error):
    """Too many are asking at once."""


def politely(items: Iterable[Result], every: int) -> Iterator[Result]:
    """Offer the interpreter lock now and then: reception would wait 5 ms for it at each step."""
    for count, item in enumerate(items):
        if count % every == 0:
            time.sleep(0)
        yield item


class Keeper:
    """One thread does all the work, so that the page can never take more than one core."""

    def __init__(self, store: Path | None, zone: datetime.tzinfo | None, *, demo: bool) -> None:
        self.store = store
        self._zone = zone
        self._demo = demo
        self._started = datetime.datetime.now(datetime.UTC)
        self._invented: set[Address] = set()
        self._pending: deque[tuple[Telegram, bool]] = deque()
        self._flushing: Future[None] | None = None
        self._waiting = 0
        self._stopped = threading.Event()
        self._thread = ThreadPoolExecutor(1, "wmbus-web")

    def is_invented(self, address: Address) -> bool:
        return self._demo and demo_meter(address) is not None

    def put(self, telegram: Telegram, address: Address, *, ours: bool) -> None:
        room = MOST_PENDING if ours else MOST_PENDING // 2
        if self._is_in_memory(address) and len(self._pending) < room:
            self._pending.append((telegram, ours))

    def flush(self) -> None:
        """Start moving what was put into memory's archive. Raises what the last move met."""
        if self._pending and (not self._flushing or self._flushing.done()):
            earlier, self._flushing = self._flushing, self._thread.submit(self._take_pending)
            if earlier:
                earlier.result()

    async def ask(self, address: Address | None, question: Callable[[Past], Result]) -> Result:
        """Put the question to the archive that has this meter's past; without one, to the store."""
        return await self.run(lambda: self._answer(address, question))

    async def run(self, job: Callable[[], Result]) -> Result:
        if self._waiting >= MOST_WAITING:
            raise BusyError("the gateway is busy with other requests; try again in a moment")
        self._waiting += 1
        try:
            return await self._submit(job)
        finally:
            self._waiting -= 1

    async def close(self) -> None:
        self._stopped.set()
        await self._submit(lambda: self._scratch.close())
        self._thread.shutdown()

    def _submit(self, job: Callable[[], Result]) -> asyncio.Future[Result]:
        return asyncio.wrap_future(self._thread.submit(job))

    def _is_in_memory(self, address: Address) -> bool:
        return not self.store or self.is_invented(address)

    @cached_property
    def _scratch(self) -> Scratch:
        return Scratch()

    def _take_pending(self) -> None:
        if count := len(self._pending):
            self._scratch.add(self._pending.popleft() for _ in range(count))

    def _answer(self, address: Address | None, question: Callable[[Past], Result]) -> Result:
        deadline = time.monotonic() + LONGEST_QUERY_S
        if self.store and not (address and self.is_invented(address)):
            with Past(self.store) as past:
                past.give_up_when(deadline, self._stopped)
                return question(past)
        self._take_pending()
        meter = demo_meter(address) if self._demo and address else None
        if meter and meter.address not in self._invented:
            self._invented.add(meter.address)
            invented = politely(invent(meter, self._started, self._zone), 1)
            self._scratch.add((telegram, True) for telegram in invented)
        self._scratch.give_up_when(deadline, self._stopped)
        return question(self._scratch)
