"""Driving stick protocols against emulated firmware, with and without a pseudo-terminal."""

import asyncio
import contextlib
import functools

import pytest

import dongles
from dongles.detect import STICKS
from dongles.emulators import Emulator
from dongles.emulators.emulator import FIRMWARES
from dongles.framing import strip_crcs
from dongles.scanner import Silence

WATER = bytes.fromhex("0F44AE0C785634120107780B13436587")
GAS = bytes.fromhex(
    "2E4493157856341233037A2A0020255923C95AAA26D1B2E7493B013EC4A6F6D3529B520EDFF0EA6DEFC99D6D69EBF3"
)

LAYOUTS = {
    "im871a": ("im871a", {}),
    "iu891a": ("iu891a", {}),
    "amber-command-rssi": ("amb8465", {}),
    "amber-command": ("amb8465", {"rssi": False}),
    "amber-transparent-rssi": ("amb8465", {"output": "transparent"}),
    "amber-transparent": ("amb8465", {"output": "transparent", "rssi": False}),
    "amb3665": ("amb3665", {"output": "transparent", "rssi": False}),
    "cul": ("cul", {}),
    "rc1180-enclosed": ("rc1180", {}),
    "rc1180-bare": ("rc1180", {"start_stop": False, "rssi": False}),
}
every_layout = pytest.mark.parametrize(("kind", "options"), LAYOUTS.values(), ids=LAYOUTS)


def numbered(number):
    """A frame that differs from every other in its volume."""
    return WATER[:-3] + bytes.fromhex(f"{number:06}")[::-1]


def stripped(events):
    frames = [event for event in events if isinstance(event, dongles.Frame)]
    return [f.data if f.framing == "stripped" else strip_crcs(f.data, f.framing) for f in frames]


def notices(events, kind):
    return [e.text for e in events if isinstance(e, dongles.Notice) and e.kind == kind]


class Bench:
    """A protocol wired straight to a firmware. `meddle` may change what the host gets."""

    def __init__(self, kind, meddle=lambda answer: answer, **options):
        self.stick = STICKS[kind]()
        self.firmware = FIRMWARES[kind](**options)
        self.meddle = meddle
        self.written = []

    def start(self, modes=None):
        self.talk(self.stick.identify(self.ask(self.stick.probe)))
        self.talk(self.stick.tune(modes))
        return self

    def ask(self, request):
        self.written.append(self.stick.ask(request))
        for answer in self.firmware.feed(request.data):
            self.stick.feed(self.meddle(answer))
        self.stick.feed(b"", Silence.PAUSE)
        return self.stick.answer

    def talk(self, dialogue):
        with contextlib.suppress(StopIteration):
            request = next(dialogue)
            while True:
                answer = self.ask(request)
                assert answer is not None or request.answer is None or request.optional
                request = dialogue.send(answer or b"")

    def report(self, frame, mode="T1", framing="A", rssi_dbm=-70):
        return self.firmware.report(frame, mode, framing, rssi_dbm)

    def feed(self, *chunks, then=Silence.PAUSE):
        for chunk in chunks:
            self.stick.feed(chunk)
        for silence in Silence:
            if silence <= then:
                self.stick.feed(b"", silence)
        return self.stick.take_events()


@contextlib.asynccontextmanager
async def opened(device, kind=None, modes=None):
    receiver = dongles.make_receiver(device, kind, modes)
    await receiver.open()
    try:
        yield receiver
    finally:
        await receiver.close()


@contextlib.asynccontextmanager
async def plugged(kind, modes=None, **options):
    """An emulated stick, and a receiver that has tuned it."""
    with Emulator(kind, **options) as emulator:
        async with opened(emulator.path, kind, modes) as receiver:
            assert emulator.wait_tuned()
            yield emulator, receiver


async def read_frames(receiver, count):
    """Every event up to that many frames."""
    events = []
    async with asyncio.timeout(60):
        while len(stripped(events)) < count:
            events += await receiver.read()
    return events


def run(test):
    """Make a plain test of a coroutine function."""

    @functools.wraps(test)
    def plain(*args, **options):
        asyncio.run(test(*args, **options))

    return plain
