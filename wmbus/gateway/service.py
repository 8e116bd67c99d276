"""The gateway: every source feeds every output, and none of them can stop another."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from types import TracebackType
from typing import Self

from wmbus.errors import DeviceError, Error
from wmbus.gateway.heard import HeardMeters
from wmbus.gateway.keyring import LiveKeys
from wmbus.gateway.output import Output
from wmbus.gateway.repeats import Repeats
from wmbus.gateway.reports import Reporter
from wmbus.gateway.selection import Selection
from wmbus.gateway.sources import Source, about
from wmbus.telegram import Telegram

log = logging.getLogger(__name__)

RESTART_S = 5.0
DLMS_SEGMENTS = frozenset(f"{ci:02X}" for ci in (*range(0x20), 0x7C, 0x7D))
Chore = Callable[[], Coroutine[None, None, None]]


class Gateway:
    """Inside `async with`: add outputs and sources, then `run`. Leaving stops the outputs."""

    def __init__(self, keys: LiveKeys, selection: Selection) -> None:
        self.keys = keys
        self.sources: list[Source] = []
        self.outputs: list[Output] = []
        self.meters = HeardMeters()
        self.reporter = Reporter(self.sources, self.meters, selection)
        self.chores: list[Chore] = [keys.watch, self.reporter.run]
        """What runs beside the sources, for as long as they do."""
        self.opened = asyncio.Event()
        """Set once the first source has been tried."""
        self._selection = selection
        self._repeats = Repeats()
        self._failing: set[object] = set()
        self._stopped = asyncio.Event()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for output in reversed(self.outputs):
            try:
                await output.stop()
            except Exception:
                self.failed(output, type(output).__name__)

    async def add_output(self, output: Output) -> None:
        """Start an output. The last one added is the first to be stopped."""
        await output.start()
        self.outputs.append(output)

    async def run(self, duration_s: float | None = None) -> None:
        """Receive until `stop`, the end of all input, or the end of the duration."""
        receiving = asyncio.create_task(self._receive())
        receiving.add_done_callback(lambda _: self.stop())
        chores = [asyncio.create_task(self._keep_up(chore)) for chore in self.chores]
        if duration_s is not None:
            chores.append(asyncio.create_task(self._stop_after(duration_s)))
        try:
            await self._stopped.wait()
        finally:
            await _cancel({receiving, *chores})
            await asyncio.gather(*(s.close() for s in self.sources), return_exceptions=True)
        if not receiving.cancelled():
            receiving.result()

    def stop(self) -> None:
        """End the run. Nothing is delivered from here on."""
        self._stopped.set()

    def deliver(self, telegram: Telegram, *, polled: bool = False) -> bool:
        """Hand a telegram to the outputs that are due it. False if the run is over."""
        if self._stopped.is_set():
            return False
        if self._repeats.is_repeat(telegram):
            self.meters.add_repeat(telegram)
            return True
        ours = polled or self.is_ours(telegram)
        if not is_fragment(telegram):
            self.meters.add(telegram, ours=ours)
            self.reporter.note(telegram, ours=ours)
        if polled or self.admits(telegram):
            for output in self.outputs:
                try:
                    output.put(telegram, ours=ours)
                except Exception:
                    self.failed(output, type(output).__name__)
        return True

    async def drain(self) -> None:
        for output in self.outputs:
            try:
                await output.drain()
            except Exception:
                self.failed(output, type(output).__name__)

    def failed(self, part: object, name: str) -> None:
        """Report the exception being handled, once for each part."""
        if part not in self._failing:
            self._failing.add(part)
            log.exception("%s failed, the rest goes on; please report this", name)

    def admits(self, telegram: Telegram) -> bool:
        return self._selection.admits(telegram)

    def is_ours(self, telegram: Telegram) -> bool:
        """Whether the user has named this meter, by its id or by its key."""
        return self._selection.names(telegram) or self.keys.names(telegram)

    async def _receive(self) -> None:
        """Ends when every source has, and fails if one of them had to be given up."""
        errors = await asyncio.gather(*map(self._serve, self.sources))
        if error := next(filter(None, errors), None):
            raise error

    async def _serve(self, source: Source) -> Error | None:
        try:
            await self._open(source)
            await self._keep_up(lambda: source.feed(self), source.name)
        except Error as error:
            if len(self.sources) > 1:
                log.error("%s; going on without it", about(source.name, str(error)))
            return error
        return None

    async def _open(self, source: Source) -> None:
        try:
            await source.start()
        except DeviceError:
            # Otherwise the source goes on trying, and says so itself.
            if len(self.sources) == 1 and not source.may_come_later:
                raise
        except Error:
            raise
        except Exception:
            self.failed(source, source.name)
        finally:
            self.opened.set()

    async def _keep_up(self, chore: Chore, name: str = "a background task") -> None:
        """Run it to its end, and again after each fault that nobody foresaw."""
        while True:
            try:
                return await chore()
            except Exception:
                self.failed(chore, name)
            await asyncio.sleep(RESTART_S)

    async def _stop_after(self, seconds: float) -> None:
        # Finding out what kind of stick this is does not count as listening.
        await self.opened.wait()
        await asyncio.sleep(seconds)
        self.stop()


async def _cancel(tasks: set[asyncio.Task[None]]) -> None:
    """Again if need be: before Python 3.12, `wait_for` can swallow a cancellation."""
    while tasks:
        for task in tasks:
            task.cancel()
        _, tasks = await asyncio.wait(tasks, timeout=RESTART_S)


def is_fragment(telegram: Telegram) -> bool:
    """Whether this is only the start of a message, which comes out whole with its last frame."""
    return telegram.state == "waiting" and (telegram.ci is None or telegram.ci in DLMS_SEGMENTS)
