"""`wmbus.listen`: the gateway as a loop over telegrams."""

import asyncio
import concurrent.futures
import logging
import os
import sys
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence

from dongles import parse_modes
from wmbus.durations import parse_duration
from wmbus.errors import KeyFormatError, UsageError
from wmbus.gateway.assembly import open_gateway
from wmbus.gateway.config import Config, pair_up
from wmbus.gateway.keyring import LiveKeys
from wmbus.gateway.output import Output
from wmbus.gateway.service import is_fragment
from wmbus.gateway.sources import our_errors
from wmbus.keys.ring import KeyRing, Keys, as_key_ring, parse_key
from wmbus.keys.spelling import resembles_key
from wmbus.keys.watch import KeyWatcher
from wmbus.telegram import Telegram

log = logging.getLogger(__name__)

MOST_WAITING = 5000
BATCH = 100
PathLike = str | os.PathLike[str]


def listen(
    device: PathLike | Sequence[PathLike],
    mode: str | Sequence[str] | None = None,
    keys: Keys | os.PathLike[str] = None,
    *,
    dongle: str | Sequence[str] | None = None,
    meters: Iterable[str | int] | str | int = (),
    models: PathLike | None = None,
    count: int | None = None,
    duration: float | str | None = None,
) -> "Listener":
    """The telegrams that one or more receivers hear, for `for` and for `async for`.

    `keys` is what `Decoder` takes, or the path of key files, which are then watched for changes.
    The device is opened when the loop starts, and closed when it is left.
    """
    if not (names := _several(device)):
        raise UsageError("name a device, such as /dev/ttyUSB1 or demo")
    if count is not None and count < 1:
        raise UsageError("count is at least 1")
    config = Config(
        devices=pair_up(names, _several(mode), _several(dongle)),
        meters=[meters] if isinstance(meters, str | int) else list(meters),
        models=None if models is None else os.fspath(models),
    )
    with our_errors():
        for each in _several(mode):
            parse_modes(each)
    seconds = None if duration is None else parse_duration(duration)
    given, files = _split_keys(keys)
    return Listener(lambda: _Run(config, LiveKeys(given, files), count, seconds))


class Listener:
    """Each loop over it opens the devices anew."""

    def __init__(self, start: Callable[[], "_Run"]) -> None:
        self._start = start

    def __iter__(self) -> Iterator[Telegram]:
        run = self._start()
        try:
            while batch := run.take().result():
                yield from batch
        finally:
            run.close()

    def __aiter__(self) -> AsyncIterator[Telegram]:
        return _AsyncTelegrams(self._start())


class _AsyncTelegrams:
    """Not an async generator: after a `break`, that would keep the port open a while longer."""

    def __init__(self, run: "_Run") -> None:
        self._run = run
        self._batch: deque[Telegram] = deque()

    def __aiter__(self) -> "_AsyncTelegrams":
        return self

    async def __anext__(self) -> Telegram:
        try:
            if not self._batch and not self._run.closed:
                self._batch += await asyncio.wrap_future(self._run.take())
            if not self._batch:
                raise StopAsyncIteration
        except BaseException:
            self._run.close()
            raise
        return self._batch.popleft()

    async def aclose(self) -> None:
        self._batch.clear()
        await asyncio.to_thread(self._run.close)

    def __del__(self) -> None:
        self._run.close()


class _Run(Output):
    """A gateway in a thread of its own, so that a slow loop body never holds up reception."""

    def __init__(
        self, config: Config, keys: LiveKeys, count: int | None, duration_s: float | None
    ) -> None:
        self.closed = False
        self._left = count
        self._dropped = 0
        self._waiting: deque[Telegram] = deque()
        self._arrived, self._taken = asyncio.Event(), asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._serving = self._loop.create_task(self._serve(config, keys, duration_s))
        self._serving.add_done_callback(lambda _: self._arrived.set())
        self._closing = self._loop.create_future()
        self._thread = threading.Thread(target=self._main, name="wmbus.listen", daemon=True)
        self._thread.start()

    def take(self) -> concurrent.futures.Future[list[Telegram]]:
        """The next telegrams; none at the end, or else the error that ended it."""
        return asyncio.run_coroutine_threadsafe(self._take(), self._loop)

    def close(self) -> None:
        """Let go of the devices. At the interpreter's exit the thread no longer runs."""
        if not self.closed and not sys.is_finalizing():
            self.closed = True
            self._loop.call_soon_threadsafe(self._closing.set_result, None)
            if threading.current_thread() is not self._thread:
                self._thread.join()

    async def start(self) -> None:
        pass

    def put(self, telegram: Telegram, *, ours: bool) -> None:
        if is_fragment(telegram):
            return
        if len(self._waiting) >= MOST_WAITING:
            self._waiting.popleft()
            self._dropped += 1
        self._waiting.append(telegram)
        self._arrived.set()
        if self._left is not None:
            self._left -= 1
            if not self._left:
                self._gateway.stop()

    async def drain(self) -> None:
        while len(self._waiting) >= BATCH:
            self._taken.clear()
            await self._taken.wait()

    async def stop(self) -> None:
        pass

    def _main(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._until_closed())

    async def _until_closed(self) -> None:
        await self._closing
        self._serving.cancel()
        await asyncio.gather(self._serving, return_exceptions=True)

    async def _serve(self, config: Config, keys: LiveKeys, duration_s: float | None) -> None:
        async with open_gateway(config, keys) as self._gateway:
            await self._gateway.add_output(self)
            await self._gateway.run(duration_s)

    async def _take(self) -> list[Telegram]:
        while not self._waiting and not self._serving.done():
            self._arrived.clear()
            await self._arrived.wait()
        if dropped := self._dropped:
            self._dropped = 0
            log.warning("the loop is slower than the meters; dropped %d telegrams", dropped)
        if not self._waiting:
            self._serving.result()
        self._taken.set()
        return [self._waiting.popleft() for _ in range(min(len(self._waiting), BATCH))]


def _several(value: PathLike | Sequence[PathLike] | None) -> list[str]:
    if value is None:
        return []
    values = [value] if isinstance(value, str | os.PathLike) else value
    return [os.fspath(each) for each in values]


def _split_keys(keys: Keys | os.PathLike[str]) -> tuple[KeyRing, KeyWatcher | None]:
    if isinstance(keys, os.PathLike) or (isinstance(keys, str) and not _is_meant_as_key(keys)):
        return KeyRing(), KeyWatcher(keys)
    return as_key_ring(keys), None


def _is_meant_as_key(text: str) -> bool:
    try:
        parse_key(text)
    except KeyFormatError:
        return resembles_key(text) and not os.path.exists(text)  # noqa: PTH110 (never raises)
    return True
