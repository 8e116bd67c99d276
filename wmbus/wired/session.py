"""One request and its answer, repeated until the answer is good or the tries are used up."""

import asyncio
from typing import NamedTuple

from wmbus.link import wired
from wmbus.link.frame import Link
from wmbus.wired.addresses import ANY_METER, SELECTED, Secondary, Target, describe
from wmbus.wired.errors import (
    BusError,
    CollisionError,
    ConnectionLostError,
    DamagedAnswerError,
    NoAnswerError,
)
from wmbus.wired.line import Line
from wmbus.wired.parser import MAX_FRAME_SIZE, STARTS, WrongByteError, first_frame
from wmbus.wired.requests import FROM_MASTER

ACK, DATA, STATUS = "ACK", "RSP-UD", "RSP-SKE"
COLLISION_SIGNAL = 0xA5
LONG_HEADER_CI = b"\x72"
# Converters and meters that switch their transmitter can put a false byte before an answer.
MAX_LEADING_NOISE = 2
# A bus that never falls silent must not hold us for ever.
MAX_UNWANTED_FRAMES = 8
MAX_DISCARDED = 4 * MAX_FRAME_SIZE
RECONNECT_PAUSE_S = 0.5
NOISE_REMEDY = "check the wiring, the parity (8E1), and that no two meters share the address"
LATE_REMEDY = "it may answer an earlier request, so try a longer --timeout, and check the address"


class Question(NamedTuple):
    frame: bytes
    target: Target
    answers: tuple[str, ...] = (ACK,)
    """The kinds of message that answer it."""


class Session:
    """A repeat is the very same frame, so its frame count bit tells a meter to repeat too."""

    def __init__(self, line: Line, retries: int) -> None:
        self.line = line
        self._retries = retries
        self._unread = b""
        # Each try that ran out of time may yet be answered, with a twin of the answer that we took.
        self._straggler_s = 0.0
        self._twins: list[bytes] = []
        self._timeouts = 0

    async def ask(self, question: Question, *, once: bool = False) -> bytes:
        """The answering frame. With `once`, only a lost connection is a reason to try again."""
        failure: BusError | None = None
        twins, self._twins, self._timeouts = self._twins, [], 0
        for _ in range(1 + self._retries):
            try:
                answer = await self._try(question, twins)
            except ConnectionLostError as error:
                await self.line.close()
                if isinstance(failure, ConnectionLostError):
                    await asyncio.sleep(RECONNECT_PAUSE_S)
                failure = ConnectionLostError(_with_remedy(error))
            except BusError as error:
                if once:
                    raise
                # Garbage says more about the cause than the silence after it.
                heard = isinstance(failure, CollisionError | DamagedAnswerError)
                failure = failure if heard and isinstance(error, NoAnswerError) else error
            else:
                if self._timeouts:
                    self._straggler_s = self._wait_for(question)
                    self._twins = [answer] * self._timeouts if len(answer) > 1 else []
                return answer
        assert failure is not None
        raise failure

    async def tell(self, frame: bytes) -> None:
        """Send what nobody answers, and leave the meters time to act on it."""
        await self._send(frame)
        await asyncio.sleep(self.line.answer_s(len(frame), long_answer=False))

    def _wait_for(self, question: Question) -> float:
        return self.line.answer_s(len(question.frame), long_answer=DATA in question.answers)

    async def _try(self, question: Question, twins: list[bytes]) -> bytes:
        await self._send(question.frame)
        try:
            return await self._answer(question, twins)
        except asyncio.CancelledError:
            self._straggler_s = self._wait_for(question)
            raise

    async def _send(self, frame: bytes) -> None:
        if self.line.is_open:
            try:
                await self._discard(self._straggler_s)
            except ConnectionLostError:  # converters hang up on a connection that is idle
                await self.line.close()
        if not self.line.is_open:
            await self.line.open()
            await self._discard(self.line.idle_s)
        self._straggler_s = 0.0
        await self.line.write(frame)

    async def _discard(self, wait: float) -> int:
        """Throw away what has come and what keeps coming. Returns how many bytes that was."""
        count, self._unread = len(self._unread), b""
        while count < MAX_DISCARDED and (data := await self.line.read(wait)):
            count, wait = count + len(data), self.line.pause_s
        return count

    async def _answer(self, question: Question, twins: list[bytes]) -> bytes:
        objection = None
        for _ in range(MAX_UNWANTED_FRAMES):
            frame = await self._next_frame(question.target, self._wait_for(question))
            if frame is None:
                self._timeouts += 1
                break
            if frame in twins:
                twins.remove(frame)
                continue
            link = wired.parse(frame)
            if link.control is not None and link.control & FROM_MASTER:  # the converter's echo
                continue
            objection = _objection(question, link)
            if objection is None:
                await self._check_alone(question.target, frame)
                return frame
        if objection:
            raise _damaged(question.target, objection, LATE_REMEDY)
        raise NoAnswerError(
            f"no answer from {describe(question.target)} on {self.line.name}; check the address "
            f"(`wmbus wired scan`), the baud rate ({self.line.baud}), the wiring and the bus power"
        )

    async def _next_frame(self, target: Target, wait: float) -> bytes | None:
        noise = 0
        while True:
            try:
                frame = first_frame(self._unread)
            except WrongByteError as error:
                if noise < MAX_LEADING_NOISE and self._unread[0] not in (*STARTS, COLLISION_SIGNAL):
                    noise, self._unread = noise + 1, self._unread[1:]
                    continue
                # Answers on top of each other spoil the start, or outlast the length they give.
                size = await self._discard(self.line.pause_s)
                overlaid = error.size is None or size > error.size
                raise (_collision(target) if overlaid else _damaged(target, str(error))) from None
            if frame is not None:
                self._unread = self._unread[len(frame) :]
                return frame
            data = await self.line.read(self.line.pause_s if self._unread else wait)
            if not data:
                break
            self._unread += data
        if self._unread:
            raise _damaged(target, "it broke off")
        if noise:
            raise _collision(target)
        return None

    async def _check_alone(self, target: Target, frame: bytes) -> None:
        """Wait out the pause that the bus needs anyway, and listen for a second answer in it."""
        more = self._unread or await self.line.read(self.line.idle_s)
        if len(frame) == 1:
            second = any(byte not in (0x00, 0xFF) for byte in more)
        else:
            second = more[:1] == frame[:1] and not more.startswith(frame[: len(more)])
        if more:
            await self._discard(self.line.pause_s)
        if second:
            raise _collision(target)


def _objection(question: Question, link: Link) -> str | None:
    """Why a sound frame is not the answer. It may be a late one to an earlier question."""
    target = question.target
    if link.message not in question.answers or (link.message == DATA and not link.body):
        return f"it is {link.message or 'an unknown message'}, not {question.answers[0]}"
    if isinstance(target, int):
        if target not in (SELECTED, ANY_METER) and link.primary_address not in (None, target):
            return f"it came from address {link.primary_address}"
    elif link.body[:1] == LONG_HEADER_CI and len(link.body) > 8:
        sender = Secondary.parse(link.body[1:9])
        if not target.matches_id(sender.id):
            return f"it came from meter {sender.id}"
    return None


def _damaged(target: Target, problem: str, remedy: str = NOISE_REMEDY) -> DamagedAnswerError:
    return DamagedAnswerError(f"damaged answer from {describe(target)}: {problem}; {remedy}")


def _collision(target: Target) -> CollisionError:
    return CollisionError(
        f"collision at {describe(target)}: several meters answer at once, or the baud rate is "
        "wrong; `wmbus wired scan --secondary` lists the meters, which you can then read by id"
    )


def _with_remedy(error: ConnectionLostError) -> str:
    remedy = "check the converter's power and cable, and that no other master is using it"
    return str(error) if ". " in str(error) else f"{error}; {remedy}"
