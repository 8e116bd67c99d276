"""Segments and ciphering."""

import datetime
import random
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wmbus
from tests.support.dlms import (
    AUTHENTICATION_KEY,
    ENERGY,
    FLAT,
    KEY,
    TITLE,
    ciphered,
    frame,
    notification,
    segments,
    structure,
)
from tests.support.vectors import outside_case, outside_params
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.memory import Memory

ENERGY_KWH = Decimal("12.937")
LONG_HEADER = bytes.fromhex("7C785634122D2C010200000000")


def decode(frames, keys=KEY, decoder=None):
    decoder = decoder or wmbus.Decoder(keys)
    return [decoder.decode(each) for each in frames][-1]


def ring(authentication_key=AUTHENTICATION_KEY, **settings):
    second = authentication_key and Key(authentication_key)
    return KeyRing([Meter(TITLE, (Key(KEY),), "house", authentication_key=second, **settings)])


@pytest.mark.parametrize("case", outside_params("dlms-over-mbus"))
def test_published_examples(case):
    telegram = decode(case["frames"], case["key"])
    assert (telegram.state, telegram.manufacturer, telegram.medium) == ("ok", "KFM", "electricity")
    assert (telegram.security.encrypted, telegram.security.authenticated) == (True, False)
    assert [each.hex().upper() for each in wmbus.encode(telegram)] == case["frames"]
    for code, wanted in case["expect"]["values"].items():
        value = (
            wanted["value"] if isinstance(wanted["value"], str) else Decimal(str(wanted["value"]))
        )
        assert (telegram.obis(code).value, telegram.obis(code).unit) == (value, wanted["unit"])


def test_another_key_encrypts_the_segments_anew():
    other = KEY[::-1]
    telegram = decode(segments(ciphered(FLAT), size=30))
    assert wmbus.encode(telegram, KEY) == list(telegram.frames)
    assert wmbus.encode(telegram, other) == segments(ciphered(FLAT, key=other), size=30)


@pytest.mark.parametrize(
    "frames", [segments(ciphered(FLAT, 0x30)), [frame(LONG_HEADER + ciphered(FLAT))]]
)
def test_what_cannot_be_encrypted_anew_is_not_left_under_the_old_key(frames):
    telegram = decode(frames)
    assert wmbus.encode(telegram, KEY) == frames
    with pytest.raises(wmbus.UsageError, match="anew only if"):
        wmbus.encode(telegram, KEY[::-1])


def test_the_readings_of_a_published_example():
    case = outside_case("dlms-over-mbus", "netz-noe-kaifa-ma309")
    telegram = decode(case["frames"], {"4B464D6750000009": case["key"]})
    zeros = ("energy_backward_kwh", "power_kw", "power_backward_kw", "voltage_l2_v", "voltage_l3_v")
    assert telegram.readings == {
        **dict.fromkeys((*zeros, "current_l1_a", "current_l2_a", "current_l3_a"), 0),
        "energy_kwh": ENERGY_KWH,
        "voltage_l1_v": Decimal("233.7"),
        "power_factor": 1,
        "meter_time": datetime.datetime(2021, 9, 27, 9, 47, 15),
    }
    assert '"value":233.7,"unit":"V","obis":"1-0:32.7.0*255"' in telegram.to_json()
    assert '"scaler":-1' in telegram.to_json()


@pytest.mark.parametrize("case", outside_params("dlms-over-mbus"))
def test_a_wrong_key_never_gives_numbers(case):
    chance = random.Random(1)
    for _ in range(600):
        telegram = decode(case["frames"], chance.randbytes(16))
        assert (telegram.state, telegram.records, telegram.payload) == ("wrong_key", [], None)


def test_without_a_key_it_says_where_to_file_one():
    first, last = segments(ciphered(FLAT), size=60)
    assert (decode([first]).state, decode([first]).id) == ("waiting", TITLE)
    telegram = decode([first, last], None)
    assert telegram.state == "no_key"
    assert f"wmbus keys add {TITLE}" in telegram.problem


def test_the_right_one_of_several_keys_is_found():
    assert decode(segments(ciphered(FLAT)), [bytes(16), bytes(8), KEY]).state == "ok"


@pytest.mark.parametrize("size", [3, 10, 60, 245])
def test_segments_of_any_size_and_past_the_sixteenth(size):
    assert decode(segments(ciphered(FLAT), size)).readings["energy_kwh"] == ENERGY_KWH


def test_a_segment_whose_length_byte_overflows():
    frames = segments(ciphered(notification(structure(*ENERGY * 13))), size=252)
    assert frames[0][:4] == bytes.fromhex("68010168")
    assert decode(frames).readings["energy_kwh"] == ENERGY_KWH


def test_a_lost_segment_costs_one_message():
    first, second, third = segments(ciphered(FLAT), size=30)
    assert decode([first, third]).state == "waiting"
    assert decode([third, first, second, first, second, third]).state == "ok"


def test_segments_of_two_messages_do_not_pass_as_one():
    one, other = (segments(ciphered(FLAT, counter=counter), size=60) for counter in (1, 2))
    telegram = decode([one[0], other[1]])
    assert (telegram.state, telegram.readings) == ("damaged", {})


def test_two_ports_are_kept_apart():
    decoder = wmbus.Decoder(KEY)
    states = [
        decoder.decode(each, radio=wmbus.Radio(port)).state
        for each in segments(ciphered(FLAT), size=60)
        for port in ("one", "other")
    ]
    assert states == ["waiting", "waiting", "ok", "ok"]


def test_a_message_has_at_most_32_segments():
    assert "more than 32 segments" in decode(segments(ciphered(FLAT), size=2)[:33]).problem


@pytest.mark.parametrize("control", [0x30, 0x31, 0x10])
def test_a_tag_authenticates(control):
    telegram = decode(segments(ciphered(FLAT, control, counter=7)), ring())
    assert telegram.security == wmbus.Security(0, bool(control & 0x20), True, 7)
    assert (telegram.name, telegram.readings["energy_kwh"]) == ("house", ENERGY_KWH)


def test_a_tag_without_its_key_is_read_but_proves_nothing():
    telegram = decode(segments(ciphered(FLAT, 0x30)))
    assert (telegram.state, telegram.security.authenticated) == ("ok", False)


def test_a_tag_that_fails():
    altered = bytearray(ciphered(FLAT, 0x30))
    altered[-20] ^= 1
    assert decode(segments(bytes(altered)), ring()).state == "wrong_key"
    assert decode(segments(ciphered(FLAT, 0x30)), ring(bytes(16))).state == "wrong_key"


def test_only_authenticated_counters_must_rise_and_they_outlast_a_restart():
    def states(control, *counters):
        messages = (segments(ciphered(FLAT, control, counter)) for counter in counters)
        return [decode(frames, decoder=decoder).state for frames in messages]

    memory = Memory()
    decoder = wmbus.Decoder(ring(), memory=memory)
    assert states(0x20, 99) == ["unprotected"]
    assert states(0x30, 5, 5, 4, 6) == ["ok", "duplicate", "replay", "ok"]
    decoder = wmbus.Decoder(ring(), memory=Memory(memory.take_changes()))
    assert states(0x30, 5) == ["replay"]
    decoder.reset_counter(TITLE)
    assert states(0x30, 5) == ["ok"]
    decoder = wmbus.Decoder(KEY)
    assert states(0x20, 5, 4) == ["ok", "ok"]


@pytest.mark.parametrize(
    ("apdu", "keys"),
    [
        (FLAT, KEY),
        (ciphered(FLAT, 0x00), ring(None)),
        (ciphered(FLAT, 0x10), ring(None)),
        (ciphered(FLAT, 0x20), ring()),
        (ciphered(FLAT, 0x30), ring(None, min_security="authenticated")),
    ],
)
def test_less_protection_than_the_meter_must_show(apdu, keys):
    telegram = decode(segments(apdu), keys)
    assert (telegram.state, telegram.readings, len(telegram.records)) == ("unprotected", {}, 2)


def test_clear_data_is_read_where_no_key_is_expected():
    assert decode(segments(FLAT), None).readings["energy_kwh"] == ENERGY_KWH
    assert decode(segments(ciphered(FLAT, 0x00)), ring(min_security="none")).state == "ok"


@pytest.mark.parametrize("saps", [b"", b"\x01\x67"])
@pytest.mark.parametrize("filed_under", [TITLE, "12345678"])
def test_after_a_long_header(saps, filed_under):
    telegram = decode([frame(LONG_HEADER + saps + ciphered(FLAT))], {filed_under: KEY})
    assert (telegram.id, telegram.readings["energy_kwh"]) == ("12345678", ENERGY_KWH)
    assert decode([frame(LONG_HEADER + FLAT)], {"12345678": KEY}).state == "unprotected"


def test_after_a_short_header_on_the_air():
    body = bytes.fromhex("442D2C7856341201027D00000000") + ciphered(FLAT)
    assert decode([bytes([len(body)]) + body]).readings["energy_kwh"] == ENERGY_KWH


@pytest.mark.parametrize("apdu", [b"\xc4\x01", ciphered(FLAT, 0x22), ciphered(FLAT, 0xA0)])
def test_what_is_not_read_says_so(apdu):
    assert decode(segments(apdu)).state == "unsupported"


@given(st.sampled_from([FLAT, ciphered(FLAT, 0x00), ciphered(FLAT, 0x30)]), st.data())
def test_no_change_to_a_message_raises(apdu, data):
    at = data.draw(st.integers(0, len(apdu)))
    changed = apdu[:at] + data.draw(st.binary(min_size=1, max_size=3)) + apdu[at + 1 :]
    for keys in (None, ring()):
        for each in (changed, changed[: at + 1]):
            telegram = decode(segments(each), keys)
            assert telegram.to_json() and (telegram.state == "ok" or telegram.problem)


def test_segments_in_endless_fragments_are_not_hoarded():
    def fragmented(segment):
        for number in range(1, 201):
            piece = bytes([segment, 1, 0x67]) if number == 1 else b""
            yield frame(bytes([0x90, 2, number, 0x40 * (number < 200)]) + piece)

    decoder = wmbus.Decoder()
    assert decode(fragmented(0), decoder=decoder).state == "waiting"
    assert "more than 255 frames" in decode(fragmented(1), decoder=decoder).problem
