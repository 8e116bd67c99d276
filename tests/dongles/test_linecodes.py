import pytest
from hypothesis import given
from hypothesis import strategies as st

from dongles import linecodes
from dongles.linecodes import MANCHESTER, NRZ, SYNC_S, SYNC_T, THREE_OF_SIX
from tests.support.vectors import outside_params

STREAMS = outside_params("en13757-4")


@pytest.mark.parametrize("case", STREAMS)
def test_the_standards_frames_give_its_chip_streams(case):
    frame = bytes.fromhex(case["frames"][0])
    assert linecodes.to_chips(frame, case["mode"], case["framing"]) == case["chips"]


@pytest.mark.parametrize("case", STREAMS)
def test_the_standards_chip_streams_give_its_frames(case):
    sync = SYNC_S if case["mode"] == "S1" else SYNC_T
    chips = case["chips"].partition(sync)[2]
    packet = linecodes.find_packet(chips, sync)
    assert (packet.mode, packet.framing) == (case["mode"], case["framing"])
    assert packet.chip_count == len(chips) - len(case["trace"]["postamble"])
    assert packet.decode(chips).hex().upper() == case["frames"][0]


@given(st.binary(max_size=300), st.sampled_from([NRZ, MANCHESTER, THREE_OF_SIX]))
def test_codes_go_both_ways_through_packed_bytes(data, code):
    chips = linecodes.unpack(linecodes.pack(code.encode(data)))
    assert code.decode(chips, len(data)) == data


@pytest.mark.parametrize("code", [MANCHESTER, THREE_OF_SIX])
def test_any_single_wrong_chip_is_noticed(code):
    data = bytes.fromhex("0123456789ABCDEF")
    chips = code.encode(data)
    for at, chip in enumerate(chips):
        assert code.decode(chips[:at] + "10"[int(chip)] + chips[at + 1 :], len(data)) is None


def test_missing_chips_give_nothing():
    assert NRZ.decode("0" * 15, 2) is None


@pytest.mark.parametrize("chips", ["1" * 24, THREE_OF_SIX.encode(b"\x03\x44"), "01010100" * 3])
def test_noise_begins_no_packet(chips):
    assert linecodes.find_packet(chips, SYNC_T) is None
