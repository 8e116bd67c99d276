"""Keys, default keys and the trust rules, for data in a maker's own layout."""

import pytest
from cryptography.hazmat.primitives.ciphers import modes

import wmbus
from tests.support.frames import KEY, OTHER_KEY, VOLUME, encrypt, filled, frame
from tests.support.real_meters import decode, edited, sample, shown, with_length
from wmbus.keys.ring import Key, unassigned_keys
from wmbus.memory import Memory

ZEROS = bytes(16)
DIEHL_LFSR = bytes.fromhex("39BC8A10E66D83F8")
DIEHL_AES = bytes.fromhex("51728910E66D83F8" * 2)
IPERL = bytes.fromhex("E6C88800DEB868C0D6A84880CE982840")


def bare(*keys):
    return wmbus.KeyRing([unassigned_keys(map(Key, keys))])


def sealed(data, key, start, size, access_number):
    iv = data[2:10] + bytes([access_number]) * 8
    return edited(data, start, encrypt(key, modes.CBC(iv), data[start : start + size]))


def mode_5(name, key, blocks=None):
    """A telegram that was logged after decryption, as it was on the air."""
    data = sample(name)
    blocks = blocks or data[13] >> 4
    return sealed(edited(data, 13, bytes([blocks << 4, 5])), key, 15, 16 * blocks, data[11])


def walk_by(key):
    data = sample("qwater-6")
    return sealed(edited(data, 19, "35"), key, 20, 48, data[17])


def under(key, name, default):
    (data,) = wmbus.encode(decode(sample(name), default), key)
    return data


DEFAULTS = {
    "Diehl": lambda: mode_5("hydrus-1", DIEHL_AES),
    "Sensus": lambda: mode_5("iperl-1", IPERL),
    "Apator 16-2": lambda: mode_5("apator162-1", ZEROS),
    "Apator NA-1": lambda: sample("apatorna1-1"),
    "IWM-TX5": lambda: sample("iwmtx5-1"),
    "uniSMART": lambda: sample("unismart-1"),
}


@pytest.mark.parametrize("make", DEFAULTS.values(), ids=DEFAULTS)
def test_a_default_key_is_tried_only_when_the_user_gave_none(make):
    data = make()
    for keys in (None, bare(KEY), {"99999999": KEY}):
        telegram = decode(data, keys)
        assert telegram.details == {"default_key": True}
        assert not telegram.security.encrypted
        assert "volume_m3" in telegram.readings
        assert wmbus.encode(telegram) == [data]
    assert decode(data, KEY).state == "wrong_key"


@pytest.mark.parametrize(
    "make",
    [
        lambda: mode_5("hydrus-1", KEY),
        lambda: mode_5("apator162-1", KEY),
        lambda: under(KEY, "apatorna1-1", ZEROS),
        lambda: under(KEY, "izar-1", DIEHL_LFSR),
        lambda: under(KEY, "sharky-1", DIEHL_AES),
        lambda: walk_by(KEY),
    ],
    ids=["Hydrus", "16-2", "NA-1", "PRIOS", "real data", "walk-by"],
)
def test_a_meter_with_a_key_of_its_own(make):
    data = make()
    telegram = decode(data, KEY)
    assert (telegram.state, telegram.security.encrypted, telegram.details or {}) == (
        "ok",
        True,
        {"serial_number": "C19UA145842"} if telegram.manufacturer == "SAP" else {},
    )
    assert "volume_m3" in telegram.readings
    assert wmbus.encode(telegram, KEY) == wmbus.encode(telegram) == [data]
    other = bytes(range(1, 33, 2))
    assert decode(wmbus.encode(telegram, other)[0], other).readings == telegram.readings
    for keys, state in ((None, "no_key"), (bare(other), "no_key"), (other, "wrong_key")):
        refused = decode(data, keys)
        assert (refused.state, refused.readings, refused.history) == (state, {}, [])
        assert refused.security.encrypted


@pytest.mark.parametrize(
    "name",
    [
        *("mkradio3-1", "tsd2-1", "izar-1", "sharky-1", "hydrus-3", "apator08-1", "apator162-1"),
        *("qwater-6", "qheat-3", "hydrodigit-3", "rfmtx1-1", "bfw240radio-1", "zenner0b-1"),
    ],
)
def test_clear_or_merely_scrambled_data_of_a_meter_with_a_key_is_unprotected(name):
    telegram = decode(sample(name), {decode(sample(name)).id: bytes(range(1, 33, 2))})
    assert (telegram.state, telegram.readings, telegram.history) == ("unprotected", {}, [])
    assert telegram.records


@pytest.mark.parametrize("name", ["izar-1", "sharky-1", "apatorna1-1", "iwmtx5-1"])
def test_what_a_default_key_opened_can_be_put_under_another(name):
    telegram = decode(sample(name))
    again = decode(wmbus.encode(telegram, KEY)[0], KEY)
    assert (again.state, again.readings) == ("ok", telegram.readings)
    assert wmbus.encode(decode(sample(name), KEY), KEY) == [sample(name)]


def test_a_default_key_teaches_no_protected_format():
    address, memory = sample("iperl-1")[2:10], Memory()
    data = sealed(frame("7A2A001005", filled(VOLUME), address=address), IPERL, 15, 16, 0x2A)
    assert wmbus.Decoder(memory=memory).decode(data).state == "ok"
    assert [kind for kind, _, _ in memory.take_changes()] == ["open format"]


def test_an_encrypted_walk_by_record_reads_like_a_plain_one():
    plain = decode(sample("qwater-6"))
    for keys in (KEY, bare(OTHER_KEY, KEY)):
        telegram = decode(walk_by(KEY), keys)
        assert (telegram.history, telegram.payload[9:]) == (plain.history, plain.payload[9:])


def test_clear_records_around_an_encrypted_walk_by_record_are_not_billed():
    data = walk_by(KEY)
    forged = bytes.fromhex("0C1301000000 4C1302000000")
    telegram = decode(with_length(data[:11] + forged + data[11:] + forged), KEY)
    assert shown(telegram.readings) == {"volume_m3": 139.663}
    assert telegram.history == decode(data, KEY).history
    assert all(record.unprotected == bool(record.dib) for record in telegram.records)


def test_a_makers_data_in_a_clear_tail_is_not_billed():
    telegram = decode(mode_5("hydrodigit-1", KEY, blocks=1), KEY)
    assert shown(telegram.readings) == {
        "volume_m3": 3.866,
        "meter_time": "2019-10-30T08:39:00",
        "voltage_v": 3.7,
    }
    assert telegram.history == []
    assert all(record.unprotected != bool(record.dib) for record in telegram.records)


def test_encoding_with_a_key_of_the_wrong_size_says_so():
    with pytest.raises(wmbus.Error, match="32 hex digits"):
        wmbus.encode(decode(walk_by(KEY), KEY), DIEHL_LFSR)
