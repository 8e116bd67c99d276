"""Joins an open port to the protocols that listen on it: their clock, and their conversations."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence

from dongles.errors import ConnectionLostError
from dongles.port import Port
from dongles.scanner import Silence
from dongles.stick import Dialogue, NoAnswerError, Request, Stick

# After so many more seconds without a byte, the next degree of silence is reached.
# USB bridges leave gaps of up to 40 ms inside a message.
_NEXT_SILENCE = {Silence.NONE: (0.06, Silence.PAUSE), Silence.PAUSE: (1.4, Silence.FINAL)}
_LONG_ANSWER_S = 4.0


class Connection:
    """The port is read only while somebody waits, so a slow reader needs no queue of ours."""

    def __init__(self, port: Port, sticks: Sequence[Stick]) -> None:
        self.port = port
        self.sticks = sticks
        """Each hears every byte. There are several until the kind of stick is known."""
        self._silence = Silence.FINAL
        self._reading: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()

    async def listen(self, until: Callable[[], object], wait: float) -> bool:
        """Feed the sticks until the condition holds, or for `wait` seconds at most."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + wait
        while not until():
            if self._reading and self._reading.done():
                self._reading.result()  # A lost port stays lost.
                self._reading = None
            if loop.time() >= deadline:
                return False
            # One task reads for all who wait, and outlives any that is cancelled.
            if self._reading is None:
                self._reading = loop.create_task(self._read())
                self._reading.add_done_callback(lambda done: done.cancelled() or done.exception())
            await asyncio.wait([self._reading], timeout=deadline - loop.time())
        return True

    async def ask(self, stick: Stick, request: Request) -> bytes | None:
        """The answer, or None if none came."""
        for _ in range(request.tries):
            await self.port.write(stick.ask(request))
            if request.answer is None:
                return b""
            await self.listen(lambda: stick.answer is not None, request.wait)
            if request.is_long:
                await self.listen(
                    lambda: stick.answer is not None or self._silence is Silence.FINAL,
                    _LONG_ANSWER_S,
                )
            if stick.answer is not None:
                return stick.answer
        return None

    async def talk(self, stick: Stick, dialogue: Dialogue) -> None:
        """Carry a dialogue through, or raise `NoAnswerError`."""
        async with self._turn:
            try:
                request = next(dialogue)
                while (answer := await self.ask(stick, request)) is not None or request.optional:
                    request = dialogue.send(answer or b"")
            except StopIteration:
                return
            finally:
                await self.take_leave(stick)
        raise NoAnswerError(
            f"the {stick.title} on {self.port.name} stopped answering. Plug it in again"
        )

    async def take_leave(self, stick: Stick) -> None:
        """Bring a stick back to listening after a dialogue that was broken off."""
        if stick.farewell:
            with contextlib.suppress(ConnectionLostError):
                await self.port.write(stick.ask(Request(stick.farewell)))

    async def try_baud(self, baud: int) -> None:
        """Change the speed, unless the user has named one."""
        if not self.port.baud_is_fixed:
            await self.port.set_baud(baud)

    async def _read(self) -> None:
        wait, silence = _NEXT_SILENCE.get(self._silence, (None, Silence.FINAL))
        try:
            data = await self.port.read(wait)
        except ConnectionLostError:
            self._feed(b"", Silence.FINAL)  # A whole frame may be waiting for just that.
            raise
        self._feed(data, Silence.NONE if data else silence)

    def _feed(self, data: bytes, silence: Silence) -> None:
        self._silence = silence
        for stick in self.sticks:
            stick.feed(data, silence)
