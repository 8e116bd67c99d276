"""The modes and MACs that have no outside vector, against frames made from their descriptions."""

import datetime
from decimal import Decimal

import pytest
from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
from cryptography.hazmat.primitives.ciphers import Cipher, modes
from cryptography.hazmat.primitives.ciphers.aead import AESCCM, AESGCM

import wmbus
from tests.support.frames import (
    ADDRESS,
    KEY,
    OTHER_KEY,
    VOLUME,
    cmac,
    decode,
    derive,
    encrypt,
    filled,
    frame,
    mode_5,
    mode_7_tpdu,
)
from tests.support.vectors import outside_case
from wmbus.keys.ring import Key, Meter
from wmbus.link import ell

COUNTER = 0x0102
LITTLE, BIG = COUNTER.to_bytes(4, "little"), COUNTER.to_bytes(4)
TEMPERATURE = bytes.fromhex("025A1001")
DES_KEY = KEY[:8]


def assert_reads(data, key=KEY, *, authenticated=True, **options):
    telegram = decode(data, key, **options)
    assert (telegram.state, telegram.readings["volume_m3"]) == ("ok", Decimal("28504.27"))
    assert (telegram.security.encrypted, telegram.security.authenticated) == (True, authenticated)
    if isinstance(key, bytes):
        assert wmbus.encode(telegram, key) == [data]
        assert decode(data, OTHER_KEY[: len(key)], **options).state == "wrong_key"
    return telegram


def with_afl(flags, fields, mac, tpdu):
    return frame("90", bytes([2 + len(fields) + len(mac)]), flags, fields, mac, tpdu)


@pytest.mark.parametrize(("kind", "size"), [(3, 2), (4, 4), (5, 8), (6, 12), (7, 16)])
def test_cmac_of_every_length(kind, size):
    fields, tpdu = bytes([0x20 | kind]) + LITTLE, mode_7_tpdu(COUNTER)
    mac = cmac(derive(1, COUNTER), fields + tpdu)
    assert_reads(with_afl("002C", fields, mac[:size], tpdu))


def test_gmac():
    fields, tpdu = b"\x28" + LITTLE, mode_7_tpdu(COUNTER)
    mac = AESGCM(derive(1, COUNTER)).encrypt(ADDRESS + BIG + b"\0", b"", fields + tpdu)
    assert_reads(with_afl("002C", fields, mac[:12], tpdu))


def test_a_disputed_authentication_type_is_unsupported():
    data = with_afl("002C", b"\x29" + LITTLE, bytes(16), mode_7_tpdu(COUNTER))
    assert decode(data).state == "unsupported"


def test_key_information_picks_the_mac_key_and_the_transport_layer_its_own():
    fields = bytes.fromhex("351207") + LITTLE  # key id 2, version 7
    tpdu = mode_7_tpdu(COUNTER, extension="5309")  # key id 3, version 9
    data = with_afl("002E", fields, cmac(derive(1, COUNTER, OTHER_KEY), fields + tpdu)[:8], tpdu)

    def keys(version):
        return wmbus.KeyRing([Meter("12345678", (Key(OTHER_KEY, 2, 7), Key(KEY, 3, version)))])

    assert_reads(data, keys(9))
    assert decode(data, keys(8)).state == "no_key"


def test_a_mac_on_every_fragment():
    tpdu = mode_7_tpdu(COUNTER)
    fields = b"\x25" + LITTLE
    first, last = (cmac(derive(1, COUNTER), fields + piece)[:8] for piece in (tpdu[:9], tpdu[9:]))
    for mac, state in ((first, "ok"), (bytes(8), "wrong_key")):
        decoder = wmbus.Decoder(KEY)
        decoder.decode(with_afl("016C", fields, mac, tpdu[:9]))
        assert decoder.decode(with_afl("0204", b"", last, tpdu[9:])).state == state


@pytest.mark.parametrize("tag_size", [4, 8, 12, 16])
@pytest.mark.parametrize("tail", [b"", TEMPERATURE])
def test_ccm_with_key_version_and_every_tag(tag_size, tail):
    size = len(VOLUME) if tail else 0xFF
    head = bytes([0x7A, 0x2A, 0, size, 0x2A, 0x50, tag_size // 4 - 1, 3])
    sealed = AESCCM(derive(0, COUNTER), tag_size).encrypt(
        ADDRESS + b"\0" + BIG, VOLUME, head + tail
    )
    telegram = assert_reads(frame(head, LITTLE, sealed[:6], tail, sealed[6:]))
    assert len(telegram.readings) == 1 + bool(tail)


@pytest.mark.parametrize(("config", "key"), [("0029", KEY), ("1029", derive(0, COUNTER))])
def test_gcm_in_the_standards_form(config, key):
    head = bytes.fromhex(f"7A2A00{config}0604")
    sealed = AESGCM(key).encrypt(ADDRESS + BIG, VOLUME, head + TEMPERATURE)
    telegram = assert_reads(frame(head, LITTLE, sealed[:6], TEMPERATURE, sealed[6:18]))
    assert telegram.security.counter == COUNTER


def test_gcm_in_p2s_form_whose_status_byte_is_no_alarm():
    iv = ADDRESS[2:6] + ADDRESS[:2] + ADDRESS[6:] + BIG
    sealed = AESGCM(KEY).encrypt(iv, VOLUME, bytes.fromhex("01290600"))
    telegram = assert_reads(frame("7A2A1F01290600", BIG, sealed[:18]))
    assert (telegram.security.counter, telegram.alarms) == (COUNTER, [])


def test_gcm_without_a_tag_is_unprotected():
    ciphertext = AESGCM(KEY).encrypt(ADDRESS + BIG, VOLUME, b"")[:6]
    telegram = decode(frame("7A2A0000090600", LITTLE, ciphertext))
    assert (telegram.state, telegram.records[0].value) == ("unprotected", Decimal("28504.27"))


@pytest.mark.parametrize(
    ("head", "trailer"), [("3028" + LITTLE.hex(), b""), ("D0A804070602 01", b"stamp")]
)
def test_ctr_with_cmac(head, trailer):
    ciphertext = encrypt(derive(0, COUNTER), modes.CTR(ADDRESS + BIG + bytes(4)), VOLUME)
    mac = cmac(derive(1, COUNTER), ADDRESS + LITTLE + bytes(4) + ciphertext)
    assert_reads(frame("7A2A00", head, ciphertext, mac[:4], trailer))


def des(mode, iv, records):
    plaintext = filled(records, 8)
    ciphertext = Cipher(TripleDES(DES_KEY * 3), modes.CBC(iv)).encryptor().update(plaintext)
    return frame("7A2A00", bytes([len(plaintext), mode]), ciphertext)


def test_des_with_a_zero_iv():
    assert_reads(des(2, bytes(8), VOLUME), DES_KEY, authenticated=False)
    assert decode(des(2, bytes(8), VOLUME), KEY).state == "wrong_key"


@pytest.mark.parametrize("day", [30, 31])
def test_des_with_the_date_follows_the_meters_own_calendar(day):
    data = des(3, ADDRESS[2:6] + ADDRESS[:2] + b"\x1f\x15", VOLUME + bytes.fromhex("026C1F15"))
    assert_reads(data, DES_KEY, authenticated=False, time=datetime.datetime(2008, 5, day, 12))
    assert decode(data, DES_KEY).state == "unsupported"


def test_fifteen_blocks_mean_all_that_follow():
    assert_reads(mode_5().replace(b"\x10\x05", b"\xf0\x05", 1), authenticated=False)


@pytest.mark.parametrize(("control", "number"), [(0x44, 0), (0x08, 3)])
def test_link_encryption_with_a_receiver_through_a_repeater(control, number):
    session = bytes.fromhex("D37CAC21")
    block = ADDRESS + b"\x20" + session + bytes([number, 0, 0])
    data = encrypt(KEY, modes.CTR(block), ell.with_crc(b"\x78" + VOLUME))
    repeated = frame("8F3201", "3A63665544330A31", session, data, control=control)
    assert_reads(repeated, authenticated=False)


def test_a_link_key_does_not_vouch_for_another_meter():
    session, victim = bytes.fromhex("D37CAC21"), "4433221193153307"
    plaintext = ell.with_crc(bytes.fromhex(f"72{victim}2A000000") + VOLUME)
    data = encrypt(KEY, modes.CTR(ADDRESS + b"\x20" + session + bytes(3)), plaintext)
    keys = {"12345678": KEY, "11223344": OTHER_KEY}
    assert decode(frame("8D2001", session, data), keys).state == "unprotected"


def test_des_against_a_logged_telegram():
    case = outside_case("real-meters", "actislink-1")
    assert decode(case["frames"][0], case["key"]).readings["volume_m3"] > 0


@pytest.mark.parametrize(
    ("config", "words"), [("FF0D01", "TLS"), ("0001", "own"), ("000B", "reserved")]
)
def test_modes_that_are_only_recognised(config, words):
    telegram = decode(frame("7A2A00", config, "1703030001FF"))
    assert (telegram.state, telegram.security.mode) == ("unsupported", int(config[2:4], 16))
    assert words in telegram.problem
