"""What a decoder remembers to save work must never change a result."""

import copy
import pickle
import threading
from decimal import Decimal

import pytest

import wmbus
from tests.support.frames import KEY, METER, OTHER_KEY, VOLUME, frame, mode_5
from wmbus.decoding import identity
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.link import framing
from wmbus.link.crc import crc16
from wmbus.link.frame import Link

ENDS_IN_A_CRC = bytes.fromhex("1444AF117856341201077A0000000004162B1B0000")
FIXED = "68131368080573785634120A00E97E01000000350100003C16"


def in_format_b(body):
    return framing.build(Link("B", 0x44, METER, bytes.fromhex(body)))


def test_a_stripped_frame_that_ends_in_a_crc_by_chance_is_read_to_the_end():
    assert framing.resolve(ENDS_IN_A_CRC, "auto") == "B"
    telegram = wmbus.decode(ENDS_IN_A_CRC)
    assert (telegram.state, telegram.framing) == ("ok", "stripped")
    assert telegram.readings == {"volume_m3": 6955}
    assert wmbus.decode(ENDS_IN_A_CRC, framing="B").state == "partial"


def test_so_is_an_encrypted_one():
    data = mode_5(b"\x04\x16" + (21074).to_bytes(4, "little"))
    assert framing.resolve(data, "auto") == "B"
    telegram = wmbus.decode(data, KEY)
    assert (telegram.state, telegram.framing) == ("ok", "stripped")


def test_a_real_crc_does_not_make_a_record_of_a_stray_byte():
    telegram = wmbus.decode(in_format_b("78" + VOLUME.hex() + "01"))
    assert (telegram.state, telegram.framing, len(telegram.records)) == ("partial", "B", 1)


def test_a_fixed_structure_gets_its_key_files_name():
    telegram = wmbus.decode(FIXED, keys=KeyRing([Meter("12345678", name="cellar")]))
    assert (telegram.state, telegram.name) == ("ok", "cellar")
    assert telegram.readings["volume_m3"] == Decimal("0.001")


def test_a_fixed_structure_cannot_speak_for_a_meter_that_has_a_key():
    telegram = wmbus.decode(FIXED, keys={"12345678": KEY})
    assert (telegram.state, telegram.readings) == ("unprotected", {})


def test_new_keys_apply_to_a_meter_that_has_been_heard():
    decoder, states = wmbus.Decoder(), []
    for decoder.keys in (None, KEY, OTHER_KEY, {"12345678": KEY}, None):
        states.append(decoder.decode(mode_5()).state)
    assert states == ["no_key", "ok", "wrong_key", "ok", "no_key"]


def test_a_key_function_is_asked_for_every_frame():
    answers = iter((KEY, OTHER_KEY))
    decoder = wmbus.Decoder(lambda address: next(answers))
    assert decoder.decode(mode_5()).state == "ok"
    assert decoder.decode(mode_5(key=OTHER_KEY)).state == "ok"


def test_an_adapters_key_is_not_remembered_for_the_meter_alone():
    adapter = wmbus.Address("87654321", "ELS", 1, 0x37)
    direct = mode_5()
    relayed = frame("72", METER.id_first, direct[11:], address=adapter.raw)
    decoder = wmbus.Decoder({adapter.id: KEY})
    telegrams = [decoder.decode(data) for data in (relayed, direct, relayed)]
    assert [(t.state, t.sender) for t in telegrams] == [
        ("ok", adapter),
        ("no_key", None),
        ("ok", adapter),
    ]


@pytest.mark.parametrize(("keys", "most"), [(1, 10), (100, 0)])
def test_strangers_fill_a_bounded_room(monkeypatch, keys, most):
    monkeypatch.setattr(identity, "REMEMBERED_ADDRESSES", 10)
    ring = KeyRing([Meter("*", tuple(Key(bytes([n]) * 16) for n in range(keys)))])
    decoder = wmbus.Decoder(ring)
    for number in range(30):
        decoder.decode(frame("78", VOLUME, address=wmbus.Address(f"{number:08}", "XYZ").raw))
        assert len(decoder._directory._known) <= most
    assert bool(ring._found) == bool(most)


def test_decode_remembers_no_counter():
    (data,) = wmbus.build_frames(METER, VOLUME, security_mode=7, key=KEY, counter=5)
    assert [wmbus.decode(data, KEY).state for _ in range(2)] == ["ok", "ok"]


def test_decode_remembers_no_fragment():
    frames = wmbus.build_frames(METER, VOLUME * 3, fragment_size=16)
    assert [wmbus.decode(data).state for data in frames] == ["waiting", "waiting"]


def test_decode_remembers_no_format():
    signature, crc = (crc16(data).to_bytes(2, "little") for data in (VOLUME[:2], VOLUME))
    frames = frame("78", VOLUME), frame("79", signature, crc, VOLUME[2:])
    assert [telegram.state for telegram in map(wmbus.Decoder().decode, frames)] == ["ok", "ok"]
    assert [telegram.state for telegram in map(wmbus.decode, frames)] == ["ok", "waiting"]


def test_decode_remembers_no_key():
    keys = {"12345678": KEY}
    assert wmbus.decode(mode_5(), KEY).state == "ok"
    assert wmbus.decode(mode_5()).state == "no_key"
    assert wmbus.decode(mode_5(), keys=keys).state == "ok"
    keys["12345678"] = OTHER_KEY
    assert wmbus.decode(mode_5(), keys=keys).state == "wrong_key"


def test_a_key_function_may_itself_decode():
    def keys(address):
        assert wmbus.decode(mode_5(), OTHER_KEY).state == "wrong_key"
        return KEY

    assert wmbus.decode(mode_5(), keys=keys).state == "ok"


def test_threads_may_decode_at_once():
    states = []

    def work(key):
        states.extend(wmbus.decode(mode_5(key=key), key).state for _ in range(300))

    threads = [threading.Thread(target=work, args=(key,)) for key in (KEY, KEY, OTHER_KEY)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert states == ["ok"] * 900


@pytest.mark.parametrize("mode", [5, 7, 10])
def test_a_decrypted_telegram_can_go_to_another_process_without_its_key(mode):
    frames = wmbus.build_frames(METER, VOLUME, security_mode=mode, key=KEY, counter=1)
    telegram = wmbus.decode(frames[0], KEY)
    pickled = pickle.dumps(telegram)
    assert KEY not in pickled
    for twin in (pickle.loads(pickled), copy.deepcopy(telegram)):
        assert (twin.readings, twin.records) == (telegram.readings, telegram.records)
        assert wmbus.encode(twin, KEY) == frames
