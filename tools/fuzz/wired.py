"""Wired M-Bus: the frame parser by itself, and a customer port that is fed in any portions."""

from collections.abc import Iterator

from dongles.events import Event, Frame
from tools.fuzz.target import GAS, Target, check_line, outside, step, steps
from wmbus.link import wired
from wmbus.link.frame import Link
from wmbus.wired.parser import MAX_FRAME_SIZE, WrongByteError, first_frame
from wmbus.wired.receiver import CustomerPort

FRAMED, SILENCE = 1, 2


def framed(body: bytes) -> bytes:
    return wired.build(Link("wired", 0x08, body=body, primary_address=1))


def check_parser(data: bytes) -> None:
    try:
        frame = first_frame(data)
    except WrongByteError as error:
        check_line(str(error))
        return
    if frame is None:
        assert len(data) < MAX_FRAME_SIZE, "it waits for more than any frame has"
        return
    assert data.startswith(frame) and not wired.parse(frame).surplus
    assert wired.build(wired.parse(frame)) == frame
    assert all(first_frame(frame[:size]) is None for size in (1, 3, 4, -2, -1) if size < len(frame))


def feed(port: CustomerPort, data: bytes, *, silence: bool) -> list[Event]:
    port._unread += data
    events = port._take_events(more_may_come=not silence)
    assert len(port._unread) < MAX_FRAME_SIZE, "bytes are hoarded"
    for event in events:
        if isinstance(event, Frame):
            assert first_frame(event.data) == event.data
        else:
            check_line(event.text)
    return events


def check(data: bytes) -> None:
    port = CustomerPort("never-opened")
    for action, piece in steps(data):
        piece = framed(piece) if action & FRAMED else piece
        check_parser(piece)
        feed(port, piece, silence=bool(action & SILENCE))
    feed(port, b"", silence=True)
    assert feed(port, framed(GAS), silence=False) == [Frame(framed(GAS), "wired")], "it is deaf"


def seeds() -> Iterator[bytes]:
    yield step(FRAMED, GAS) + step(0, framed(GAS)[:20]) + step(SILENCE, framed(GAS))
    yield step(0, b"\xe5") + step(0, framed(b"")) + step(FRAMED, bytes(255)) + step(0, bytes(1600))
    for case in outside():
        if case.get("framing") == "wired":
            yield b"".join(step(0, bytes.fromhex(frame)) for frame in case["frames"])


TARGETS = {"wired": Target(check, seeds, (b"\x68\x03\x03\x68", b"\x68\x01\x01\x68", b"\x16"))}
