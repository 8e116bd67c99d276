"""The serial sticks: noise, frames and well-formed messages, during and after the greeting.

The first byte of an input picks the stick's layout, and whether the rest may disturb the greeting.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial

from dongles import amber, im871a, iu891a
from dongles.detect import STICKS
from dongles.emulators.emulator import FIRMWARES
from dongles.errors import DongleError
from dongles.events import Event, Frame
from dongles.framing import SHORTEST_FRAME, strip_crcs, with_length
from dongles.scanner import Silence
from dongles.stick import Dialogue, Request
from tools.fuzz.target import GAS, WATER, Target, check_line, held_bytes, outside, step, steps

NOISE, FRAME, MESSAGE, ANSWER = range(4)
DISTURBED = 0x80
MOST_HELD = 8192

_AMBER: list[dict[str, object]] = [
    {"output": output, "rssi": rssi}
    for output in ("command", "transparent")
    for rssi in (True, False)
]
_LAYOUTS: dict[str, list[dict[str, object]]] = {
    "amb8465": _AMBER,
    "amb3665": _AMBER,
    "rc1180": [{"start_stop": a, "rssi": b} for a in (True, False) for b in (True, False)],
}
# These put the delimiters and the checksum that a fuzzer would never guess around any content.
_MESSAGES: dict[str, Callable[[int, int, bytes], bytes]] = {
    "im871a": lambda a, b, data: im871a.build(
        (a & 0x0F, b), data, a & 0x60, bytes(im871a.message_size(a & 0x60, 0) - 4)
    ),
    "iu891a": lambda a, b, data: iu891a.build((a, b), data),
    "amb8465": lambda a, _, data: amber.build(a, data),
    "amb3665": lambda a, _, data: amber.build(a, data),
    "cul": lambda a, _, data: b"bY"[: a % 3] + data.hex().upper().encode() + b"\r\n",
    "rc1180": lambda a, _, data: data.ljust(256, bytes([a])) + b">",
}


class Bench:
    """A stick's protocol, wired to its emulated firmware and to the fuzzer's script."""

    def __init__(self, kind: str, layout: int) -> None:
        layouts = _LAYOUTS.get(kind, [{}])
        self.kind, self.stick = kind, STICKS[kind]()
        self.firmware = FIRMWARES[kind](**layouts[layout % len(layouts)])
        self._answers = b""

    def greeting(self) -> Dialogue:
        yield from self.stick.identify((yield self.stick.probe))
        yield from self.stick.tune(None)

    def working_day(self) -> Dialogue:
        yield from self.greeting()
        yield from self.stick.check(("T1",))
        yield from self.stick.transmit(WATER)

    def talk(self, dialogue: Dialogue, script: Iterator[tuple[int, bytes]]) -> None:
        with contextlib.suppress(StopIteration):
            request = next(dialogue)
            while (answer := self._ask(request, script)) is not None:
                request = dialogue.send(answer)

    def _ask(self, request: Request, script: Iterator[tuple[int, bytes]]) -> bytes | None:
        self._answers = b"".join(self.firmware.feed(self.stick.ask(request)))
        if request.answer is None:
            return b""
        for action, data in script:
            self.play(action, data)
            if self.stick.answer is not None:
                return self.stick.answer
        self.play(ANSWER | Silence.PAUSE << 2, b"")
        return self.stick.answer or (b"" if request.optional else self.stick.answer)

    def play(self, action: int, data: bytes) -> list[Event]:
        if action & 3 == FRAME and SHORTEST_FRAME <= len(data) + 1 < 250:
            data = self.firmware.report(with_length(data), "C1", "AB"[action >> 4 & 1], -70)
        elif action & 3 == MESSAGE and len(data) >= 2:
            data = _MESSAGES[self.kind](data[0], data[1], data[2:])
        elif action & 3 == ANSWER:
            data, self._answers = self._answers + data, b""
        self.stick.feed(data)
        for silence in list(Silence)[1 : 1 + (action >> 2 & 3)]:
            self.stick.feed(b"", silence)
        assert held_bytes(self.stick) <= MOST_HELD, "bytes are hoarded"
        events = self.stick.take_events()
        for event in events:
            check_event(event)
        return events


def check_event(event: Event) -> None:
    if not isinstance(event, Frame):
        check_line(event.text)
        return
    frame = stripped(event)
    assert frame and frame[0] == len(frame) - 1 >= SHORTEST_FRAME - 1, "a frame is not whole"
    assert event.rssi_dbm is None or -140 <= event.rssi_dbm <= 127


def stripped(frame: Frame) -> bytes | None:
    return frame.data if frame.framing == "stripped" else strip_crcs(frame.data, frame.framing)


def check(kind: str, data: bytes) -> None:
    if not data:
        return
    bench, script = Bench(kind, data[0]), steps(data[1:])
    try:
        if data[0] & DISTURBED:
            bench.talk(bench.working_day(), script)
        else:
            bench.talk(bench.greeting(), iter(()))
    except DongleError as error:
        check_line(str(error))
    for action, piece in script:
        bench.play(action, piece)
    if not data[0] & DISTURBED:
        bench.play(NOISE | Silence.FINAL << 2, b"")
        events = bench.play(FRAME | Silence.FINAL << 2, GAS[1:])
        assert GAS in [stripped(e) for e in events if isinstance(e, Frame)], "it has gone deaf"


def seeds(kind: str) -> Iterator[bytes]:
    paused = Silence.PAUSE << 2
    frames = step(FRAME, WATER[1:]) + step(FRAME | 0x10 | paused, GAS[1:])
    for layout in range(len(_LAYOUTS.get(kind, [{}]))):
        report = Bench(kind, layout).firmware.report(GAS, "T1", "A", -70)
        yield bytes([layout]) + frames + step(NOISE, report[:20] + report)
        yield bytes([layout | DISTURBED]) + (frames + step(ANSWER | paused)) * 3
        for first, second in ((1, 0x10), (1, 4), (2, 3), (9, 0x20), (3, 0), (0x8B, 0), (0x8A, 0)):
            message = step(MESSAGE | paused, bytes([first, second]) + GAS)
            yield bytes([layout]) + message
            yield bytes([layout | DISTURBED]) + message + step(ANSWER | paused) + message
    for case in outside("dongle-captures"):
        if case["dongle"][:3] == kind[:3] and (received := case.get("received")):
            captured = received.encode() + b"\r\n" if kind == "cul" else bytes.fromhex(received)
            yield from (bytes([first]) + step(NOISE | paused, captured) for first in (0, DISTURBED))


_WORDS = (WATER[:11], b"\r\n", b"V 1.67 CUL", b"TMODE", b"OFF", b"? (b is unknown)", b"-MBUS2")
TARGETS = {kind: Target(partial(check, kind), partial(seeds, kind), _WORDS) for kind in STICKS}
