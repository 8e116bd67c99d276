"""Remembered layouts: shared, bounded, and never applied to data that they do not fit."""

import json
import random
import re
from datetime import UTC, datetime

from hypothesis import given
from hypothesis import strategies as st

from tests.support.records import COMBINED, HEAT, read
from wmbus import Address, Telegram
from wmbus.meters import reader as reader_module
from wmbus.meters.reader import RecordReader

SAMPLES = [
    "2F2F 0C14 27048502 046D 32371F15 02FD17 0000 2F2F",
    "8204 6C 9F11 8104 16 0A 8D04 961F 04 71FE 0102 8104FD28 01 C10416 09 0F 0102",
    "CD016D E20330 C10106 09 CD018613 04 4108 0103 C10174 03",
    "02FC0348522574 2215 0CFCA273046C616769 26084275 0DFD0C 03 414243 0D13 C2 3412 FFFF",
    "841003 01000000 842003 02000000 04863C 07000000 02FF20 7100 8440FF2C 000F1100 052B 0013BF47",
    "4C13 34120000 466D 000511C81400",
    "046D 3B2ED729 810116 05 C10116 04 02FDFD10 2003 02FB82F33C 3930",
]
METERS = [("XYZ", 1, 2), ("XYZ", 1, 0x0D), ("KAM", 0x1B, 0x16), ("EIE", 0x0C, 0x1A), ("DWZ", 0, 7)]


def outcome(reader, data, meter, **options):
    heard = datetime(2026, 1, 1, tzinfo=UTC)
    telegram = Telegram(address=Address("12345678", *meter), status=0x43, time=heard)
    return reader.read(telegram, data, **options), telegram.to_json()


def strict_number(text):
    assert re.fullmatch(r"-?\d+\.\d+", text)


def mutations(seed, count):
    """Runs of near-identical data, which is where a remembered layout could be misapplied."""
    rng = random.Random(seed)
    for _ in range(count // 10):
        data, meter = bytearray.fromhex(rng.choice(SAMPLES)), rng.choice(METERS)
        options = rng.choice([{}, {}, {"trusted": 12}, {"downlink": True}, {"msb_first": True}])
        for _ in range(10):
            at = rng.randrange(len(data))
            data[at] = rng.choice([rng.randrange(256), data[at] ^ 1 << rng.randrange(8), 0x2F, 255])
            yield bytes(data), meter, options


def test_a_warm_reader_gives_what_a_fresh_one_does():
    warm = RecordReader()
    for data, meter, options in mutations(1, 5000):
        got = outcome(warm, data, meter, **options)
        assert got == outcome(RecordReader(warm.models), data, meter, **options), data.hex()
        json.loads(got[1], parse_float=strict_number, parse_constant=strict_number)


@given(st.binary(max_size=80), st.sampled_from(METERS))
def test_any_bytes_are_read(data, meter):
    assert json.loads(outcome(RecordReader(), data, meter)[1])["state"] in ("ok", "partial")


def test_the_same_data_reads_by_each_meters_own_type_and_model():
    reader, data = RecordReader(), "01863C 02 01FF07 03"
    assert read(data, COMBINED, reader=reader).readings == {"cooling_energy_kwh": 2}
    assert read(data, HEAT, reader=reader).readings == {"energy_backward_kwh": 2}
    assert len(read(data, HEAT, reader=reader, model="kamheat").readings) == 2


def test_telegrams_share_no_record():
    reader = RecordReader()
    first, second = read("0116 01", reader=reader), read("0116 02", reader=reader)
    assert (first.records[0].value, second.records[0].value) == (1, 2)


def test_meters_with_one_layout_share_one_plan():
    reader = RecordReader()
    for number in range(20):
        reader.read(Telegram(address=Address(f"{number:08}", "XYZ")), bytes((1, 0x16, number)))
    assert len(reader._plans) == 1


def test_a_flood_of_layouts_and_meters_is_forgotten(monkeypatch):
    monkeypatch.setattr(reader_module, "REMEMBERED_RECORDS", 100)
    monkeypatch.setattr(reader_module, "REMEMBERED_METERS", 10)
    reader = RecordReader()
    for number in range(120):
        reader.read(Telegram(address=Address(f"{number:08}", "XYZ")), bytes((1, number, 0)))
        assert len(reader._plans) <= 20
        assert len(reader._recent) <= 10
