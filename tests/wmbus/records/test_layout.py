from decimal import Decimal

import pytest

from tests.support.records import read
from wmbus import Telegram
from wmbus.meters.reader import RecordReader
from wmbus.records import compact
from wmbus.records.layout import parse_layout


def test_offsets_of_records_fillers_and_manufacturer_data():
    layout = parse_layout(bytes.fromhex("2F 8110FD17 00 2F 0D13 C2 3412 1F 2F01"))
    places = [(f.start, f.vib_start, f.data_start, f.end) for f in layout.fields]
    assert places == [(1, 3, 5, 6), (7, 8, 9, 12)]
    assert (layout.fillers, layout.manufacturer_start, layout.more_records) == ([0, 6], 13, True)


def test_manufacturer_data_is_no_record_and_keeps_its_2f():
    telegram = read("0113 01 0F 2F012F")
    assert len(telegram.records) == 1
    assert (telegram.manufacturer_data, telegram.more_records) == (b"\x2f\x01\x2f", False)


def test_erased_memory_at_the_end_is_padding():
    assert read("0113 01 FFFF").state == "ok"


@pytest.mark.parametrize(
    ("rest", "why"),
    [
        ("0413 0102", "cut short"),
        ("04", "cut short"),
        ("017C05 41", "cut short"),
        ("3F 00", "reserved DIF 3F"),
        ("FF 00", "reserved DIF FF"),
        ("0D13 CA", "reserved length code CA"),
        ("81" + "80" * 10 + "00 13 01", "more than 10 DIFEs"),
        ("01 93" + "80" * 10 + "00 01", "more than 10 VIFEs"),
    ],
)
def test_reading_stops_with_a_reason_and_keeps_what_came_before(rest, why):
    telegram = read("0113 01" + rest)
    assert (telegram.state, telegram.readings) == ("partial", {"volume_m3": Decimal("0.001")})
    assert telegram.problem.startswith("record 2, at byte 3, ")
    assert why in telegram.problem


def test_the_format_is_all_headers_joined():
    format = RecordReader().read(Telegram(), bytes.fromhex("2F 0202D204 02152E16 022A3423 0F01"))
    assert format.hex() == "02020215022a"
    assert compact.signature(format) == 0x3B31


@pytest.mark.parametrize(
    ("format", "values", "records"),
    [
        ("0202 0215", "D204 2E16 2F2F", "0202D204 02152E16"),
        ("0DFD0C 0113", "024142 01", "0DFD0C024142 011301"),
        ("0113 0F", "01 AABB", "011301 0FAABB"),
        ("0202 0215", "D204 2E", None),
        ("0DFD0C", "", None),
        ("82", "0000", None),
        ("3F00", "00", None),
    ],
)
def test_expand(format, values, records):
    expanded = compact.expand(bytes.fromhex(format), bytes.fromhex(values))
    assert expanded == (records and bytes.fromhex(records))


def fixed(data, **options):
    telegram = Telegram()
    RecordReader().read_fixed(telegram, bytes.fromhex(data), **options)
    return telegram


@pytest.mark.parametrize(
    ("data", "msb_first"),
    [
        ("93929190 1000 0569 31650000 69000000", False),
        ("90919293 1000 0569 00006531 00000069", True),
    ],
)
def test_fixed_structure(data, msb_first):
    telegram = fixed(data, msb_first=msb_first)
    assert (telegram.id, telegram.medium, telegram.access_number) == ("90919293", "heat", 16)
    assert telegram.readings == {"energy_kwh": 6531, "volume_m3": Decimal("0.069")}


def test_fixed_structure_with_a_binary_historic_counter_in_a_large_unit():
    telegram = fixed("93929190 1001 0A7E 10000000 0F000000")
    assert telegram.readings == {"energy_kwh": 1_600_000}
    assert telegram.history == [{"storage": 1, "energy_kwh": 1_500_000}]


def test_fixed_structure_reads_in_every_unit_and_only_at_its_size():
    for unit in range(64):
        assert len(fixed(f"93929190 1000 {unit:02X}{unit:02X} 01000000 01000000").records) == 2
    assert fixed("93929190").state == "damaged"
