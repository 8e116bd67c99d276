"""Where the gateway's telegrams come from, and how each of those places is doing."""

import contextlib
import datetime
import logging
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Protocol

import msgspec

from dongles import DongleError, Frame, Notice, Receiver, Supervisor
from dongles.errors import SettingError
from wmbus.decoder import Decoder
from wmbus.errors import DeviceError, UsageError
from wmbus.telegram import Radio, Telegram

if TYPE_CHECKING:
    from wmbus.wired.poller import Poller

log = logging.getLogger(__name__)

RATE_MINUTES = 5
NOTICE_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "damaged": logging.DEBUG}


class Status(msgspec.Struct, frozen=True):
    """How a source is doing now. The counts are since the start, and include repeats."""

    name: str
    state: str
    kind: str | None
    modes: tuple[str, ...]
    frames: int
    frames_per_minute: float
    damaged: int
    reconnects: int


class Sink(Protocol):
    """What a source needs of the gateway."""

    def deliver(self, telegram: Telegram, *, polled: bool = False) -> bool: ...

    async def drain(self) -> None: ...

    def failed(self, part: object, name: str) -> None: ...


class Source(ABC):
    """Something that gives telegrams until it is cancelled or its input ends."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.may_come_later = False
        """Whether to wait for it even as the only source, as for a broker that is starting."""
        self.frames = 0
        self.damaged = 0
        self._started = self._last_heard = time.monotonic()
        self._minutes: deque[list[int]] = deque(maxlen=RATE_MINUTES)

    @abstractmethod
    async def start(self) -> None:
        """Open it, or raise `wmbus.Error`. `feed` keeps trying after a `DeviceError`."""

    @abstractmethod
    async def feed(self, sink: Sink) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    def status(self) -> Status: ...

    @property
    def silent_s(self) -> float:
        """How long ago its last whole frame came, or else the start."""
        return time.monotonic() - self._last_heard

    def _count(self, *, damaged: bool) -> None:
        now = time.monotonic()
        self.frames += 1
        self.damaged += damaged
        if not damaged:
            self._last_heard = now
        minute = int(now - self._started) // 60
        if not self._minutes or self._minutes[-1][0] != minute:
            self._minutes.append([minute, 0])
        self._minutes[-1][1] += 1

    def _status(
        self, state: str, kind: str | None, modes: tuple[str, ...], reconnects: int
    ) -> Status:
        minutes = (time.monotonic() - self._started) / 60
        first = max(int(minutes) - RATE_MINUTES + 1, 0)
        recent = sum(frames for minute, frames in self._minutes if minute >= first)
        rate = round(recent / max(minutes - first, 1), 1)
        return Status(self.name, state, kind, modes, self.frames, rate, self.damaged, reconnects)


class ReceiverSource(Source):
    """A supervised receiver, whose frames go through the decoder."""

    def __init__(self, receiver: Receiver, decoder: Decoder) -> None:
        super().__init__(receiver.name)
        self.receiver = receiver
        self.before_decoding: Callable[[bytes, str, datetime.datetime, Radio], None] | None = None
        self.when_handled: Callable[[Frame], None] | None = None
        self._decoder = decoder
        self._supervisor = Supervisor(receiver)

    async def start(self) -> None:
        with our_errors():
            await self._supervisor.start()

    async def feed(self, sink: Sink) -> None:
        async for event in self._supervisor.events():
            if isinstance(event, Notice):
                self._tell(event)
            elif not self._handle(event, sink):
                return
            if self.receiver.can_wait:
                await sink.drain()

    async def close(self) -> None:
        await self._supervisor.close()

    def status(self) -> Status:
        receiver, supervisor = self.receiver, self._supervisor
        return self._status(supervisor.state, receiver.kind, receiver.modes, supervisor.reconnects)

    def _handle(self, frame: Frame, sink: Sink) -> bool:
        """False once the run is over. It has no `await`, so the store never commits half of it."""
        heard = frame.time or datetime.datetime.now(datetime.UTC)
        radio = Radio(frame.receiver or self.name, frame.mode, frame.rssi_dbm)
        try:
            if self.before_decoding:
                self.before_decoding(frame.data, frame.framing, heard, radio)
            telegram = self._decoder.decode(frame.data, frame.framing, time=heard, radio=radio)
            self._count(damaged=telegram.state == "damaged")
            if not sink.deliver(telegram):
                return False
        except Exception:  # One frame, whatever is in it, must not cost the next.
            sink.failed(self._decoder, "decoding a frame")
        if self.when_handled:
            self.when_handled(frame)
        return True

    def _tell(self, notice: Notice) -> None:
        if notice.kind == "damaged":
            self._count(damaged=True)
        log.log(NOTICE_LEVELS[notice.kind], "%s", about(self.name, notice.text))


class PolledSource(Source):
    """A wired bus. Its poller decodes, as only an open answer tells whether more follows."""

    def __init__(self, poller: "Poller") -> None:
        super().__init__(poller.name)
        self._poller = poller

    async def start(self) -> None:
        await self._poller.start()

    async def feed(self, sink: Sink) -> None:
        async for telegram in self._poller.telegrams():
            self._count(damaged=telegram.state == "damaged")
            sink.deliver(telegram, polled=True)

    async def close(self) -> None:
        await self._poller.close()

    def status(self) -> Status:
        return self._status(self._poller.state, "wired", (), self._poller.reconnects)


def about(name: str, text: str) -> str:
    """The text, with the name of its source in front unless it names it already."""
    return text if name in text else f"{name}: {text}"


@contextlib.contextmanager
def our_errors() -> Iterator[None]:
    """Turn a receiver's errors into the `wmbus.Error` family."""
    try:
        yield
    except SettingError as error:
        raise UsageError(str(error)) from error
    except DongleError as error:
        raise DeviceError(str(error)) from error
