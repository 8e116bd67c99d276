"""Payloads other than plain records, and the learning of compact formats."""

import itertools
from decimal import Decimal

import pytest
from cryptography.hazmat.primitives.ciphers import modes

import wmbus
from tests.support.frames import ADDRESS, KEY, METER, VOLUME, decode, encrypt, filled, frame, mode_5
from wmbus.decoding.fingerprint import fingerprint
from wmbus.link.crc import crc16
from wmbus.memory import MAX_FORMATS, Memory

STRANGER = bytes.fromhex("2D2C111111110107")


def compact(heads, records, values):
    return crc16(heads).to_bytes(2, "little") + crc16(records).to_bytes(2, "little") + values


COMPACT = compact(VOLUME[:2], VOLUME, VOLUME[2:])
ENCRYPTED_COMPACT = frame(
    "7B2A001005", encrypt(KEY, modes.CBC(ADDRESS + b"*" * 8), filled(COMPACT))
)


def test_a_compact_frame_waits_for_its_format_and_must_match_its_crc():
    decoder = wmbus.Decoder()
    assert decoder.decode(frame("79", COMPACT)).state == "waiting"
    decoder.decode(frame("78", VOLUME))
    assert decoder.decode(frame("79", COMPACT)).readings == {"volume_m3": Decimal("28504.27")}
    assert decoder.decode(frame("79", COMPACT[:-1], "03")).readings == {}


def test_a_protected_meter_takes_no_format_from_a_stranger_and_loses_none_to_a_flood():
    decoder = wmbus.Decoder({"12345678": KEY})
    decoder.decode(frame("78", VOLUME, address=STRANGER))
    assert decoder.decode(ENCRYPTED_COMPACT).state == "waiting"
    decoder.decode(mode_5())
    for a, b in itertools.islice(itertools.product(range(0x68), repeat=2), MAX_FORMATS + 10):
        decoder.decode(frame("78", bytes([0, a, 0, b]), address=STRANGER))
    assert decoder.decode(ENCRYPTED_COMPACT).readings == {"volume_m3": Decimal("28504.27")}


def test_formats_survive_a_restart():
    memory = Memory()
    wmbus.Decoder(KEY, memory=memory).decode(mode_5())
    assert (
        wmbus.Decoder(KEY, memory=Memory(memory.take_changes())).decode(ENCRYPTED_COMPACT).readings
    )


def test_a_format_frame_must_match_its_signature():
    assert decode(frame("6908313B02020215022B"), None).state == "damaged"


@pytest.mark.parametrize(
    ("status", "alarms"),
    [
        ("00", []),
        ("01", ["busy"]),
        ("03", ["abnormal_state"]),
        ("1C", ["power_low", "permanent_error", "temporary_error"]),
    ],
)
def test_the_status_byte_as_alarms(status, alarms):
    assert decode(frame(f"7A2A{status}0000", VOLUME), None).alarms == alarms


def test_towards_a_meter_the_status_byte_is_no_alarm_and_records_are_no_readings():
    telegram = decode(
        frame("5B", METER.id_first, "2A170000", VOLUME, control=0x53, address=STRANGER), None
    )
    assert (telegram.id, telegram.alarms, telegram.readings) == ("12345678", [], {})
    assert len(telegram.records) == 1


def test_errors_and_alarms():
    assert decode(frame("70"), None).details == {"application_error": 0, "meaning": "unspecified"}
    assert "authentication" in decode(frame("6E2A02000020")).details["meaning"]
    assert decode(frame("742A00000001")).alarms == ["general_alarm"]


def test_every_ci_gives_a_telegram_that_says_why():
    for code in range(256):
        telegram = decode(frame(bytes([code]), METER.id_first, "2A000000", VOLUME), None)
        assert (telegram.state == "ok") == (telegram.problem is None)


def test_high_byte_first_on_the_wire():
    body = bytes.fromhex("0801761234567815933307 2A000000 0C1402850427")
    data = bytes([0x68, len(body), len(body), 0x68]) + body + bytes([sum(body) & 255, 0x16])
    telegram = wmbus.decode(data)
    assert (telegram.address, telegram.readings) == (METER, {"volume_m3": Decimal("28504.27")})
    assert wmbus.encode(telegram) == [data]


def test_one_message_has_one_fingerprint_however_it_arrived():
    def heard(*body):
        return fingerprint(decode(frame(*body), None))

    (format_a,) = wmbus.build_frames(METER, VOLUME, framing="A")
    assert heard("7A00000000", VOLUME) == fingerprint(wmbus.decode(format_a))
    assert heard("8C20017A00001005", bytes(16)) == heard("8C32017A00001305", bytes(16))
    assert heard("7A00000000", VOLUME) != heard("7A01000000", VOLUME)
