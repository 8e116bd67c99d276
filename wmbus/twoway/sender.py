"""Joins the state machine to a stick: the one place here that has a port and a clock."""

import asyncio
import contextlib
import datetime
import logging
from typing import Any, Self

from msgspec.structs import replace

from dongles import DongleError, Notice, Receiver, SettingError, make_receiver
from wmbus.builder import CONTROLS
from wmbus.errors import DeviceError, Error, UsageError
from wmbus.keys.files import KeysPath
from wmbus.keys.ring import Keys, as_key_ring
from wmbus.meters.models import Models
from wmbus.twoway.conversation import Setting
from wmbus.twoway.job import Exchange, Job, Target
from wmbus.twoway.remote import RemoteMeter, make_target
from wmbus.twoway.station import Station, Transmission
from wmbus.twoway.tls import Certificates
from wmbus.twoway.vault import FolderVault

log = logging.getLogger(__name__)

DEMO = "demo"
DEFAULT_MODE = "T2"
DEFAULT_TIMEOUT_S = 1200.0  # meters in modes T and C send at least every 15 minutes
TICK_S = 0.1
LONGEST_CLOSE_S = 30.0
TRANSMITTERS = ("im871a", "amb8465", "cul")


class Sender:
    """A stick that sends commands, for the length of an `async with` block.

    `keys` is the key folder or list, and `key` holds further keys in any form that a `Decoder`
    takes. `timeout` is in seconds, for each command. Nothing is transmitted before one is called.
    """

    def __init__(
        self,
        device: str | Receiver,
        *,
        mode: str = DEFAULT_MODE,
        dongle: str | None = None,
        keys: KeysPath = None,
        key: Keys = None,
        counters: KeysPath = None,
        models: Models | None = None,
        timeout: float = DEFAULT_TIMEOUT_S,
    ) -> None:
        mode, self._timeout_s = mode.upper(), timeout
        try:
            if device == DEMO:
                from wmbus.twoway.simulation.demo import DemoStick

                device = demo = DemoStick(dongle, mode)
                setting = demo.setting._replace(models=models)
            else:
                setting = Setting(_vault(keys, key, counters), models=models)
            self._receiver = (
                make_receiver(device, dongle, mode) if isinstance(device, str) else device
            )
        except DongleError as error:
            raise _ours(error) from error
        self._vault, self._station = setting.vault, Station(mode, setting)
        self._serving: asyncio.Task[None] | None = None
        self._failure: Error = UsageError("the sender is not open; use it in `async with`")

    def meter(
        self, meter_id: str, *, profile: str | None = None, certificates: Certificates | None = None
    ) -> RemoteMeter:
        """Without a `profile` (A, B, C, D or P2), commands are protected as its own frames are."""
        return RemoteMeter(make_target(meter_id, profile, certificates), self._vault, self._run)

    async def __aenter__(self) -> Self:
        receiver = self._receiver
        try:
            if type(receiver).transmit is Receiver.transmit:
                raise _cannot_transmit(receiver)
            await receiver.open()
            if receiver.kind not in (None, *TRANSMITTERS):
                await receiver.close()
                raise _cannot_transmit(receiver)
        except DongleError as error:
            raise _ours(error) from error
        self._serving = asyncio.create_task(self._serve())
        return self

    async def __aexit__(self, *_: object) -> None:
        """Stays until the meters have left their cycles, which cost them battery."""
        serving, self._serving = self._serving, None
        assert serving is not None
        self._station.give_up(UsageError("the sender was closed before this command was done"))
        try:
            for _tick in range(round(LONGEST_CLOSE_S / TICK_S)):
                if self._station.is_idle or serving.done():
                    break
                await asyncio.sleep(TICK_S)
        finally:
            serving.cancel()
            await asyncio.wait([serving])
            await self._receiver.close()

    async def _run(self, target: Target, exchange: Exchange | None) -> Any:
        if self._serving is None or self._serving.done():
            raise self._failure
        job = Job(target, exchange, asyncio.get_running_loop().time() + self._timeout_s)
        done = asyncio.Event()
        job.when_done = done.set
        self._station.submit(job)
        try:
            await done.wait()
        except asyncio.CancelledError:
            self._station.withdraw(job)
            raise
        if job.error:
            raise job.error
        return job.result

    async def _serve(self) -> None:
        try:
            async with asyncio.TaskGroup() as transmissions:
                while True:
                    await self._listen(transmissions)
        except* Exception as group:  # Whatever it is, those who wait must hear of it.
            cause = group.exceptions[0]
            known = isinstance(cause, DongleError | EOFError)
            self._failure = (
                _ours(cause) if known else Error(f"sending failed: {type(cause).__name__}")
            )
            self._failure.__cause__ = cause
            self._station.give_up(self._failure)

    async def _listen(self, transmissions: asyncio.TaskGroup) -> None:
        loop, events = asyncio.get_running_loop(), []
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(TICK_S):
                events = await self._receiver.read()
        now, time = loop.time(), datetime.datetime.now(datetime.UTC)
        for event in events:
            if isinstance(event, Notice):
                log.log(logging.WARNING if event.kind == "warning" else logging.DEBUG, event.text)
                continue
            frame = replace(event, time=time, receiver=self._receiver.name)
            if transmission := self._station.hear(frame, now):
                transmissions.create_task(self._transmit(transmission))
        self._station.expire(now)

    async def _transmit(self, transmission: Transmission) -> None:
        await asyncio.sleep(transmission.at - asyncio.get_running_loop().time())
        await self._receiver.transmit(transmission.frame)
        if transmission.frame[1] == CONTROLS["CNF-IR"]:
            log.info("the confirmation is sent; listening in case the meter asks again")


def _vault(keys: KeysPath, key: Keys, counters: KeysPath) -> FolderVault:
    vault = FolderVault(keys, as_key_ring(key), counters)
    for problem in vault.problems:
        log.warning("%s (this file is left out)", problem)
    return vault


def _cannot_transmit(receiver: Receiver) -> SettingError:
    return SettingError(f"{receiver.name} cannot transmit; use an iM871A, an Amber stick or a CUL")


def _ours(error: Exception) -> Error:
    kind = UsageError if isinstance(error, SettingError) else DeviceError
    return kind(str(error) or "the receiver's input has ended")
