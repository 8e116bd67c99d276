"""What a forger, a replay or a fault on the line must not achieve."""

import random
from decimal import Decimal

import pytest
from cryptography.hazmat.primitives.ciphers import modes

import wmbus
from tests.support.frames import (
    ADDRESS,
    FORGED_VOLUME,
    KEY,
    METER,
    OTHER_KEY,
    VOLUME,
    decode,
    encrypt,
    filled,
    flipped,
    frame,
    mode_5,
    mode_7_tpdu,
)
from tests.support.vectors import outside_case, outside_params
from wmbus.keys.ring import Key, Meter, unassigned_keys
from wmbus.link import framing
from wmbus.memory import Memory

READINGS = {"volume_m3": Decimal("28504.27")}
AUTHENTICATED = [7, 8, 9, 10]


def counted(counter, mode=7, key=KEY, records=VOLUME, address=METER):
    (data,) = wmbus.build_frames(address, records, security_mode=mode, key=key, counter=counter)
    return data


def ring(**settings):
    return wmbus.KeyRing([Meter("12345678", (Key(KEY),), **settings)])


def stripped(data):
    link = framing.parse(bytes.fromhex(data), "A")
    return frame(link.body, control=link.control, address=link.address.raw)


@pytest.mark.parametrize("mode", AUTHENTICATED)
def test_no_flipped_bit_changes_a_reading(mode):
    data = counted(7, mode)
    for bit in range(8 * len(data)):
        assert list(decode(flipped(data, bit)).readings.values()) in ([], [Decimal("28504.27")])


@pytest.mark.parametrize("name", ["N.2.3", "N.2.4", "N.2.6", "N.3", "N.5"])
def test_no_flipped_bit_in_annex_n_changes_a_reading(name):
    case = outside_case("oms-annex-n", name)
    frames = [stripped(data) for data in case["frames"]]

    def values(frames):
        decoder = wmbus.Decoder(case["key"])
        return [list(decoder.decode(data, "stripped").readings.values()) for data in frames]

    *_, true = values(frames)
    assert true
    for index, data in enumerate(frames):
        for bit in range(8 * len(data)):
            altered = [*frames[:index], flipped(data, bit), *frames[index + 1 :]]
            assert all(found in ([], true) for found in values(altered))


@pytest.mark.parametrize("mode", AUTHENTICATED)
def test_a_failed_mac_shows_no_plaintext(mode):
    telegram = decode(flipped(counted(7, mode), 0))
    assert (telegram.state, telegram.payload, telegram.records) == ("wrong_key", None, [])


@pytest.mark.parametrize("mode", AUTHENTICATED)
def test_counters_only_move_forward(mode):
    decoder = wmbus.Decoder(KEY)
    frames = [counted(n, mode) for n in (5, 5, 4, 6)] + [counted(6, mode, records=FORGED_VOLUME)]
    telegrams = [decoder.decode(data) for data in frames]
    assert [t.state for t in telegrams] == ["ok", "duplicate", "replay", "ok", "replay"]
    assert [bool(t.readings) for t in telegrams] == [True, False, False, True, False]


@pytest.mark.parametrize("mode", AUTHENTICATED)
def test_only_an_authentic_message_moves_the_counter(mode):
    decoder = wmbus.Decoder(KEY)
    assert decoder.decode(counted(1000, mode, OTHER_KEY)).state == "wrong_key"
    assert decoder.decode(counted(2, mode)).state == "ok"


def test_a_replay_under_another_make_is_still_a_replay():
    decoder, old = wmbus.Decoder(KEY), counted(1)
    decoder.decode(counted(2))
    assert decoder.decode(old[:2] + b"\x2d\x2c" + old[4:]).state == "replay"


def test_a_counter_may_wrap_be_reset_or_start_again_under_a_new_key():
    decoder = wmbus.Decoder([KEY, OTHER_KEY])
    assert [decoder.decode(counted(n)).state for n in (0xFFFFFFF0, 9, 3)] == ["ok", "ok", "replay"]
    assert decoder.decode(counted(1, key=OTHER_KEY)).state == "ok"
    decoder.reset_counter("12345678")
    assert decoder.decode(counted(3)).state == "ok"


def test_counters_survive_a_restart_and_hold_no_key():
    memory = Memory()
    wmbus.Decoder(KEY, memory=memory).decode(counted(9))
    rows = memory.take_changes()
    assert wmbus.Decoder(KEY, memory=Memory(rows)).decode(counted(8)).state == "replay"
    assert KEY.hex()[:8] not in repr(rows)
    assert memory.take_changes() == []


DOWNGRADES = {
    "no header": frame("78", VOLUME),
    "mode 0": frame("7A2A000000", VOLUME),
    "zero encrypted blocks": frame("7A2A000005", VOLUME),
    "plaintext under mode 5": frame("7A2A001005", filled(VOLUME)),
    "plaintext under mode 7": frame("900F002C2501000000", bytes(8), "7A2A00100710", filled(VOLUME)),
    "mode 7 without its MAC": frame("900700282001000000", mode_7_tpdu(1)),
    "plaintext under link encryption": frame("8D2001D37CAC21", "4C11", "78", VOLUME),
}


@pytest.mark.parametrize("data", DOWNGRADES.values(), ids=DOWNGRADES)
def test_no_downgrade_unless_the_key_file_allows_it(data):
    refused = decode(data, ring())
    assert (refused.state, refused.readings, refused.history) == ("unprotected", {}, [])
    assert refused.records[0].value == Decimal("28504.27")
    assert decode(data, KEY).state == "unprotected"
    assert decode(data, ring(min_security="none")).readings == READINGS


def test_mode_7_stripped_of_its_whole_afl():
    assert decode(frame(mode_7_tpdu(1))).state == "unprotected"


def test_a_key_file_can_demand_authentication():
    strict = ring(min_security="authenticated")
    assert decode(mode_5(), strict).state == "unprotected"
    assert decode(counted(1), strict).readings == READINGS


def test_a_radio_module_that_may_send_clear_does_not_excuse_other_meters():
    keys = wmbus.KeyRing([Meter("*", (Key(KEY),)), Meter("11223344", min_security="none")])
    module = bytes.fromhex("9315443322110137")
    data = frame("72", METER.id_first, "2A000000", VOLUME, address=module)
    assert decode(data, keys).state == "unprotected"


def test_a_key_filed_under_the_radio_module_serves_its_meter():
    module = bytes.fromhex("9315443322110137")
    data = frame("72", METER.id_first, mode_5()[11:], address=module)
    telegram = decode(data, {"11223344": KEY})
    assert (telegram.id, telegram.sender.id, telegram.readings) == (
        "12345678",
        "11223344",
        READINGS,
    )


@pytest.mark.parametrize("name", [name for name in DOWNGRADES if name.startswith("plaintext")])
def test_without_a_key_logged_plaintext_is_read_and_marked(name):
    telegram = decode(DOWNGRADES[name], None)
    assert telegram.readings == READINGS
    assert not telegram.security.encrypted
    assert not telegram.security.authenticated


def test_a_clear_tail_displaces_nothing_and_bills_nothing():
    assert decode(mode_5(tail=FORGED_VOLUME)).readings == READINGS
    only_a_temperature = decode(mode_5(bytes.fromhex("025A1001"), tail=FORGED_VOLUME))
    assert len(only_a_temperature.records) == 2
    assert "volume_m3" not in only_a_temperature.readings


def test_a_clear_tail_cannot_finish_an_encrypted_record():
    data = mode_5(bytes.fromhex("025A1001025E100101FD1700") + VOLUME)
    first_block_only = frame("7A2A001005", data[15:31], "99999999")
    assert "volume_m3" not in decode(first_block_only).readings


@pytest.mark.parametrize("case", outside_params("oms-annex-n", lambda case: case["key"]))
def test_a_cut_frame_is_damaged_and_surplus_is_harmless(case):
    *earlier, last = (bytes.fromhex(data) for data in case["frames"])

    def read(data, framing=case["framing"]):
        decoder = wmbus.Decoder(case["key"])
        return [decoder.decode(piece, framing) for piece in (*earlier, data)][-1]

    for size in range(len(last)):
        assert read(last[:size]).state == "damaged"
    for framing_ in (case["framing"], "auto"):
        longer = read(last + b"\x55\x16\x00", framing_)
        assert (longer.state, longer.readings) == ("ok", read(last).readings)


@pytest.mark.parametrize("mode", [5, 7, 9, 10])
def test_a_cut_frame_whose_length_was_mended_is_damaged_too(mode):
    data = counted(1, mode)
    for missing in (1, 2, 8):
        assert decode(frame(data[10:-missing])).state == "damaged"


def test_a_wrong_key_never_blocks_the_meter():
    decoder = wmbus.Decoder(OTHER_KEY)
    assert decoder.decode(mode_5()).state == "wrong_key"
    decoder.keys = [OTHER_KEY, KEY]
    assert decoder.decode(mode_5()).readings == READINGS


def test_no_key_says_whose_and_what_to_do():
    telegram = decode(mode_5(), None)
    assert (telegram.state, telegram.id, telegram.medium) == ("no_key", "12345678", "water")
    assert "wmbus keys add 12345678" in telegram.problem
    assert decode(mode_5(), wmbus.KeyRing([unassigned_keys([Key(OTHER_KEY)])])).state == "no_key"


@pytest.mark.parametrize("key", [None, KEY])
def test_noise_that_passes_the_check_bytes_is_hardly_ever_believed(key):
    noise, believed = random.Random(1), 0
    for _ in range(1000):
        data = b"\x2f\x2f" + noise.randbytes(30)
        data = encrypt(key, modes.CBC(ADDRESS + b"\x2a" * 8), data) if key else data
        believed += bool(decode(frame("7A2A002005", data), key).readings)
    assert believed < 50


@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize(
    "rest",
    ["046D1E02DE21 0413", "046D1E02DE21 006F", "015B10 2F2F2F C312", "015B10 0000000000"],
    ids=["a cut record", "an unknown VIF", "junk after fillers", "an odd number of zeros"],
)
def test_an_odd_end_does_not_put_sound_records_in_doubt(rest, key):
    records = VOLUME + bytes.fromhex(rest)
    data = mode_5(records) if key else frame("7A2A001005", filled(records))
    assert decode(data, key).readings["volume_m3"] == Decimal("28504.27")


@pytest.mark.parametrize("key", [None, KEY])
def test_logged_plaintext_cut_inside_its_first_record_is_damaged(key):
    assert decode(frame("7A2A001005 2F2F", VOLUME[:-1]), key).state == "damaged"


def test_zeros_after_a_single_record_confirm_the_key():
    assert decode(mode_5(bytes.fromhex("0313393000") + bytes(9))).readings


def test_a_stray_byte_after_full_blocks_does_not_put_the_key_in_doubt():
    telegram = decode(mode_5(VOLUME + bytes.fromhex("025A1001025E1001"), tail=b"\x4c"))
    assert (telegram.state, telegram.readings["volume_m3"]) == ("partial", Decimal("28504.27"))


def test_a_key_is_in_no_text_that_a_telegram_gives():
    decoder = wmbus.Decoder(ring())
    for data in (mode_5(), counted(1), counted(2, key=OTHER_KEY)):
        telegram = decoder.decode(data)
        text = f"{telegram!r} {telegram.to_json()} {vars(decoder)!r} {telegram.layers.opened!r}"
        assert KEY.hex() not in text.lower()
        assert repr(KEY)[2:-1] not in text


def test_a_key_that_sitp_carries_bare_is_withheld():
    telegram = decode(
        mode_5(bytes.fromhex("160000000001FFFF") + OTHER_KEY).replace(b"\x7a", b"\xc4", 1)
    )
    assert telegram.details["sitp"][0]["dsi"] == "01"
    assert OTHER_KEY.hex() not in telegram.to_json().lower()
