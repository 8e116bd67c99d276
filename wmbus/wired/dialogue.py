"""One turn with one meter: reset or select it, then ask, with the frame count bit alternating."""

import contextlib
from collections.abc import AsyncIterator

from wmbus.link.frame import SND_UD
from wmbus.wired import requests
from wmbus.wired.addresses import SELECTED, Target
from wmbus.wired.errors import BusError, CollisionError, DamagedAnswerError, NoAnswerError
from wmbus.wired.requests import REQ_SKE, REQ_UD1, REQ_UD2, SND_NKE, request
from wmbus.wired.session import ACK, DATA, STATUS, Question, Session


class Dialogue:
    def __init__(self, session: Session, target: Target) -> None:
        self.target = target
        self._session = session
        self._address = target if isinstance(target, int) else SELECTED
        # A meter keeps one bit for what it is sent, and one for what it is asked.
        self._sending_bit = self._asking_bit = True
        self.ignored_reset = False
        self._was_asked = False

    async def begin(self, *, once: bool = False) -> None:
        """Either frame also makes the meter start its answer from the first telegram."""
        if isinstance(self.target, int):
            if self.target == SELECTED:
                return  # a reset would drop the selection that somebody has made
            frame = request(SND_NKE, self.target)
        else:
            frame = requests.selection(self.target)
        await self._session.ask(Question(frame, self.target), once=once)

    async def end(self) -> None:
        if not isinstance(self.target, int):
            with contextlib.suppress(BusError):  # the next selection would deselect it as well
                await self._session.ask(Question(request(SND_NKE, SELECTED), SELECTED), once=True)

    async def request_data(self, *, once: bool = False) -> bytes:
        return await self._request(REQ_UD2, (DATA,), once=once)

    async def request_alarm(self) -> bytes:
        return await self._request(REQ_UD1, (DATA, ACK))

    async def request_status(self) -> bytes:
        return await self._ask(request(REQ_SKE, self._address), (STATUS,))

    async def send(self, body: bytes) -> None:
        await self._ask(request(SND_UD, self._address, body, frame_count=self._sending_bit), (ACK,))
        self._sending_bit = not self._sending_bit

    async def _request(
        self, control: int, answers: tuple[str, ...], *, once: bool = False
    ) -> bytes:
        frame = request(control, self._address, frame_count=self._asking_bit)
        answer = await self._ask(frame, answers, once=once)
        self._asking_bit = not self._asking_bit
        return answer

    async def _ask(self, frame: bytes, answers: tuple[str, ...], *, once: bool = False) -> bytes:
        question = Question(frame, self.target, answers)
        if self.ignored_reset and not self._was_asked:
            # Most likely nobody is there, so silence is not worth a second round of retries.
            self._was_asked = True
            with contextlib.suppress(CollisionError, DamagedAnswerError):
                return await self._session.ask(question, once=True)
        return await self._session.ask(question, once=once)

    @contextlib.asynccontextmanager
    async def held(self) -> AsyncIterator["Dialogue"]:
        """Begin and end around a block."""
        try:
            await self.begin()
        except NoAnswerError:
            if not isinstance(self.target, int):
                raise
            self.ignored_reset = True  # some meters never acknowledge one
        yield self
        await self.end()
