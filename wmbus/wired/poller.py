"""Reads the meters of one bus over and over, for the gateway. Nothing on the bus can end it."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator

from wmbus.decoder import Decoder
from wmbus.durations import parse_duration
from wmbus.errors import DeviceError
from wmbus.telegram import Telegram
from wmbus.wired.addresses import describe, parse_target
from wmbus.wired.errors import BusError, ConnectionLostError
from wmbus.wired.master import Master
from wmbus.wired.settings import WiredSettings

log = logging.getLogger("wmbus.wired")

FIRST_WAIT_S, LONGEST_WAIT_S = 0.2, 10.0


class Poller:
    """Each round reads the meters that answered last time, and then, while there is time left,
    those that did not. Every trouble is told once, and so is its end.
    """

    def __init__(self, settings: WiredSettings, decoder: Decoder) -> None:
        self._master = Master(
            settings.device,
            baud=settings.baud,
            decoder=decoder,
            timeout=settings.timeout_s,
            retries=settings.retries,
        )
        self._interval = parse_duration(settings.interval)
        self._addresses = list(dict.fromkeys(str(parse_target(a)) for a in settings.addresses))
        # What went wrong with each meter that fails, the one that was tried longest ago first.
        self._failing: dict[str, type[BusError]] = {}
        self._told_of_loss = False
        self.name = self._master.name
        self.state = "closed"

    @property
    def reconnects(self) -> int:
        return self._master.reconnects

    async def start(self) -> None:
        await self._master.open()
        self.state = "listening"

    async def close(self) -> None:
        self.state = "closed"
        await self._master.close()

    async def telegrams(self) -> AsyncIterator[Telegram]:
        while True:
            next_round = time.monotonic() + self._interval
            failing = list(self._failing)
            for address in [a for a in self._addresses if a not in failing] + failing:
                if address in failing[1:] and time.monotonic() > next_round:
                    break
                if telegram := await self._read(address):
                    yield telegram
            await asyncio.sleep(next_round - time.monotonic())

    async def _read(self, address: str) -> Telegram | None:
        # Not more often, in case it is this meter's answer that brings the converter down.
        for _ in range(2):
            if self.state != "listening":
                await self._reconnect()
            try:
                telegram = await self._master.read_meter(address)
            except ConnectionLostError as error:
                self._lost(error)
            except BusError as error:
                self._failed(address, error)
                break
            else:
                self._answered(address)
                return telegram
        return None

    def _answered(self, address: str) -> None:
        if self._failing.pop(address, None):
            log.info("%s on %s answers again", describe(parse_target(address)), self.name)
        if self._told_of_loss:
            log.info("%s is back; polling again", self.name)
        self._told_of_loss = False

    def _failed(self, address: str, error: BusError) -> None:
        if self._failing.pop(address, None) is not type(error):
            log.warning("%s", error)
        self._failing[address] = type(error)

    def _lost(self, error: DeviceError) -> None:
        if not self._told_of_loss:
            log.warning("%s; trying again until it is back", error)
        self.state, self._told_of_loss = "reconnecting", True

    async def _reconnect(self) -> None:
        wait = FIRST_WAIT_S
        while True:
            try:
                return await self.start()
            except DeviceError as error:
                self._lost(error)
            await asyncio.sleep(wait)
            wait = min(2 * wait, LONGEST_WAIT_S)
