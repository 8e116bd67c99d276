"""Answers in several telegrams."""

import datetime
from decimal import Decimal

import pytest

import wmbus
from tests.support.vectors import outside_params
from tests.support.wired import KEY, VOLUME, WATER, answer, headless, run_at_once
from wmbus.wired.emulator.bus import Bus
from wmbus.wired.emulator.slave import Slave

MORE = "1F"
TEMPERATURE = "0259720B"
STORED_VOLUME, STORED_DATE = "441310270000", "426C3F3C"
MODE_5 = {"security_mode": 5, "key": KEY}
ELECTRICITY = wmbus.Address("12345678", "ABB", 1, 2)


def read(frames, faults=(), **options):
    bus = Bus([Slave(5, WATER, frames)])
    bus.faults += faults
    return run_at_once(bus, lambda master: master.read_meter(5), **options)


def test_a_date_in_one_telegram_dates_a_value_in_another():
    frames = answer(VOLUME, STORED_DATE, MORE, "AA") + answer(STORED_VOLUME, "0FBB", status=4)
    telegram = read(frames)
    assert (telegram.state, telegram.more_records, len(telegram.frames)) == ("ok", False, 2)
    assert telegram.readings == {"volume_m3": Decimal("12.345")}
    assert telegram.history == [
        {"storage": 1, "time": datetime.date(2025, 12, 31), "volume_m3": 10}
    ]
    assert (telegram.manufacturer_data, telegram.alarms) == (b"\xaa\xbb", ["power_low"])
    assert wmbus.encode(telegram) == list(telegram.frames)


def test_every_telegram_of_an_answer_is_encrypted_anew():
    def frames(key):
        options = MODE_5 | {"key": key, "primary_address": 5}
        return answer(VOLUME, MORE, **options) + answer(TEMPERATURE, fragment_size=20, **options)

    telegram = read(frames(KEY), keys=KEY)
    assert wmbus.encode(telegram, KEY) == wmbus.encode(telegram) == list(telegram.frames)
    assert wmbus.encode(telegram, KEY[::-1]) == frames(KEY[::-1])


def test_tariffs_add_up_only_over_the_whole_answer():
    first = answer("84100601000000", MORE, address=ELECTRICITY)
    second = answer("84200602000000", address=ELECTRICITY)
    assert read(first + second).readings["energy_kwh"] == 3
    cut = read(first + second, faults=[None, None, "silence", "silence", "silence"])
    assert (cut.state, cut.readings) == ("partial", {"energy_t1_kwh": 1})
    assert cut.problem.startswith("telegram 2 is missing: no answer")


def test_an_endless_answer_is_capped():
    telegram = read(lambda count: answer(f"0413{count:02X}000000", MORE))
    assert (telegram.state, len(telegram.frames)) == ("partial", 32)
    assert "at most 32" in telegram.problem


def test_a_meter_that_goes_round_in_a_circle_is_read_once():
    telegram = read(lambda n: answer(VOLUME, f"023B{n:02X}00", MORE) + answer(TEMPERATURE, MORE))
    assert (telegram.state, len(telegram.records)) == ("ok", 3)


def test_another_meters_records_are_never_mixed_in():
    other = wmbus.Address("87654321", "SEN", 1, 7)
    telegram = read(answer(VOLUME, MORE) + answer(TEMPERATURE, address=other))
    assert (telegram.state, list(telegram.readings)) == ("partial", ["volume_m3"])
    assert "87654321" in telegram.problem


def test_an_application_error_ends_the_answer():
    telegram = read([*answer(VOLUME, MORE), headless("7008")])
    assert (telegram.state, list(telegram.readings)) == ("partial", ["volume_m3"])


def test_encrypted_and_fragmented_telegrams_are_joined():
    first = answer(VOLUME, MORE, security_mode=7, key=KEY, counter=1, fragment_size=20)
    telegram = read(first + answer(TEMPERATURE, **MODE_5), keys=KEY)
    assert (telegram.state, len(telegram.readings)) == ("ok", 2)
    assert telegram.security == wmbus.Security(5, encrypted=True, authenticated=False)
    assert telegram.manufacturer_data is None


@pytest.mark.parametrize(
    ("second", "state"),
    [
        (answer(VOLUME), "unprotected"),
        ([headless(f"78{VOLUME}")], "unprotected"),
        (answer(VOLUME, security_mode=5, key=bytes(16)), "wrong_key"),
        (answer(VOLUME, security_mode=7, key=KEY, counter=8), "replay"),
    ],
)
def test_the_whole_is_as_weak_as_its_weakest_part(second, state):
    first = answer(TEMPERATURE, MORE, security_mode=7, key=KEY, counter=9)
    telegram = read(first + second, keys=KEY)
    assert (telegram.state, telegram.readings) == (state, {})


def test_a_clear_tail_displaces_nothing_in_a_later_telegram():
    first = answer(TEMPERATURE, clear_records=["0413FFFF0000", MORE], **MODE_5)
    telegram = read(first + answer(VOLUME, **MODE_5), keys=KEY)
    assert telegram.readings["volume_m3"] == Decimal("12.345")
    assert [record.unprotected for record in telegram.records] == [False, False, True]


def test_without_its_key_the_first_telegram_is_all_there_is():
    telegram = read(answer(VOLUME, MORE, **MODE_5) + answer(TEMPERATURE, **MODE_5))
    assert (telegram.state, telegram.id, len(telegram.frames)) == ("no_key", "12345678", 1)


@pytest.mark.parametrize("fragment_size", [20, 200])
def test_the_same_authenticated_answer_is_read_again_but_an_older_one_is_not(fragment_size):
    def authenticated(counter):
        frames = answer(
            VOLUME, security_mode=7, key=KEY, counter=counter, fragment_size=fragment_size
        )
        return read(frames, decoder=decoder).state

    decoder = wmbus.Decoder(KEY)
    assert list(map(authenticated, (5, 5, 5, 4, 6))) == ["ok", "ok", "ok", "replay", "ok"]


@pytest.mark.parametrize("case", outside_params("wired-meters"))
def test_real_meters_read_on_the_bus_as_their_frames_decode(case):
    frame = bytes.fromhex(case["frames"][0])
    alone, on_the_bus = wmbus.decode(frame), read([frame])
    assert (on_the_bus.state, on_the_bus.records) == (alone.state, alone.records)
    assert alone.readings.items() <= on_the_bus.readings.items()
    assert on_the_bus.manufacturer_data == alone.manufacturer_data


def test_a_models_correction_holds_in_a_joined_answer():
    meter = wmbus.Address("12345678", "SEC", 0x15, 2)
    first = answer("070390D0030000000000", MORE, address=meter)
    readings = read(first + answer("050300007A43 0583FF010000C842", address=meter)).readings
    assert readings == {"energy_kwh": 250, "energy_n2_kwh": 250, "energy_l1_kwh": 100}
