"""The bus master: everything that a program can ask of the meters on a wire."""

import asyncio
import contextlib
import datetime
from collections.abc import AsyncIterator
from typing import Self

from wmbus.decoder import Decoder
from wmbus.errors import UsageError
from wmbus.keys.ring import Keys
from wmbus.link import wired
from wmbus.link.frame import SND_UD
from wmbus.link.framing import as_bytes
from wmbus.telegram import Telegram
from wmbus.wired import requests
from wmbus.wired.addresses import (
    BROADCAST,
    PRIMARY_ADDRESSES,
    AddressLike,
    Secondary,
    Target,
    describe,
    parse_answering_target,
    parse_target,
)
from wmbus.wired.answers import Answer
from wmbus.wired.dialogue import Dialogue
from wmbus.wired.errors import CollisionError, DamagedAnswerError, NoAnswerError
from wmbus.wired.line import Line
from wmbus.wired.search import Found, Progress, Search
from wmbus.wired.session import Session
from wmbus.wired.settings import DEFAULT_BAUD, DEFAULT_RETRIES, check_line_settings


class Master:
    """The master of the bus behind a serial port, `socket://`, `rfc2217://` or `demo`.

    An address is a primary one (48), a meter's id ("12345678"), or a `wmbus.Address`. Calls from
    several tasks take turns. Give `keys`, or a `decoder` that has them.
    """

    def __init__(
        self,
        device: str,
        *,
        baud: int = DEFAULT_BAUD,
        keys: Keys = None,
        decoder: Decoder | None = None,
        timeout: float | None = None,
        retries: int = DEFAULT_RETRIES,
    ) -> None:
        check_line_settings(baud, timeout, retries)
        if keys is not None and decoder is not None:
            raise UsageError("give either keys or a decoder, not both")
        self._decoder = decoder or Decoder(keys)
        self._line: Line
        if device == "demo":
            from wmbus.wired.emulator import demo

            self._line = demo.DemoLine(baud)
            keys = self._decoder.keys.merged(demo.KEYS)
            self._decoder = Decoder(keys, models=self._decoder.reader.models)
        else:
            self._line = Line(str(device), baud, timeout)
        self._session = Session(self._line, retries)
        self._turn = asyncio.Lock()
        self._in_use = False

    @property
    def name(self) -> str:
        """The device as it was given, without any password."""
        return self._line.name

    @property
    def reconnects(self) -> int:
        return max(self._line.openings - 1, 0)

    async def open(self) -> None:
        """Connect, or raise `wmbus.DeviceError`. A connection lost later is made anew by itself."""
        await self._line.open()
        self._in_use = True

    async def close(self) -> None:
        self._in_use = False
        async with self._turn:  # a call that is under way would only connect again
            await self._line.close()

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def read_meter(self, address: AddressLike, *, application: int | None = None) -> Telegram:
        """The meter's whole answer, however many frames it takes (REQ-UD2).

        `application` first selects which data the meter sends. A missing or wrong key does not
        raise: it shows in the telegram's `state`.
        """
        code = None if application is None else _byte("application", application)
        async with self._talking_to(address) as meter:
            if code:
                await meter.send(bytes((requests.APPLICATION_RESET,)) + code)
            telegram = await self._whole_answer(meter, await meter.request_data())
            return await self._read_afresh(meter, telegram) if meter.ignored_reset else telegram

    async def read_alarm(self, address: AddressLike) -> Telegram | None:
        """The alarm that the meter has waiting, if any (REQ-UD1)."""
        async with self._talking_to(address) as meter:
            frame = await meter.request_alarm()
            return await self._whole_answer(meter, frame) if len(frame) > 1 else None

    async def has_alarm(self, address: AddressLike) -> bool:
        """Whether the meter's link status says that an alarm is waiting (REQ-SKE)."""
        async with self._talking_to(address) as meter:
            status = wired.parse(await meter.request_status())
        return bool((status.control or 0) & requests.ALARM_WAITING)

    async def ping(self, address: AddressLike) -> bool:
        """Whether a meter acknowledges a reset (SND-NKE) or its selection."""
        target = parse_answering_target(address)
        async with self._bus():
            return await self._ping(target)

    async def send_data(
        self, address: AddressLike, data: bytes | str = b"", *, ci: int = requests.DATA
    ) -> None:
        """Send records, or whatever `ci` announces (SND-UD). At 255 all meters act, silently."""
        body = _byte("ci", ci) + as_bytes(data, "the data")
        if len(body) > 1 + requests.MAX_DATA_SIZE:
            raise UsageError(f"a frame holds at most {requests.MAX_DATA_SIZE} bytes of data")
        if parse_target(address) == BROADCAST:
            async with self._bus():
                await self._session.tell(requests.request(requests.SND_NKE, BROADCAST))
                await self._session.tell(
                    requests.request(SND_UD, BROADCAST, body, frame_count=True)
                )
        else:
            async with self._talking_to(address) as meter:
                await meter.send(body)

    async def select_application(self, address: AddressLike, application: int) -> None:
        """Choose which data the meter sends from now on. Its manual lists the codes."""
        code = _byte("application", application)
        await self.send_data(address, code, ci=requests.APPLICATION_RESET)

    async def reset_application(self, address: AddressLike) -> None:
        """Have the meter send its standard data again."""
        await self.send_data(address, ci=requests.APPLICATION_RESET)

    async def set_primary_address(self, address: AddressLike, new_address: int) -> None:
        """Move a meter to an address that is free, and check that it answers there."""
        target = parse_answering_target(address)
        if new_address not in PRIMARY_ADDRESSES:
            raise UsageError(f"a primary address is a number from 0 to 250, not {new_address}")
        body = bytes((requests.DATA, *requests.BUS_ADDRESS_RECORD, new_address))
        async with self._bus():
            # Any number of meters may wait at 0 to be given an address.
            if new_address not in (0, target) and await self._is_taken(new_address):
                raise UsageError(f"a meter answers at address {new_address} already; pick another")
            await self._change(target, body)
            if not await self._is_taken(new_address):
                raise NoAnswerError(
                    f"{describe(target)} did not move to address {new_address}; "
                    "the meter may be locked, or take an address only through its keys or its menu"
                )

    async def set_baud_rate(self, address: AddressLike, baud: int) -> None:
        """Switch one meter to another speed. This master stays at its own, for the other meters.

        The meter is then called at the new speed, as many fall back unless they are. Behind
        `socket://` that is left to you: set the converter to the new speed, and read the meter.
        """
        target = parse_answering_target(address)
        requests.check_baud(baud)
        body = bytes((requests.BAUD_RATE_CIS[baud],))
        async with self._bus():
            await self._change(target, body, checked_later=self._line.sets_baud)
            if self._line.sets_baud and not await self._answers_at(target, baud):
                raise NoAnswerError(
                    f"{describe(target)} does not answer at {baud} baud; "
                    f"it may not have that speed, so go on at {self._line.baud}"
                )

    def scan_primary(self, *, progress: Progress | None = None) -> AsyncIterator[Found]:
        """Try every address from 0 to 250. `progress` is called with the part done, up to 1."""
        return self._search(progress).by_primary_address()

    def scan_secondary(
        self, mask: str = "FFFFFFFF", *, progress: Progress | None = None
    ) -> AsyncIterator[Found]:
        """Find every meter whose id fits `mask`, whatever its primary address. F is any digit."""
        meters = parse_target(mask)
        if not isinstance(meters, Secondary):
            raise UsageError("a mask is an id of 8 digits with F for any digit, such as 1234FFFF")
        return self._search(progress).by_secondary_address(meters)

    def _search(self, progress: Progress | None) -> Search:
        return Search(self._session, self._bus, progress)

    @contextlib.asynccontextmanager
    async def _bus(self) -> AsyncIterator[None]:
        async with self._turn:
            if not self._in_use:
                raise UsageError("the master is not open; use it in `async with Master(...)`")
            yield

    @contextlib.asynccontextmanager
    async def _talking_to(self, address: AddressLike) -> AsyncIterator[Dialogue]:
        meter = Dialogue(self._session, parse_answering_target(address))
        async with self._bus(), meter.held():
            yield meter

    async def _whole_answer(self, meter: Dialogue, frame: bytes) -> Telegram:
        answer = Answer(self._decoder, self._line.name)
        while (telegram := answer.add(frame, datetime.datetime.now(datetime.UTC))) is None:
            try:
                frame = await meter.request_data()
            except (NoAnswerError, DamagedAnswerError) as error:
                if telegram := answer.cut_short(str(error)):
                    break
                raise
        return telegram

    async def _read_afresh(self, meter: Dialogue, first: Telegram) -> Telegram:
        """Without a reset, `first` may be a repeat of the meter's last frame, or only its tail."""
        try:
            second = await self._whole_answer(meter, await meter.request_data())
        except NoAnswerError:  # it has nothing more to say
            return first
        return first if second.state == "replay" else second

    async def _ping(self, target: Target) -> bool:
        meter = Dialogue(self._session, target)
        try:
            await meter.begin()
        except NoAnswerError:
            return False
        await meter.end()
        return True

    async def _is_taken(self, address: int) -> bool:
        try:
            return await self._ping(address)
        except CollisionError:
            return True

    async def _change(self, target: Target, body: bytes, *, checked_later: bool = True) -> None:
        """Send a setting that makes the meter deaf to a repeat, should its answer get lost."""
        meter = Dialogue(self._session, target)
        await meter.begin()
        # Meters that acknowledge in step sound like one; their data gives them away.
        with contextlib.suppress(NoAnswerError):
            await meter.request_data()
        with contextlib.suppress(*((NoAnswerError,) if checked_later else ())):
            await meter.send(body)

    async def _answers_at(self, target: Target, baud: int) -> bool:
        usual = self._line.baud
        await self._line.set_baud(baud)
        try:
            return await self._ping(target)
        finally:
            await self._line.set_baud(usual)


def _byte(name: str, number: int) -> bytes:
    if number not in range(256):
        raise UsageError(f"{name} is a number from 0 to 255, not {number}")
    return bytes((number,))
