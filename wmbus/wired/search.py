"""Finding the meters on a bus: address by address, or by narrowing a wildcard selection."""

import string
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager

import msgspec

from wmbus.decoder import Decoder
from wmbus.link.address import Address, parse_id_first
from wmbus.link.media import MEDIA
from wmbus.telegram import Telegram
from wmbus.wired.addresses import ANY, ANY_DIGIT, PRIMARY_ADDRESSES, Secondary, Target
from wmbus.wired.answers import more_fragments
from wmbus.wired.dialogue import Dialogue
from wmbus.wired.errors import CollisionError, DamagedAnswerError, NoAnswerError
from wmbus.wired.session import LONG_HEADER_CI, Session

Progress = Callable[[float], object]
Turn = Callable[[], AbstractAsyncContextManager[None]]
GARBLED = (CollisionError, DamagedAnswerError)
RARE_DIGITS = "ABCDE"
# On a bus that garbles everything, every one of 10^8 ids would look like several meters.
MAX_CLASHES = 16


class Found(msgspec.Struct, frozen=True):
    """What a scan found. Where `problem` is set, something answered but did not tell who it is."""

    primary_address: int | None
    address: Address | None
    problem: str | None = None


class Search:
    """One scan. It takes the bus for one question at a time, so that other calls get their turn."""

    def __init__(self, session: Session, turn: Turn, progress: Progress | None) -> None:
        self._session = session
        self._turn = turn
        self._progress = progress or (lambda done: None)
        self._seen: set[Found] = set()

    async def by_primary_address(self) -> AsyncIterator[Found]:
        for address in PRIMARY_ADDRESSES:
            async with self._turn():
                found = await self._look_at(address)
            self._progress((address + 1) / len(PRIMARY_ADDRESSES))
            if found:
                yield found

    async def by_secondary_address(self, meters: Secondary) -> AsyncIterator[Found]:
        async for found in self._narrow(meters, 0.0, 1.0, once=False):
            if found not in self._seen:
                self._seen.add(found)
                yield found
            if sum(seen.address is None for seen in self._seen) > MAX_CLASHES:
                raise DamagedAnswerError(
                    f"every answer on {self._session.line.name} is garbled; "
                    "check the baud rate, the parity (8E1) and the wiring"
                )
        self._progress(1.0)

    async def _look_at(self, address: int) -> Found | None:
        try:
            await Dialogue(self._session, address).begin(once=True)
        except NoAnswerError:
            return None
        except GARBLED:
            pass  # perhaps only noise, which a second look will tell
        try:
            return await self._identify(address, once=False)
        except (NoAnswerError, *GARBLED) as error:
            return Found(address, None, str(error))

    async def _narrow(
        self, meters: Secondary, start: float, share: float, *, once: bool
    ) -> AsyncIterator[Found]:
        """Every meter that matches. They stand for this `share` of the whole search."""
        self._progress(start)
        try:
            async with self._turn():
                found = await self._only_one(meters, once=once)
        except GARBLED:
            async for found in self._tell_apart(meters, start, share):
                yield found
        else:
            if found:
                yield found

    async def _tell_apart(
        self, meters: Secondary, start: float, share: float
    ) -> AsyncIterator[Found]:
        found: set[Found] = set()
        # A collision takes two. Short of that, an answer was lost, or an id is not decimal.
        for digits, once in ((string.digits, True), (string.digits + RARE_DIGITS, False)):
            choices = _narrower(meters, digits)
            for index, choice in enumerate(choices):
                part = share / len(choices)
                place = (start + index * part, part) if once else (start + share, 0.0)
                async for one in self._narrow(choice, *place, once=once):
                    found.add(one)
                    yield one
            if len(found) > 1 or any(one.problem for one in found):
                return
        if not found and ANY_DIGIT not in meters.id:
            yield Found(None, None, f"{meters} is several meters, or one whose answers are damaged")

    async def _only_one(self, meters: Secondary, *, once: bool) -> Found | None:
        """The meter that matches, or None. Raises one of `GARBLED` if it may not be alone.

        Answers that are sent in step can merge into a sound frame: that of one of the meters, or
        of a meter that does not exist. So the meter is called by its own id, which also moves its
        access number away from the others', and then all are asked again.
        """
        found = await self._identify(meters, once=once)
        if found and found.address is None:
            if ANY_DIGIT in meters.id:
                raise DamagedAnswerError("only a narrower selection can tell its id")
            return Found(found.primary_address, None, f"{meters} answers without its address")
        if found and found.address and ANY_DIGIT in meters.id:
            by_itself = meters._replace(id=found.address.id)
            for again in (by_itself, meters):
                if await self._identify(again, once=False) != found:
                    raise CollisionError(f"{meters} is several meters")
            for neighbour in _hidden_behind(found.address.id, meters):
                if await self._identify(neighbour, once=True):
                    raise CollisionError(f"{meters} is several meters")
        return found

    async def _identify(self, target: Target, *, once: bool) -> Found | None:
        dialogue = Dialogue(self._session, target)
        try:
            await dialogue.begin(once=once)
        except NoAnswerError:
            return None
        try:
            frame = await dialogue.request_data(once=isinstance(target, Secondary))
        except NoAnswerError as error:
            raise DamagedAnswerError("it acknowledges, but sends no data") from error
        # A decoder of its own, as a look at the header must not use up a message counter.
        telegram = Decoder().decode(frame, "wired")
        await dialogue.end()
        return Found(telegram.primary_address, telegram.address or _in_first_fragment(telegram))


def _narrower(meters: Secondary, digits: str) -> list[Secondary]:
    if ANY_DIGIT in meters.id:
        return [meters._replace(id=meters.id.replace(ANY_DIGIT, digit, 1)) for digit in digits]
    if meters.device_type == ANY:  # a meter for heat and water can be two slaves of one id
        return [meters._replace(device_type=device_type) for device_type in MEDIA]
    return []


def _hidden_behind(meter_id: str, meters: Secondary) -> list[Secondary]:
    """The neighbours in its batch, whose answers are most alike, that a meter could drown out.

    On the wire a 0 wins over a 1, so those are the ones whose last digit has all of its 1 bits.
    """
    last = int(meter_id[-1], 16)
    digits = [digit for digit in range(last + 1, 10) if digit & last == last]
    ids = [f"{meter_id[:-1]}{digit}" for digit in digits if meters.id.endswith(ANY_DIGIT)]
    return [meters._replace(id=neighbour) for neighbour in ids]


def _in_first_fragment(telegram: Telegram) -> Address | None:
    data = telegram.layers.parts[0].data if telegram.layers and more_fragments(telegram) else b""
    return parse_id_first(data[1:9]) if data[:1] == LONG_HEADER_CI and len(data) > 8 else None
