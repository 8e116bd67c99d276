import pytest
from hypothesis import given
from hypothesis import strategies as st

import wmbus
from tests.support.frames import METER, VOLUME, decode, flipped, frame
from tests.support.vectors import outside_case
from wmbus.link import framing
from wmbus.link.crc import crc16
from wmbus.link.frame import Link

FORMAT_A = bytes.fromhex("0F44AE0C7856341201074447780B134365871E6D")
FORMAT_B = bytes.fromhex("1444AE0C7856341201078C2027780B134365877AC5")
WIRED = bytes.fromhex("6815156808FD7278563412931533032A0000000C14270485026516")


def test_crc_check_value():
    assert crc16(b"123456789") == 0xC2B7


@pytest.mark.parametrize(("data", "name"), [(FORMAT_A, "A"), (FORMAT_B, "B"), (WIRED, "wired")])
def test_every_flipped_bit_is_damage(data, name):
    assert decode(data, None, name).state == "ok"
    for bit in range(8 * len(data)):
        telegram = decode(flipped(data, bit), None, name)
        assert (telegram.state, telegram.records) == ("damaged", [])


@pytest.mark.parametrize("data", [FORMAT_A, WIRED], ids=["A", "wired"])
def test_damage_gives_no_number_when_the_framing_is_not_stated(data):
    for bit in range(8 * len(data)):
        assert wmbus.decode(flipped(data, bit)).readings == {}


def test_format_b_with_a_damaged_value_does_not_pass_for_a_frame_without_crcs():
    for bit in range(16, 40):
        assert wmbus.decode(flipped(FORMAT_B, bit)).state == "damaged"


def test_a_damaged_frame_names_its_meter_only_if_the_address_is_sound():
    assert decode(flipped(FORMAT_A, 20), None, "A").id == "12345678"
    assert decode(flipped(FORMAT_A, 100), None, "A").id is None


def test_both_crcs_of_a_long_format_b_frame_count():
    data = bytes.fromhex(outside_case("ell-and-compact", "ELL-8C-B-LONG")["frames"][0])
    for bit, block in ((20, "block 2"), (8 * 150, "block 1")):
        assert block in wmbus.decode(flipped(data, bit)).problem


@pytest.mark.parametrize("name", ["A", "B", "stripped", "wired"])
def test_every_size_comes_back(name):
    for size in range(1, 243):
        body = bytes(range(size))
        parsed = framing.parse(framing.build(Link(name, 0x44, METER, body)), name)
        assert (parsed.body, parsed.surplus, parsed.damage) == (body, b"", None)


def test_a_wired_frame_whose_length_byte_overflowed():
    data = framing.build(Link("wired", 0x53, body=bytes(255), primary_address=0xFF))
    assert (data[:4].hex(), framing.resolve(data, "auto")) == ("68010168", "wired")
    assert framing.parse(data, "wired").body == bytes(255)


@pytest.mark.parametrize(
    ("data", "message"), [("E5", "ACK"), ("1040FF3F16", "SND-NKE"), ("105B015C16", "REQ-UD2")]
)
def test_wired_frames_without_data(data, message):
    telegram = wmbus.decode(data)
    assert (telegram.state, telegram.message) == ("ok", message)
    assert wmbus.encode(telegram) == [bytes.fromhex(data)]


@given(st.binary(min_size=1, max_size=3))
def test_a_sticks_extra_bytes_do_no_harm(surplus):
    for data in (frame("78", VOLUME), FORMAT_A, FORMAT_B, WIRED):
        assert wmbus.decode(data + surplus).readings == wmbus.decode(data).readings


def test_frames_as_people_type_them():
    for text in (FORMAT_A.hex(" "), f"0x{FORMAT_A.hex()}\n", bytearray(FORMAT_A)):
        assert wmbus.decode(text).frame == FORMAT_A


@pytest.mark.parametrize(
    "call",
    [
        lambda: wmbus.decode("2E4"),
        lambda: wmbus.decode(None),
        lambda: wmbus.decode(FORMAT_A, framing="C"),
        lambda: wmbus.decode(FORMAT_A, key="0102"),
        lambda: wmbus.Address("1234", "ELS"),
        lambda: wmbus.Address("12345678", "E1S"),
    ],
)
def test_wrong_use_raises(call):
    with pytest.raises(wmbus.Error):
        call()


def test_framing_is_not_sought_beyond_the_longest_frame():
    block = bytes(range(16))
    data = b"\x01" * (12 + 18 * 20) + block + crc16(block).to_bytes(2)
    assert wmbus.decode(data).framing == "stripped"
