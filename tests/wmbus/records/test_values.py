import decimal
import json
from datetime import date, datetime, time

import pytest

from tests.support.records import read, record
from tests.support.vectors import outside_params
from wmbus import Decoder, Telegram
from wmbus.meters.reader import RecordReader


@pytest.mark.parametrize(
    ("data", "quantity", "value", "unit"),
    [
        ("0C14 27048502", "volume", "28504.27", "m3"),
        ("0A5B 23F1", "flow_temperature", "-123", "°C"),
        ("022B 36FF", "power", "-0.202", "kW"),
        ("0107 05", "energy", "50", "kWh"),
        ("010F 05", "energy", "50", "MJ"),
        ("0143 02", "flow", "0.012", "m3/h"),
        ("014E 02", "flow", "7.2", "m3/h"),
        ("01FB18 01", "mass", "100000", "kg"),
        ("01FB09 02", "energy", "2000", "MJ"),
        ("02FB82F33C 3930", "reactive_energy", "12.345", "kvarh"),
        ("01937D 07", "volume", "7", "m3"),
        ("01FB1B 96", "humidity", "150", "%"),
        ("01EEFC11 96", "heat_cost", "150", None),
        ("02FDFD10 2003", "co2", "800", "ppm"),
        ("01FDFD02 1E", "battery_life", "30", "months"),
        ("01FD0E FF", "firmware_version", "255", None),
        ("055B CDCCCC3D", "flow_temperature", "0.1", "°C"),
        ("052B 0013BF47", "power", "97.830", "kW"),
        ("0D13 C2 3412", "volume", "1.234", "m3"),
        ("0D13 D2 3412", "volume", "-1.234", "m3"),
        ("0D13 E2 FEFF", "volume", "-0.002", "m3"),
        ("0DFD0C 05 3132484657", "model_version", "WFH21", None),
        ("0DFD3B 03 010203", "telegram_container", "010203", None),
        ("0D13 F0" + "AB" * 16, "volume", "AB" * 16, "m3"),
        ("0C78 23150100", "fabrication_number", "00011523", None),
        ("0779 7856341293153303", "identification", "ELS 12345678", None),
        ("027C03324F43 2003", "co2", "800", "ppm"),
        ("02FC0348522574 2215", "humidity", "54.10", "%"),
        ("0CFCA273046C616769 26084275", "plain_text", "75420.826", "igal/h"),
        ("049028 A0860100", "volume", "0.100000", "m3/pulse"),
        ("02BB56 0C00", "flow", "12", "h"),
        ("01BB49 03", "flow", "3", None),
        ("02933D 0C00", "volume", "12", None),
        ("0C7B 02030000", "unknown", "302", None),
        ("02FF93 3B FFFF", "manufacturer_specific", "65535", None),
        ("0D6D E2 0330", "time", "3", "s"),
    ],
)
def test_value(data, quantity, value, unit):
    got = record(data)
    assert (got.quantity, str(got.value), got.unit, got.problem) == (quantity, value, unit, None)


@pytest.mark.parametrize(
    ("data", "value"),
    [
        ("026C 8111", date(2012, 1, 1)),
        ("046D 32371F15", datetime(2008, 5, 31, 23, 50)),
        ("046D 100905C5", datetime(1996, 5, 5, 9, 16)),
        ("046D 22484136", datetime(2026, 6, 1, 8, 34)),
        ("066D 0000A0411135", datetime(2010, 1, 1)),
        ("036D 010203", time(3, 2, 1)),
        ("0D6D E5 0B60010021", datetime(2013, 1, 2, 2, 2, 3)),
        ("12BB6F 8111", date(2012, 1, 1)),
        ("026C E1F1", "XXXX-01-01"),
        ("046D 1E1FE0FF", "XXXX-XX-XXTXX:30:00"),
    ],
)
def test_date(data, value):
    assert record(data).value == value


@pytest.mark.parametrize(
    "data",
    [
        "3C2B BDEBDDDD",
        "0C13 FFFFFFFF",
        "0413 00000080",
        "02FB1A FFFF",
        "0513 0000C07F",
        "0513 0000807F",
        "026C 0000",
        "026C FFFF",
        "026C 9E12",
        "026C 81E1",
        "046D A115E917",
        "046D 3C371F15",
        "066D 000000000000",
        "016D 01",
        "0D6D E9 FFFFFFFFFFFFFF7F21",
        "049315 00000000",
    ],
)
def test_an_invalid_value_has_a_reason_and_costs_no_later_record(data):
    telegram = read(data + "025B 1400")
    assert telegram.records[0].value is None
    assert telegram.records[0].problem
    assert (telegram.state, telegram.readings) == ("ok", {"flow_temperature_c": 20})


@pytest.mark.parametrize("vib", ["FD12", "FD13", "FD14", "FD15", "FD16", "FD19", "FD9949"])
def test_secrets_are_withheld(vib):
    telegram = read(f"04{vib} 11223344", payload=bytes.fromhex("11223344"))
    assert telegram.records[0].value is None
    assert not telegram.readings
    assert "2233" not in telegram.to_json()


def test_storage_tariff_and_subunit_spread_over_the_difes():
    got = record("D4F352 13 01000000")
    assert (got.storage, got.tariff, got.subunit, got.function) == (71, 7, 3, "maximum")


def test_numbers_ignore_the_callers_decimal_context():
    with decimal.localcontext(prec=2, traps=[decimal.Inexact, decimal.Rounded]):
        telegram = read("0C14 27048502 8410 03 39300000 8420 03 01000000", device_type=2)
    assert str(telegram.readings["volume_m3"]) == "28504.27"
    assert str(telegram.readings["energy_kwh"]) == "12.346"


@pytest.mark.parametrize(
    ("data", "digits"),
    [
        ("01FD40 00", "0"),
        ("01FD50 01", "0.000000000001"),
        ("01FB68 00", "0"),
        ("0516 EC78AD60", "100000000000000000000"),
        ("0516 00000080", "0"),
        ("0516 FFFF7F7F", "34028235" + "0" * 31),
        ("01FB19 01", "1000000"),
    ],
)
def test_json_has_plain_digits(data, digits):
    parsed = json.loads(read(data).to_json(), parse_float=str, parse_int=str)
    assert parsed["records"][0]["value"] == digits


def test_most_significant_byte_first():
    telegram = Telegram()
    RecordReader().read(telegram, bytes.fromhex("0C14 02850427 046D 151F3732"), msb_first=True)
    assert [str(r.value) for r in telegram.records] == ["28504.27", "2008-05-31 23:50:00"]


def test_towards_a_meter_vifes_are_actions_and_there_are_no_readings():
    telegram = Telegram()
    RecordReader().read(telegram, bytes.fromhex("019301 05 08FD8D0C 7F"), downlink=True)
    assert [r.qualifiers for r in telegram.records] == [("add",), ("add_to_readout",)]
    assert (telegram.state, telegram.readings, telegram.records[0].problem) == ("ok", {}, None)


@pytest.mark.parametrize("case", outside_params("wired-meters"))
def test_wired_meters_give_the_values_that_libmbus_does(case):
    records = Decoder().decode(case["frames"][0], "wired").records
    for got, want in zip(records, case["expect"]["records"], strict=True):
        assert (got.dib, got.vib, got.storage) == (want["dib"], want["vib"], want["storage"])
        if isinstance(want.get("value"), int | float):
            seconds = {"min": 60, "h": 3600, "d": 86400}.get(got.unit, 1)
            assert float(got.value) * seconds == pytest.approx(want["value"], rel=1e-6)
