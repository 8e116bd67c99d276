"""Every stick's parser under splits, noise and cut messages."""

import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dongles import Frame
from dongles.framing import with_length
from dongles.scanner import Silence
from tests.support.sticks import GAS, WATER, Bench, every_layout, notices, numbered, stripped

seeds = st.integers(0, 2**32).map(random.Random)
LONG_HEADERS = {
    "im871a": b"\xa5\xc2\x03\xf0",
    "iu891a": b"\xc0\x09\x20",
    "amb8465": b"\xff\x03\xf0\x44",
    "amb3665": b"\xf0\x44",
    "cul": b"bF044",
    "rc1180": b"\x68\xf0\x44",
}


def some_frame(rng):
    """An ordinary header, and a payload rich in the bytes that mark messages."""
    marks = b"\xa5\xff\x03\xc0\xdb\xdc\x68\x16\x44\r\n>"
    payload = [
        rng.choice([rng.choice(marks), *rng.randbytes(3)]) for _ in range(rng.randrange(200))
    ]
    number = bytes.fromhex(f"{rng.randrange(10**8):08}")
    return with_length(WATER[1:4] + number + b"\x01\x07\x7a" + bytes(payload))


def split(data, rng):
    cuts = sorted(rng.randrange(len(data) + 1) for _ in range(rng.randrange(30)))
    return [data[start:end] for start, end in itertools.pairwise([0, *cuts, len(data)])]


@every_layout
@settings(max_examples=25)
@given(rng=seeds)
def test_splits_and_pauses_lose_nothing(kind, options, rng):
    bench = Bench(kind, **options).start()
    frames = [some_frame(rng) for _ in range(6)]
    events = []
    for chunk in split(b"".join(map(bench.report, frames)), rng):
        events += bench.feed(chunk, then=rng.choice([Silence.NONE, Silence.PAUSE]))
    events += bench.feed(then=Silence.FINAL)
    assert stripped(events) == frames
    assert notices(events, "damaged") == []


@every_layout
@settings(max_examples=25)
@given(rng=seeds)
def test_noise_between_frames_loses_nothing_and_invents_nothing(kind, options, rng):
    bench = Bench(kind, **options).start()
    frames = [some_frame(rng) for _ in range(6)]
    data = b"".join(rng.randbytes(rng.randrange(40)) + bench.report(frame) for frame in frames)
    assert stripped(bench.feed(*split(data, rng), then=Silence.FINAL)) == frames


@every_layout
def test_message_cut_anywhere_costs_only_itself(kind, options):
    bench = Bench(kind, **options).start()
    message, after = bench.report(GAS), [numbered(1), numbered(2)]
    # The last bytes of these only delimit, or tell the signal level.
    needed = len(message) - {"iu891a": 1, "cul": 6}.get(kind, 0)
    for size, count in itertools.product(range(1, needed), (1, 2)):
        events = bench.feed(message[:size], *map(bench.report, after[:count]))
        assert stripped(events) == after[:count], size


@every_layout
def test_cut_message_is_counted_as_damaged(kind, options):
    bench = Bench(kind, **options).start()
    events = bench.feed(bench.report(GAS)[:30] + b"\r\n" * (kind == "cul"), bench.report(WATER))
    assert len(notices(events, "damaged")) == 1


@every_layout
def test_header_of_a_long_message_does_not_hold_up_the_next_frame(kind, options):
    bench = Bench(kind, **options).start()
    assert stripped(bench.feed(LONG_HEADERS[kind], bench.report(WATER))) == [WATER]


@every_layout
def test_endless_garbage_is_not_hoarded(kind, options):
    bench, rng = Bench(kind, **options).start(), random.Random(1)
    for garbage in (rng.randbytes(4096), b"\xff" * 4096, b"b0" * 2048, LONG_HEADERS[kind] * 1000):
        bench.feed(garbage, garbage, then=Silence.NONE)
        scanner = getattr(bench.stick, "_scanner", None)
        assert len(scanner.pending if scanner else bench.stick._pending) <= 1500
    bench.feed(then=Silence.FINAL)
    assert stripped(bench.feed(bench.report(WATER))) == [WATER]


@every_layout
@pytest.mark.parametrize("stray", [b"", b"\xd5", b"\xfe", b"\x00\x80", b"\x00\x00"])
def test_frames_around_every_answer_are_kept(kind, options, stray):
    sent = []

    def next_report():
        sent.append(numbered(len(sent)))
        return bench.report(sent[-1])

    bench = Bench(kind, lambda answer: next_report() + answer + next_report(), **options)
    bench.stick.feed(stray)
    assert stripped(bench.start().feed()) == sent
    assert bench.firmware.flash_writes == bench.firmware.transmitted == []


@every_layout
@pytest.mark.parametrize("rssi_dbm", [-30, -74, -110])
def test_signal_level_is_in_dbm(kind, options, rssi_dbm):
    bench = Bench(kind, **options).start()
    frame = bench.feed(bench.report(GAS, rssi_dbm=rssi_dbm))[-1]
    assert frame.rssi_dbm == (
        pytest.approx(rssi_dbm, abs=0.4) if options.get("rssi", True) else None
    )


@every_layout
def test_shortest_and_longest_frames(kind, options):
    bench = Bench(kind, **options).start()
    frames = [with_length(WATER[1:10]), with_length(WATER[1:11] + bytes(244))]
    assert stripped(bench.feed(*map(bench.report, frames))) == frames


@pytest.mark.parametrize("kind", ["im871a", "iu891a", "amb8465", "cul"])
def test_flipped_bit_never_gives_a_wrong_frame(kind):
    bench = Bench(kind).start()
    for at in range(len(bench.report(GAS))):
        message = bytearray(bench.report(GAS))
        message[at] ^= 0x04
        events = bench.feed(bytes(message), bench.report(WATER), then=Silence.FINAL)
        assert stripped(events) in ([WATER], [GAS, WATER])


def test_mode_is_reported_only_where_it_is_known():
    def mode_of(kind, modes, mode, framing="A"):
        bench = Bench(kind).start(modes)
        (frame,) = bench.feed(bench.report(WATER, mode, framing))
        assert isinstance(frame, Frame)
        return frame.mode

    assert mode_of("im871a", ("S1",), "S1") == "S1"
    assert mode_of("im871a", ("T1", "C1"), "T1") is None
    assert mode_of("iu891a", ("T1", "C1"), "C1", "B") == "C1"
    assert mode_of("cul", ("T1", "C1"), "C1", "B") == "C1"
    assert mode_of("cul", ("C1",), "T1") is None  # In mode C it hears T as well.


def test_a_cul_answer_is_sought_only_at_the_end_of_a_long_line():
    bench = Bench("cul")
    bench.stick.ask(bench.stick.probe)
    bench.feed(b"V 1" * 30_000 + b"\0\n")  # A search through all of it would take a day.
    assert bench.stick.answer is None
    bench.feed(b"x" * 1000 + b"V 1.67 nanoCUL868\r\n")
    assert bench.stick.answer == b"V 1.67 nanoCUL868"
