import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.vectors import outside
from tests.support.wired import MULTICAL
from wmbus.link import wired
from wmbus.wired.parser import WrongByteError, first_frame


def test_real_frames_are_whole_at_their_last_byte_and_not_before():
    frames = [bytes.fromhex(case["frames"][0]) for case in outside("wired-meters")]
    for frame in [*frames, b"\xe5", bytes.fromhex("105B015C16")]:
        assert all(first_frame(frame[:size]) is None for size in range(len(frame)))
        assert first_frame(frame + b"\x68") == frame


@pytest.mark.parametrize("offset", [0, 2, 3, len(MULTICAL) - 2, len(MULTICAL) - 1])
def test_it_fails_at_the_first_wrong_byte(offset):
    assert first_frame(MULTICAL[:offset]) is None
    with pytest.raises(WrongByteError):
        first_frame(MULTICAL[:offset] + bytes([MULTICAL[offset] ^ 1]))


@given(st.sampled_from([b"", b"\x10", b"\x68\x03\x03\x68"]), st.binary(max_size=8))
def test_whatever_it_passes_the_link_layer_accepts(start, rest):
    try:
        frame = first_frame(start + rest)
    except WrongByteError:
        return
    assert frame is None or wired.build(wired.parse(frame)) == frame
