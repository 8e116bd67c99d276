"""Software radio: `rtl_sdr | rtl_wmbus`, or `rtl_433`, started and watched by us."""

import asyncio
import contextlib
import os
import re
import shlex
import shutil
from collections.abc import Sequence
from pathlib import Path

from dongles.children import Pipeline
from dongles.errors import ConnectionLostError, DongleError, SettingError
from dongles.events import Event, Notice
from dongles.inbox import InboxReceiver
from dongles.modes import DEFAULT_MODES
from dongles.text.messages import MESSAGE_LIMIT
from dongles.text.stream import TextStream

# A missing or busy SDR makes the programs give up within this time.
START_S = 3.5
# A demodulator works all the time. One that neither prints nor computes for so long is stalled.
STALL_S = 30.0

Options = dict[str, str]

_NUMBER = r"[-+]?\d+(\.\d+)?"
_OPTIONS = {
    "sdr": r"[^-].*",
    "gain": _NUMBER,
    "ppm": r"[-+]?\d+",
    "frequency": rf"{_NUMBER}[kM]?",
    "file": r".+",
    "args": r".*",
}
_TUNER_FLAGS = {"sdr": "-d", "gain": "-g", "ppm": "-p"}
_INSTALL = {
    "rtl_433": "install it (`sudo apt install rtl-433`)",
    "rtl_sdr": "install it (`sudo apt install rtl-sdr`)",
    "rtl_wmbus": "install it from github.com/xaelsouth/rtl-wmbus, or use --device rtl_433",
}
_CHECK = "Is the SDR plugged in, and free of other programs? `rtl_test` checks it"


class SoftwareRadio(InboxReceiver):
    def __init__(
        self, device: str, program: str, options: str, modes: Sequence[str] | None
    ) -> None:
        # Further arguments can hold a password, as for rtl_433's own MQTT output.
        super().__init__(re.sub(r"[:,]\s*args=.*", "", device))
        self.kind = program
        self._options = _parse_options(options)
        self._plan(modes or DEFAULT_MODES)
        self._pipeline: Pipeline | None = None
        self._watching: asyncio.Task[None] | None = None
        self._stream = TextStream(MESSAGE_LIMIT)
        self._has_spoken = asyncio.Event()
        self._is_starting = False
        self._faults: set[str] = set()

    async def open(self) -> None:
        await self._stop()
        self._stream, self._has_spoken = TextStream(MESSAGE_LIMIT), asyncio.Event()
        self._pipeline = pipeline = Pipeline(self._hear)
        self._is_starting = True
        try:
            self._start(pipeline)
            self._begin()
            self._watching = asyncio.create_task(self._watch(pipeline))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._has_spoken.wait(), START_S)
            if isinstance(self._end, DongleError) and not self._events:
                raise DongleError(str(self._end))
        except BaseException:
            await self.close()
            raise
        self._is_starting = False

    async def close(self) -> None:
        self._finish(ConnectionLostError(f"{self.name} was closed"))
        await self._stop()

    async def tune(self, modes: Sequence[str]) -> None:
        self._plan(modes)
        await self.open()

    def _plan(self, modes: Sequence[str]) -> None:
        bands = {"S" if mode[0] == "S" else "T" for mode in modes}
        if any(mode[0] not in "STC" for mode in modes):
            raise SettingError(f"{self.kind} hears modes T, C and S only")
        build = _rtl_433 if self.kind == "rtl_433" else _rtl_wmbus
        self._commands = build(bands, self._options)
        self.modes = tuple(modes)

    def _start(self, pipeline: Pipeline) -> None:
        for program, *_ in self._commands:
            if not shutil.which(program):
                raise DongleError(f"{program} is not on the PATH; {_INSTALL[program]}")
        try:
            with Path(self._options.get("file", os.devnull)).open("rb") as source:
                pipeline.start(self._commands, source)
        except OSError as error:
            what = error.filename or self.name
            raise DongleError(f"cannot start {self.kind}: {what}: {error.strerror}") from error

    async def _stop(self) -> None:
        watching, self._watching = self._watching, None
        pipeline, self._pipeline = self._pipeline, None
        if watching:
            watching.cancel()
        if pipeline:
            await pipeline.stop()

    def _hear(self, data: bytes) -> None:
        self._take(self._stream.feed(data))

    def _take(self, events: list[Event]) -> None:
        # The programs' other output, such as a usage text, is not the user's input to mend.
        if wanted := [e for e in events if not isinstance(e, Notice) or e.kind == "damaged"]:
            self._deliver(wanted + self._new_faults(wanted))
            self._has_spoken.set()

    def _new_faults(self, events: list[Event]) -> list[Event]:
        """A frame that rtl_433 spoils is spoilt every time: its meter would be missing unsaid."""
        reasons = {e.text.partition(": ")[2] for e in events if isinstance(e, Notice)}
        faults = {reason for reason in reasons if reason.startswith("rtl_433")} - self._faults
        self._faults |= faults
        return [Notice(fault, "warning") for fault in faults]

    async def _watch(self, pipeline: Pipeline) -> None:
        self._finish(await self._why_it_ended(pipeline))
        self._has_spoken.set()

    async def _why_it_ended(self, pipeline: Pipeline) -> Exception:
        loop = asyncio.get_running_loop()
        ticks, checked = None, loop.time()
        while not await pipeline.wait(min(STALL_S, 5)):
            if loop.time() - checked >= STALL_S:
                before, ticks, checked = ticks, pipeline.cpu_ticks(), loop.time()
                if ticks is not None and ticks == before and not self._has_spoken.is_set():
                    return ConnectionLostError(f"{self.kind} has stalled: no samples reach it")
                self._has_spoken.clear()
        self._take(self._stream.finish())
        if "file" not in self._options:
            return ConnectionLostError(f"{pipeline.describe_end()}. {_CHECK}")
        if not pipeline.succeeded:
            if self._is_starting and not self._events:
                return DongleError(pipeline.describe_end())
            # Starting again would repeat the recording, so this is its end.
            self._deliver([Notice(pipeline.describe_end(), "warning")])
        return EOFError()


def _rtl_433(bands: set[str], options: Options) -> list[list[str]]:
    if len(bands) > 1:
        raise SettingError("rtl_433 cannot hear S1 together with T1 or C1; use --device rtl_wmbus")
    decoder, frequency, rate = (
        ("105", "868.3M", "1M") if "S" in bands else ("104", "868.95M", "1.2M")
    )
    # `-c 0` keeps out the configuration files that the user has for other sensors.
    command = ["rtl_433", "-c", "0", "-R", decoder, "-F", "json"]
    command += ["-f", options.get("frequency", frequency), "-s", rate, *_tuner(options)]
    source = ["-r", "cu8:-"] if "file" in options else []
    return [command + _arguments(options) + source]


def _rtl_wmbus(bands: set[str], options: Options) -> list[list[str]]:
    both = len(bands) > 1
    frequency = "868.625M" if both else "868.3M" if "S" in bands else "868.95M"
    demodulator = ["rtl_wmbus", *(["-s"] if both else []), *_arguments(options)]
    if "file" in options:
        return [demodulator]
    sampler = ["rtl_sdr", "-f", options.get("frequency", frequency), "-s", "1600000"]
    # With `-f` it ends when the samples stop, which rtl_sdr does not notice by itself.
    return [[*sampler, *_tuner(options), "-"], [*demodulator, "-f"]]


def _tuner(options: Options) -> list[str]:
    given = [(flag, options[name]) for name, flag in _TUNER_FLAGS.items() if name in options]
    return [word for pair in given for word in pair]


def _arguments(options: Options) -> list[str]:
    try:
        return shlex.split(options.get("args", ""))
    except ValueError:
        raise SettingError("a quotation mark in args= is not closed") from None


def _parse_options(text: str) -> Options:
    """`sdr=1,gain=40,args=-Y minmax`. A bare value is the SDR, and `args` takes all the rest."""
    text, has_args, args = text.partition("args=")
    options = {"args": args} if has_args else {}
    for part in filter(None, map(str.strip, text.split(","))):
        name, _, value = part.partition("=") if "=" in part else ("sdr", "", part)
        if name not in _OPTIONS:
            raise SettingError(f"an SDR has no option {name!r}; use {', '.join(_OPTIONS)}")
        if not re.fullmatch(_OPTIONS[name], value) or "\0" in value:
            example = "sdr=1,gain=40.2,ppm=-3,frequency=868.95M"
            raise SettingError(f"{value!r} will not do for {name}; write it like {example}")
        options[name] = value
    return options
