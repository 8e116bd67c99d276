import codecs
import itertools
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dongles.events import Frame, Notice
from dongles.framing import add_crcs
from dongles.text import TextStream, parse_message
from dongles.text.messages import BridgeStream
from dongles.text.stream import WARNING_LIMIT, WarningLimit

HEX = "0F44AE0C785634120107780B13436587"
WATER = bytes.fromhex(HEX)
LINES = [
    HEX,
    f"telegram=|_{HEX}|+3",
    f"T1;1;1;2026-01-31 12:00:00.00Z;-71;;;0x{HEX}",
    json.dumps({"model": "Wireless-MBus", "mode": "T", "data": HEX}),
    json.dumps({"name": "Küche Ċ", "frame": HEX}, ensure_ascii=False),
    "b" + add_crcs(WATER, "A").hex().upper(),
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
cuts = st.lists(st.integers(0, 2000), max_size=30)


def feed(stream, data, cuts=()):
    edges = [0, *sorted(cuts), None]
    pieces = (data[start:end] for start, end in itertools.pairwise(edges))
    return [event for piece in pieces for event in stream.feed(piece)] + stream.finish()


@given(
    st.permutations(LINES), st.sampled_from(ENCODINGS), st.sampled_from(["\n", "\r\n", "\r"]), cuts
)
def test_any_encoding_line_end_and_split_reads_the_same(lines, encoding, end, cuts):
    lines = [*lines, "nonsense"]
    events = feed(TextStream(), end.join(lines).encode(encoding), cuts)
    assert events == feed(TextStream(), "\n".join(lines).encode())
    assert [type(event) for event in events] == [Frame] * 6 + [Notice]


def test_a_code_page_and_files_joined_from_several_encodings():
    data = f"# Küche\n{HEX}\n".encode("cp1252") + codecs.BOM_UTF8 + f"{HEX}\n".encode()
    data += bytes(50) + f"{HEX}\r\n".encode("utf-16-le") + b"\x1a"
    assert feed(TextStream(), data) == [Frame(WATER, "auto")] * 3


@given(st.binary(max_size=300), st.sampled_from(LINES), cuts)
def test_after_noise_the_next_line_is_read(noise, line, cuts):
    events = feed(TextStream(), b"# log\n" + noise + f"\n{line}\n".encode(), cuts)
    assert events[-1] == feed(TextStream(), line.encode())[0]


@given(st.sampled_from(LINES), st.integers(0, 80), st.integers(0, 5), st.text(max_size=4))
def test_a_mangled_line_never_raises_nor_hides_the_next(line, at, lost, inserted):
    text = f"model,data\n{line[:at]}{inserted}{line[at + lost :]}\n{HEX}\n"
    assert feed(TextStream(), text.encode())[-1] == Frame(WATER, "auto")


@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\n"])
def test_a_line_is_handed_on_as_soon_as_it_ends(end):
    assert TextStream().feed(HEX.encode() + end) == [Frame(WATER, "auto")]


def test_an_endless_line_is_reported_once_and_not_kept():
    stream = TextStream(limit=1000)
    assert not any(stream.feed(b"0F" * 400) for _ in range(1000))
    assert len(stream._lines._rest) <= 1001
    notice, frame = stream.feed(f"\n{HEX}\n".encode())
    assert (notice.text, frame.data) == ("line 1: longer than 1000 characters", WATER)


def test_an_endless_json_object_is_given_up():
    events = feed(TextStream(limit=1000), b"{\n" + b'  "a": 1,\n' * 101)
    assert "more than 1000 characters" in events[0].text


def test_warnings_thin_out_but_frames_do_not():
    events = [Notice("", "warning"), Frame(WATER, "auto")] * 2000
    assert len(list(WarningLimit().thin_out(events))) == WARNING_LIMIT + 2 + 2000


@pytest.mark.parametrize("line", LINES)
def test_a_message_needs_no_line_end(line):
    assert [type(event) for event in parse_message(line.encode())] == [Frame]


def test_hex_whose_first_digits_could_begin_a_raw_frame():
    frame = bytes([0x2D]) + WATER[1:].ljust(0x2D, b"\x2f")
    assert parse_message(frame.hex().upper().encode()) == [Frame(frame, "auto")]


@given(st.lists(st.binary(max_size=240), min_size=1, max_size=4), cuts)
def test_raw_frames_in_any_split(bodies, cuts):
    frames = [bytes([9 + len(body)]) + WATER[1:10] + body for body in bodies]
    events = feed(BridgeStream(), b"".join(frames), cuts)
    assert events == [Frame(frame, "stripped") for frame in frames]


def test_raw_bytes_out_of_step_give_no_frame():
    stream = BridgeStream()
    frame, notice = feed(stream, WATER + b"\x05junk!" + WATER)
    assert (frame.data, notice.kind, stream.is_lost) == (WATER, "damaged", True)
    assert [event.kind for event in parse_message(WATER[:-1])] == ["damaged"]


@given(st.binary(max_size=400))
def test_any_message_gives_events(payload):
    assert all(isinstance(event, Frame | Notice) for event in parse_message(payload))
