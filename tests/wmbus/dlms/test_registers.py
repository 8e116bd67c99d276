"""Bodies of every shape, as records and readings."""

import datetime
from decimal import Decimal

import pytest

import wmbus
from tests.support.dlms import (
    CLOCK,
    ENERGY,
    VOLTAGE,
    code,
    notification,
    scaler_unit,
    segments,
    structure,
)
from wmbus.meters.names import describe

TIME = datetime.datetime(2026, 12, 20, 10, 15, 2)
READINGS = {"energy_kwh": Decimal("12.937"), "voltage_l1_v": Decimal("233.7"), "meter_time": TIME}
SERIAL = code("0.0.96.1.0.255")


def read(body, **header):
    decoder = wmbus.Decoder()
    return [decoder.decode(frame) for frame in segments(notification(body, **header))][-1]


def captured(class_id, name, attribute):
    return structure(f"12{class_id:04X}", name, f"0F{attribute:02X}", "120000")


OBJECTS = [captured(3, each[0], attribute) for each in (ENERGY, VOLTAGE) for attribute in (2, 3)]
OWN_LIST = captured(40, code("0.0.25.9.0.255"), 2)


@pytest.mark.parametrize(
    "body",
    [
        structure(*ENERGY, *VOLTAGE),
        structure(structure(*ENERGY), structure(*VOLTAGE)),
        structure(structure(*ENERGY), structure(*VOLTAGE), tag="01"),
        structure(f"090C{CLOCK}", *ENERGY, *VOLTAGE, "0903313233"),
        structure(code("0.0.1.0.0.255"), f"19{CLOCK}", structure(*ENERGY), structure(*VOLTAGE)),
        structure(SERIAL, "0906313233343536", *ENERGY, *VOLTAGE),
        structure(code("0.0.25.9.0.255"), *ENERGY, *VOLTAGE),
        structure(structure(*OBJECTS, tag="01"), *ENERGY[1:], *VOLTAGE[1:]),
        structure(structure(OWN_LIST, *OBJECTS, tag="01"), *ENERGY[1:], *VOLTAGE[1:]),
    ],
)
def test_shapes(body):
    telegram = read(body)
    assert (telegram.state, telegram.readings) == ("ok", READINGS)


@pytest.mark.parametrize("time", ["00", f"090C{CLOCK}"])
def test_other_headers(time):
    assert read(structure(f"090C{CLOCK}", *ENERGY, *VOLTAGE), time=time).readings == READINGS


@pytest.mark.parametrize("clock", ["FF" * 12, CLOCK[:-2] + "01", "07EA021E" + CLOCK[8:]])
def test_a_clock_that_is_not_set_gives_no_time(clock):
    telegram = read(structure(code("0.0.1.0.0.255"), f"090C{clock}", *ENERGY), time="00")
    assert (list(telegram.readings), telegram.records[0].value) == (["energy_kwh"], None)


@pytest.mark.parametrize(
    ("obis", "value", "scaler", "unit", "name", "number"),
    [
        ("1.0.2.8.0", "0600000005", 3, 30, "energy_backward_kwh", "5"),
        ("1.0.1.8.2", "15FFFFFFFFFFFFFFF0", 0, 30, "energy_t2_kwh", "18446744073709551.600"),
        ("1.1.1.8.0", "0600000005", 1, 30, "energy_kwh", "0.05"),
        ("1.0.4.8.0", "120009", 0, 32, "reactive_energy_backward_kvarh", "0.009"),
        ("1.0.16.7.0", "05FFFFFC18", 0, 27, "power_net_kw", "-1.000"),
        ("1.0.42.7.0", "120064", 0, 27, "power_backward_l2_kw", "0.100"),
        ("1.0.1.6.0", "120064", 2, 27, "power_max_kw", "10.0"),
        ("1.0.71.7.0", "10FF38", -2, 33, "current_l3_a", "-2.00"),
        ("1.0.52.7.0", "174366199A", 0, 35, "voltage_l2_v", "230.1"),
        ("1.0.14.7.0", "184048FEB851EB851F", 0, 44, "frequency_hz", "49.99"),
    ],
)
def test_names_and_exact_values(obis, value, scaler, unit, name, number):
    telegram = read(structure(code(f"{obis}.255"), value, scaler_unit(scaler, unit)), time="00")
    assert {key: str(value) for key, value in telegram.readings.items()} == {name: number}
    (record,) = telegram.records
    assert (record.scaler, record.unit) == (scaler, describe(name).unit)


def test_tariffs_stand_in_for_a_total_that_is_not_sent():
    tariffs = [structure(code(f"1.0.1.8.{tariff}.255"), *ENERGY[1:]) for tariff in (1, 2)]
    assert read(structure(*tariffs)).readings["energy_kwh"] == Decimal("25.874")


@pytest.mark.parametrize(
    "register",
    [
        (code("1.0.1.8.0.1"), *ENERGY[1:]),  # an earlier billing period
        (code("1.0.32.7.3.255"), *VOLTAGE[1:]),  # a harmonic
        (code("1.0.128.8.0.255"), *ENERGY[1:]),
        (ENERGY[0], *VOLTAGE[1:]),
        (*ENERGY[:2], scaler_unit(0, 99)),
        (*ENERGY[:2], scaler_unit(127, 30)),
        (ENERGY[0], "00", ENERGY[2]),
        (ENERGY[0], "177FC00000", ENERGY[2]),
        (ENERGY[0], "0A0131", ENERGY[2]),
    ],
)
def test_what_is_in_doubt_is_a_record_and_no_reading(register):
    telegram = read(structure(*register), time="00")
    assert (len(telegram.records), telegram.readings) == (1, {})


@pytest.mark.parametrize("members", [ENERGY[:2], ENERGY[1:2]])
def test_numbers_without_a_code_or_unit_are_not_guessed(members):
    telegram = read(structure(*members), time="00")
    assert (telegram.state, telegram.readings) == ("partial", {})
    assert [(record.value, record.unit) for record in telegram.records] == [(12937, None)]


def test_bytes_that_are_not_plain_text_come_as_hex():
    assert read(structure(SERIAL, "09031B5B32")).obis("0-0:96.1.0").value == "1B5B32"


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        ("0201" * 9 + "00", "more than 8 deep"),
        ("01821000" + "00" * 4096, "more than 4096 values"),
        ("0184FFFFFFFF", "are left"),
        ("020163", "type 63"),
        (structure(*ENERGY) + "01", "follow the last value"),
    ],
    ids=["deep", "many", "long", "type", "surplus"],
)
def test_limits(body, problem):
    telegram = read(body)
    assert telegram.state == "damaged"
    assert problem in telegram.problem
