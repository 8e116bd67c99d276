"""Each maker's layouts, on real telegrams and on those telegrams with one field changed."""

import pytest

from tests.support.real_meters import decode, edited, read, sample, shown, with_length
from wmbus.link.crc import crc16
from wmbus.meters.vendors.kamstrup import KNOWN_FORMATS

# The expected values of each case's source, under our names.
SAMPLES = {
    "mkradio3-1": (
        {"volume_m3": 13.8, "volume_since_billing_m3": 4.9, "meter_date": "2019-04-27"},
        {"storage": 1, "time": "2018-12-31", "volume_m3": 8.9},
    ),
    "mkradio3a-1": (
        {"volume_m3": 948.8, "volume_this_month_m3": 9.3, "meter_date": "2024-11-28"},
        {"storage": 12, "time": "2023-12-31", "volume_per_month_m3": 6.3},
    ),
    "compact5-3": (
        {"energy_kwh": 155917, "energy_since_billing_kwh": 205},
        {"storage": 1, "time": "2025-07-31", "energy_kwh": 155712},
    ),
    "vario451-1": (
        {"energy_mj": 22938, "energy_since_billing_mj": 9826},
        {"storage": 1, "time": "2018-12-31", "energy_mj": 13112},
    ),
    "fhkvdataiii-2": (
        {"heat_cost_hca": 4, "external_temperature_c": 22.37, "radiator_temperature_c": 23.6},
        {"storage": 1, "time": "2020-12-31", "heat_cost_hca": 45},
    ),
    "izar-1": (
        {"volume_m3": 3.488, "battery_life_years": 14.5, "transmission_period_s": 8},
        {"storage": 1, "time": "2019-09-30", "volume_m3": 3.486},
    ),
    "hydrus-3": ({"volume_m3": 71.442}, {"storage": 1, "time": "2021-03-31", "volume_m3": 69.7}),
    "sharky-1": ({"energy_kwh": 2651, "flow_temperature_c": 42.3}, None),
    "apator08-1": ({"volume_m3": 457.579333}, None),
    "apator172-2": ({"volume_m3": 7179}, None),
    "apator162-2": ({"volume_m3": 904.398}, {"storage": 3, "volume_m3": 891.395}),
    "apator162-12": ({"volume_m3": 73.519}, None),
    "apatoreitn-2": (
        {"heat_cost_hca": 0, "meter_date": "2022-08-31"},
        {"storage": 1, "heat_cost_hca": 2424, "external_temperature_average_c": 22.390625},
    ),
    "apatorna1-1": (
        {"volume_m3": 345.312, "meter_time": "2024-03-23T15:22:20"},
        {"storage": 1, "time": "2024-02-29T22:22:00", "volume_m3": 300.619},
    ),
    "qwater-6": (
        {"volume_m3": 139.663, "meter_time": "2023-05-18T17:02:00"},
        {"storage": 17, "time": "2023-04-30", "volume_m3": 138.163, "volume_per_month_m3": 2.71},
    ),
    "qheatv2-4": (
        {"energy_kwh": 1153},
        {"storage": 28, "time": "2025-02-28", "energy_per_month_kwh": 131},
    ),
    "hydrodigit-3": (
        {"volume_backward_m3": 0.007, "voltage_v": 3.05, "last_leak_date": "2024-04-25"},
        {"storage": 7, "time": "2023-12-31", "volume_m3": 9.17},
    ),
    "hydroclimav2-2": (
        {"heat_cost_hca": 596, "radiator_temperature_average_c": 49.19, "temperature_max_c": 58.2},
        {"storage": 3, "heat_cost_hca": 2265, "external_temperature_average_c": 22.66},
    ),
    "rfmtx1-1": ({"volume_m3": 188.56, "meter_time": "2020-03-31T10:04:59"}, None),
    "bfw240radio-2": (
        {"heat_cost_hca": 909, "meter_date": "2021-03-01"},
        {"storage": 4, "time": "2020-12-31", "heat_cost_hca": 961},
    ),
    "gwfwater-2": ({"volume_m3": 879.068, "battery_life_years": 14}, None),
    "zenner0b-1": ({"volume_m3": 17.062, "error_flags": 0}, {"storage": 2, "volume_m3": 7.1035}),
    "kamwater-6": ({"volume_m3": 60.77}, None),
    "engelmann_faw-2": ({}, {"storage": 1, "time": "2025-12-31", "volume_m3": 228.854}),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_sample(name):
    (readings, entry), telegram = SAMPLES[name], read(name)
    assert telegram.state == "ok"
    assert telegram.model
    assert readings.items() <= shown(telegram.readings).items()
    assert entry is None or entry in shown(telegram.history)


@pytest.mark.parametrize(
    ("name", "alarms"),
    [
        ("tsd2-1", []),
        ("tsd2-2", ["smoke"]),
        ("izar-1", ["blocked", "flow_low"]),
        ("apatoreitn-1", ["tamper"]),
        ("apatoreitn-2", []),
        ("apatorna1-1", ["flow_low_earlier"]),
        ("gwfwater-1", ["power_low", "battery_low"]),
    ],
)
def test_alarms(name, alarms):
    assert read(name).alarms == alarms


@pytest.mark.parametrize(
    ("name", "at", "new", "state"),
    [
        ("mkradio3-1", 8, "75", "unsupported"),  # a version that we do not know
        ("mkradio3a-1", 13, "0000", "unsupported"),
        ("izar-1", 14, "06", "unsupported"),  # not a volume
        ("izar-2", 10, "B1", "unsupported"),
        ("izar-1", 15, "00", "no_key"),
        ("sharky-1", 14, "76", "no_key"),  # the checksum
        ("apator162-1", 44, "11", "damaged"),
        ("apatoreitn-1", 20, "0000", "unsupported"),
        ("apatoreitn-2", 22, "A1", "unsupported"),
        ("rfmtx1-1", 17, "F0F0", "unsupported"),
        ("bfw240radio-1", 52, "31", "unsupported"),  # 31 February
        ("bfw240radio-1", 15, "00", "unsupported"),
        ("kamwater-5", 0, "", "damaged"),  # its full-frame CRC is wrong as it stands
    ],
)
def test_a_broken_check_gives_no_number(name, at, new, state):
    telegram = decode(edited(sample(name), at, new))
    assert (telegram.state, telegram.readings, telegram.history) == (state, {}, [])


@pytest.mark.parametrize(
    ("name", "at", "new", "lost"),
    [
        ("qwater-6", 19, "36", "volume_m3"),
        ("qwater-6", 22, "08", "volume_m3"),
        ("qwater-6", 24, "5B", "volume_m3"),
        ("qwater-6", 67, "00", "volume_m3"),
        ("hydrodigit-3", 28, "1D", "voltage_v"),
        ("hydroclimav2-2", 35, "12", "temperature_max_c"),
        ("gwfwater-2", 55, "02", "battery_life_years"),
    ],
)
def test_an_unknown_block_leaves_the_standard_records(name, at, new, lost):
    before, after = read(name), decode(edited(sample(name), at, new))
    assert lost in before.readings
    assert (after.state, lost in after.readings) == ("partial", False)
    assert after.readings
    assert after.readings.items() < before.readings.items()


@pytest.mark.parametrize(
    ("name", "at", "new", "lost"),
    [
        ("mkradio3-1", 14, "FFFF", "volume_m3"),
        ("mkradio3-1", 12, "0000", "meter_date"),
        ("mkradio3-1", 16, "F019", "meter_date"),  # 31 December, of either year
        ("fhkvdataiii-1", 20, "FFFF", "external_temperature_c"),
        ("apator08-1", 11, "FFFFFFFF", "volume_m3"),
        ("qwater-6", 27, "FFFFFFFF", "volume_m3"),
        ("hydroclimav2-2", 48, "0080", "temperature_max_c"),
        ("rfmtx1-1", 32, "13", "meter_time"),
    ],
)
def test_an_invalid_value_is_left_out(name, at, new, lost):
    telegram = decode(edited(sample(name), at, new))
    assert lost in read(name).readings
    assert (telegram.state, lost in telegram.readings) == ("ok", False)
    assert any(record.problem for record in telegram.records)


def test_techem_in_the_first_half_of_a_month():
    telegram = decode(edited(sample("mkradio3a-1"), 13, "6F31"))
    assert shown(telegram.readings)["volume_this_month_m3"] == 4.1
    assert shown(telegram.history)[0]["volume_per_month_m3"] == 10.7


def test_techems_smoke_detector_in_a_state_that_we_do_not_know():
    telegram = decode(edited(sample("tsd2-1"), 11, "04"))
    assert (telegram.state, telegram.readings) == ("partial", {"error_flags": 4})
    assert read("tsd2-3").state == "unsupported"


def test_diehls_address_order_holds_for_a_cut_frame_too():
    for data in (sample("izar-2"), sample("izar-2")[:20]):
        telegram = decode(data)
        assert (telegram.id, telegram.version, telegram.sender) == ("66236629", 0x78, None)


def test_sappels_printed_serial_number():
    assert read("izar-4").details["serial_number"] == "C15SA007710"


def test_prios_without_a_billing_date_and_in_another_unit():
    short = decode(with_length(sample("izar-1")[:20]))
    assert (shown(short.readings)["volume_m3"], short.history) == (3.488, [])
    assert shown(decode(edited(sample("izar-1"), 14, "14")).readings)["volume_m3"] == 34.88


def test_prios_with_a_billing_date_that_is_no_date():
    data = sample("izar-1")
    telegram = decode(data[:-1] + bytes([data[-1] ^ 0x09]))  # Month 9 becomes 0.
    assert shown(telegram.readings)["volume_m3"] == 3.488
    assert shown(telegram.history) == [{"storage": 1, "volume_m3": 3.486}]


@pytest.mark.parametrize("last", ["006F", "0C"], ids=["an unknown VIF", "a cut record"])
def test_real_data_with_an_odd_last_record(last):
    records = bytes.fromhex("0E06512600000000 0C1401000000 0A5A3004 0A5E2003" + last)
    data = with_length(sample("sharky-1")[:14] + bytes([sum(records) & 0xFF | 0x10]) + records)
    assert decode(data).readings["energy_kwh"] == 2651


def test_zenner_with_bytes_after_its_cipher_block():
    longer = with_length(sample("zenner0b-1") + b"\x12\x34")
    assert decode(longer).readings == read("zenner0b-1").readings


def test_an_apator_tail_without_its_crc_leaves_the_standard_records():
    telegram = decode(with_length(sample("apator162-1")[:17] + bytes.fromhex("011605 0F0102032F")))
    assert (telegram.state, telegram.readings) == ("partial", {"volume_m3": 5})


@pytest.mark.parametrize(("at", "state"), [(25, "unsupported"), (33, "partial")])
def test_apators_list_is_read_up_to_an_unknown_tag(at, state):
    data = edited(sample("apator162-3"), at, "EE")
    telegram = decode(data[:-2] + crc16(data[17:-2]).to_bytes(2))
    assert (telegram.state, "tag EE" in telegram.problem) == (state, True)
    assert shown(telegram.readings) == ({"volume_m3": 270.133} if state == "partial" else {})


def test_qundis_behind_a_radio_module():
    telegram = read("qheat-3")
    assert (telegram.id, telegram.medium) == ("31547698", "heat")
    assert (telegram.sender.id, telegram.sender.device_type) == ("78563411", 0x37)


def test_qundis_months_without_data_and_an_allocators_restart():
    assert read("qwater-12").history == []
    months = {e.get("time"): e for e in shown(read("qcaloric-2").history) if e["storage"] > 1}
    assert "2021-01-31" not in months
    assert months["2020-12-31"]["heat_cost_per_month_hca"] == 46


def test_hydrodigit_skips_months_without_data_and_reports_tampering():
    assert len(read("hydrodigit-3").history) == 10
    telegram = decode(edited(sample("hydrodigit-2"), 33, "80231105"))
    assert shown(telegram.readings)["last_tamper_date"] == "2023-01-05"
    assert telegram.alarms == ["magnet_earlier"]


def test_bfws_monthly_readings_are_dropped_once_they_overflow():
    telegram = decode(edited(sample("bfw240radio-1"), 21, "1000"))
    assert (telegram.readings["heat_cost_hca"], len(telegram.history)) == (4096, 1)


def test_kamstrups_formats_have_the_signatures_that_meters_send():
    signatures = "A8ED C412 61EB D2F7 DD34 7C0E B3AB 0905 36D4 A9F3 F1E7 6DE2 52C2 AE5A D7D6 B34D"
    signatures += " 1434 8400 7869 E7A2 8C13 73DE 2274"
    assert {f"{signature:04X}" for signature in KNOWN_FORMATS} == set(signatures.split())


def test_kamstrups_info_code_says_how_long():
    telegram = decode(with_length(sample("kamwater-3")[:10] + bytes.fromhex("7802FF207104")))
    assert telegram.details == {"dry_duration": "22-31 d", "leak_duration": "1-8 h"}
