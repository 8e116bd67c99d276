"""A serial stick as a `Receiver`: opens the port, finds the stick, tunes it and watches over it."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Sequence

from dongles.amber import MODES_169, Amber
from dongles.connection import Connection
from dongles.detect import STICKS, Attempt, candidates, detect
from dongles.errors import ConnectionLostError, DongleError, SettingError
from dongles.events import Event
from dongles.framing import SHORTEST_FRAME
from dongles.modes import Modes, parse_modes
from dongles.port import Port
from dongles.receiver import Receiver
from dongles.stick import MOST_EVENTS, NoAnswerError, Stick
from dongles.usb import likely_kind

_RESTART_TRIES = 10
_RESTART_WAIT = 0.5


class StickReceiver(Receiver):
    watchdog_s = 30.0
    """After so many seconds without a frame, the stick is asked whether it is alive."""

    def __init__(self, device: str, kind: str | None = None, modes: Modes | None = None) -> None:
        self._port = Port(device, STICKS[kind or "amb8465"].bauds[0])
        self.name = self._port.name
        self.kind = self._named_kind = kind
        self.modes = modes or ()
        self._wanted = modes
        self._found: Attempt | None = None
        self._connection: Connection | None = None
        self._stick: Stick | None = None
        self._events: deque[Event] = deque(maxlen=MOST_EVENTS)
        self._frames_heard = 0
        self._check_at = 0.0

    async def open(self) -> None:
        try:
            await self._connect()
            try:
                await self._start_listening()
            except ConnectionLostError:
                # An iU891A may restart, and leave the bus, when it is first tuned after power-up.
                if self.kind != "iu891a":
                    raise
                await self._connect(tries=_RESTART_TRIES)
                await self._start_listening()
        except BaseException:
            await self.close()
            raise
        self._check_at = time.monotonic() + self.watchdog_s

    async def _connect(self, tries: int = 1) -> None:
        await self.close()
        for _ in range(tries - 1):
            await asyncio.sleep(_RESTART_WAIT)
            with contextlib.suppress(DongleError):
                return await self._port.open()
        return await self._port.open()

    async def _start_listening(self) -> None:
        sticks = candidates(self._named_kind)
        likely = self._found
        if not (likely or self._named_kind) and (kind := likely_kind(self._port.path)) in sticks:
            likely = Attempt(kind)
        self._connection = connection = Connection(self._port, list(sticks.values()))
        if found := await detect(connection, sticks, likely):
            self._found = Attempt(found, baud=self._port.baud)
            self._adopt(connection, found, sticks[found])
            await self._tune(self._wanted)
        else:
            await self._listen_untuned(connection, sticks)

    def _adopt(self, connection: Connection, kind: str, stick: Stick) -> None:
        if isinstance(stick, Amber):
            kind = "amb3665" if stick.mode_codes is MODES_169 else "amb8465"
        self.kind, self._stick = kind, stick
        connection.sticks = [stick]

    async def _listen_untuned(self, connection: Connection, sticks: dict[str, Stick]) -> None:
        """Frames from a stick that takes no commands, as over a one-way link, beat none."""
        for kind, stick in sticks.items():
            if stick.recognised:
                stick.assume_defaults()
            if stick.recognised and stick.frames_heard:
                stick.warn(f"the {stick.title} does not answer, so its mode could not be set")
                await connection.try_baud(stick.bauds[0])
                self._adopt(connection, kind, stick)
                return
        if "://" in self.name:
            raise NoAnswerError(
                f"no stick answers on {self.name}. Set the server's serial port to the stick's "
                "speed, and check --dongle; a bridge that sends lines of text needs --dongle text"
            )
        if self._named_kind:
            raise NoAnswerError(
                f"no {STICKS[self._named_kind].title} answers on {self.name}. Check the port with "
                "`wmbus ports`, plug the stick in again, or leave out --dongle to detect its kind"
            )
        raise NoAnswerError(
            f"no stick answers on {self.name}. Check the port with `wmbus ports`, plug the "
            "stick in again, or name it with --dongle (and an unusual speed with DEVICE?baud=N)"
        )

    async def read(self) -> list[Event]:
        while not self._collect():
            connection, stick = self._opened()
            try:
                if not await connection.listen(self._collect, self._check_at - time.monotonic()):
                    await self._check(connection, stick)
            except ConnectionLostError:
                if not self._collect():  # First hand over what came before the loss.
                    raise
        events = list(self._events)
        self._events.clear()
        return events

    def _collect(self) -> bool:
        if self._stick:
            self._events += self._stick.take_events()
            if self._stick.frames_heard != self._frames_heard:
                self._frames_heard = self._stick.frames_heard
                self._check_at = time.monotonic() + self.watchdog_s
        return bool(self._events)

    async def _check(self, connection: Connection, stick: Stick) -> None:
        try:
            await connection.talk(stick, stick.check(self.modes or None))
        except (NoAnswerError, SettingError) as error:
            raise ConnectionLostError(f"the {stick.title} on {self.name} fell silent") from error
        self._check_at = time.monotonic() + self.watchdog_s

    async def tune(self, modes: Sequence[str]) -> None:
        wanted = parse_modes(modes)
        await self._tune(wanted)
        self._wanted = wanted

    async def _tune(self, modes: Modes | None) -> None:
        connection, stick = self._opened()
        before = stick.modes
        try:
            await connection.talk(stick, stick.tune(modes))
        except SettingError:
            if before and stick.modes != before:  # A refusal may have switched the radio off.
                await connection.talk(stick, stick.tune(before))
            raise
        self.modes = stick.modes

    async def transmit(self, frame: bytes) -> None:
        if len(frame) < SHORTEST_FRAME or frame[0] != len(frame) - 1:
            raise SettingError("a frame to transmit starts with its length and has no link CRCs")
        connection, stick = self._opened()
        await connection.talk(stick, stick.transmit(frame))

    async def close(self) -> None:
        self._collect()
        self._connection, self._stick, self._frames_heard = None, None, 0
        await self._port.close()  # which also ends the connection's reading task

    def _opened(self) -> tuple[Connection, Stick]:
        if self._connection is None or self._stick is None:
            raise ConnectionLostError(f"{self.name} is not open")
        return self._connection, self._stick
