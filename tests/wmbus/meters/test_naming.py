import json
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.records import COMBINED, COOLING, ELECTRICITY, GAS, HCA, HEAT, WATER, read, texts
from tests.support.vectors import outside_case
from wmbus import Decoder
from wmbus.meters.names import describe, main_reading

GOLDEN = json.loads(Path(__file__).with_name("golden_names.json").read_text())
MULTICAL_303 = (
    "68888868083072485634122D2C400D0000000004069A00000004863C0700000004146D0F000004FF077205000004"
    "FF08EC0400000322890A0033220000000259720B025D040B02616E00022D0E00122DB400023B6804123B7A0402FF"
    "22000044060000000044863C0000000044140000000044FF070000000044FF0800000000522D0000523B0000426C"
    "00009716"
)


@pytest.mark.parametrize("name", GOLDEN)
def test_the_names_of_real_meters_never_change(name):
    case = outside_case("real-meters", name)
    decoder = Decoder(None if case["already_decrypted"] else case["key"])
    telegram = decoder.decode(case["frames"][0], case["framing"])
    assert set(GOLDEN[name].split()) <= telegram.readings.keys()


@pytest.mark.parametrize(
    ("device_type", "data", "readings"),
    [
        (WATER, "0116 05 01963C 01", {"volume_m3": 5, "volume_backward_m3": 1}),
        (WATER, "01963B 05", {"volume_forward_m3": 5, "volume_m3": 5}),
        (WATER, "01963B 05 0116 04", {"volume_forward_m3": 5, "volume_m3": 4}),
        (WATER, "01963B 05 0116 80", {"volume_forward_m3": 5}),
        (WATER, "01963C 05", {"volume_backward_m3": 5}),
        (WATER, "0116 05 0116 06", {"volume_m3": 5, "volume_n2_m3": 6}),
        (WATER, "0116 80 0116 06", {"volume_n2_m3": 6}),
        (WATER, "0016 0116 06", {"volume_m3": 6}),
        (WATER, "113E 02 213E 01 313E 09", {"flow_max_m3h": 2, "flow_min_m3h": 1}),
        (WATER, "015B 7F 0259 F0D8 0413 FFFFFFFF", {}),
        (WATER, "026C E1F1 0978 01 01FF01 01 01963D 01 0D16 0141", {}),
        (WATER, "31FD17 02", {"error_flags_error": 2, "error_flags": 2}),
        (HEAT, "015B 7F", {"flow_temperature_c": 127}),
        (
            GAS,
            "01963A 05 01963E 04",
            {"volume_uncorrected_m3": 5, "volume_base_m3": 4, "volume_m3": 4},
        ),
        (HCA, "016E 07", {"heat_cost_hca": 7}),
        (HEAT, "811006 02", {"energy_t1_kwh": 2}),
        (COOLING, "01863C 02", {"energy_backward_kwh": 2, "energy_kwh": 2}),
        (COMBINED, "0106 01 811006 02", {"energy_kwh": 1, "cooling_energy_kwh": 2}),
        (COMBINED, "01863C 01 811006 02", {"cooling_energy_kwh": 1, "energy_t1_kwh": 2}),
        (
            ELECTRICITY,
            "811006 02 812006 03",
            {"energy_t1_kwh": 2, "energy_t2_kwh": 3, "energy_kwh": 5},
        ),
        (ELECTRICITY, "811006 02 812006 80", {"energy_t1_kwh": 2}),
        (ELECTRICITY, "811006 02 813006 03", {"energy_t1_kwh": 2, "energy_t3_kwh": 3}),
        (ELECTRICITY, "811006 02 1F", {"energy_t1_kwh": 2}),
        (ELECTRICITY, "815006 02", {"energy_t1_u1_kwh": 2}),
        (ELECTRICITY, "01FDC9FC01 01 01FDC9FF02 02", {"voltage_l1_v": 1, "voltage_l2_v": 2}),
        (ELECTRICITY, "0186FF09 01", {"energy_vendor09_kwh": 1}),
    ],
)
def test_readings(device_type, data, readings):
    assert read(data, device_type).readings == readings


def test_a_combined_heat_and_cooling_meter():
    telegram = Decoder().decode(MULTICAL_303, "wired")
    assert texts(telegram.readings) == {
        "energy_kwh": "154",
        "cooling_energy_kwh": "7",
        "volume_m3": "39.49",
        "flow_temperature_volume_m3c": "1394",
        "return_temperature_volume_m3c": "1260",
        "on_time_h": "2697",
        "on_time_error_h": "0",
        "flow_temperature_c": "29.30",
        "return_temperature_c": "28.20",
        "temperature_difference_k": "1.10",
        "power_kw": "1.4",
        "power_max_kw": "18.0",
        "flow_m3h": "1.128",
        "flow_max_m3h": "1.146",
        "error_flags": "0",
    }
    assert (telegram.model, telegram.history) == ("Kamstrup MULTICAL 303", [])
    assert main_reading(telegram) == "energy_kwh"


def test_the_latest_value_of_a_p2_meter_is_current():
    assert read("4C13 34120000 466D 000511C81400", GAS).readings == {
        "volume_m3": Decimal("1.234"),
        "reading_time": datetime(2014, 4, 8, 17, 5),
    }


@pytest.mark.parametrize(
    "rest",
    [
        "426C C814",
        "446D 0511C814",
        "466D 000000C11400",
        "466D 000006C11400",
        "466D 000511C81400 046D 0511C914",
    ],
)
def test_a_billing_value_is_never_current(rest):
    assert "volume_m3" not in read("4C13 34120000" + rest, GAS).readings


def test_a_p2_value_of_midnight_is_current_when_it_is_heard_that_night():
    heard = datetime(2014, 4, 1, 0, 2, tzinfo=UTC)
    assert "volume_m3" in read("4C13 34120000 466D 000000C11400", GAS, time=heard).readings


def test_a_clear_tail_gives_nothing_that_is_billed_or_dated_and_displaces_nothing():
    protected = "01963B 05 015B 14 4116 04"
    tail = "0116 63 015B 63 0106 63 046D 32371F15 426C 8111 810116 63 0167 15"
    telegram = read(protected + tail, trusted=10)
    assert telegram.readings == {
        "volume_forward_m3": 5,
        "volume_m3": 5,
        "flow_temperature_c": 20,
        "external_temperature_c": 21,
    }
    assert telegram.history == [{"storage": 1, "volume_m3": 4}]
    assert [r.unprotected for r in telegram.records] == [False] * 3 + [True] * 7
    assert telegram.obis("8-0:1.0.0") is None


def test_a_record_that_straddles_the_end_of_protection_is_not_trusted():
    assert read("0416 01000000", trusted=5).readings == {}


def test_a_clear_tail_does_not_displace_a_models_reading():
    telegram = read("02FF20 0100 01FD17 00", 0x16, "KAM", 0x1B, trusted=5)
    assert telegram.readings == {"error_flags": 1}


@pytest.mark.parametrize(
    ("name", "quantity", "qualifier", "unit", "kind", "label"),
    [
        ("volume_m3", "volume", None, "m3", "counter", "Volume"),
        ("energy_backward_t2_kwh", "energy", "backward", "kWh", "counter", None),
        ("volume_n2_m3", "volume", "n2", "m3", "counter", "Volume 2"),
        ("flow_max_u1_m3h", "flow", "max", "m3/h", "measurement", "Flow maximum subunit 1"),
        ("flow_temperature_c", "flow_temperature", None, "°C", "measurement", None),
        ("voltage_l1_v", "voltage", "l1", "V", "measurement", "Voltage L1"),
        ("energy_upper_limit_kwh", "energy", "upper_limit", "kWh", "measurement", None),
        ("volume_per_hour_m3", "volume", "per_hour", "m3/h", "measurement", None),
        ("on_time_min", "on_time", None, "min", "counter", "On time"),
        ("dimensionless_min", "dimensionless", "min", None, "measurement", None),
        ("pm2_5_ugm3", "pm2_5", None, "µg/m3", "measurement", "PM2.5"),
        ("meter_time", "meter_time", None, None, "time", "Meter time"),
        ("error_flags", "error_flags", None, None, "flags", None),
        ("alarm_count", "alarm_count", None, None, "counter", None),
        ("radiator_temperature_c", "radiator_temperature", None, "°C", "measurement", None),
    ],
)
def test_describe(name, quantity, qualifier, unit, kind, label):
    got = describe(name)
    assert (got.quantity, got.qualifier, got.unit, got.kind) == (quantity, qualifier, unit, kind)
    assert label in (None, got.label)


def test_the_main_reading_goes_by_the_medium():
    assert main_reading(read("0106 01 0116 01", WATER)) == "volume_m3"
    assert main_reading(read("0106 01 0116 01", HEAT)) == "energy_kwh"
    assert main_reading(read("0116 01", HEAT)) is None
    assert main_reading(read("0167 14", 0x1B)) == "external_temperature_c"
