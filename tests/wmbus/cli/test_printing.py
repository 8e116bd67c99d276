import csv
import datetime
import io
from decimal import Decimal

import msgspec
import pytest

import wmbus
from tests.support.listening import KEY, water_frame
from tests.support.vectors import outside
from wmbus.cli.printing import FORMATS, make_renderer
from wmbus.gateway.demo import demo_frames, demo_keys
from wmbus.gateway.plain import csv_cell

NOON = datetime.datetime(2026, 3, 5, 12, tzinfo=datetime.UTC)


def demo_telegrams():
    decoder = wmbus.Decoder(demo_keys())
    return [
        decoder.decode(frame, time=NOON, radio=wmbus.Radio("demo", mode, rssi))
        for frame, mode, rssi in demo_frames(NOON)
    ]


@pytest.mark.parametrize("columns", [80, 120])
def test_the_table_fits_and_its_columns_line_up(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    lines = "".join(map(make_renderer("table"), demo_telegrams())).splitlines()
    assert max(map(len, lines)) <= columns
    reading = lines[0].index("Reading")
    rows = [line for line in lines if " DMO " in line]
    assert [row[reading:].split()[-1] for row in rows] == ["m³", "kWh", "m³", "kWh", "units", "key"]
    assert all(row[reading - 1] == " " != row[reading] for row in rows)
    assert any("On 2025-12-31: Volume" in line for line in lines)


def test_a_gap_in_the_history_says_so():
    telegram = wmbus.decode("1444AE0C785634120107 78 426C9F1C 441300000080")
    assert "On 2012-12-31: no value" in make_renderer("table")(telegram)


def test_a_command_in_a_hint_stays_on_one_line(monkeypatch):
    neighbour = demo_telegrams()[-1]
    for columns in range(40, 133):
        monkeypatch.setenv("COLUMNS", str(columns))
        assert "wmbus keys add 41209058\n" in make_renderer("table")(neighbour)


def test_a_long_id_widens_its_column_for_all_rows(monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    water, dlms = demo_telegrams()[:2]
    dlms.address = msgspec.structs.replace(dlms.address, id="4B464D1020012345")
    lines = "".join(map(make_renderer("table"), (dlms, water))).splitlines()
    rows = [line for line in lines if dlms.id in line or water.id in line]
    assert lines[0].index("Name") == rows[0].index(dlms.name) == rows[1].index(water.name)


def test_the_table_says_why_and_shows_unprotected_records(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    telegram = wmbus.decode(water_frame(42), key=KEY)
    text = make_renderer("table")(telegram)
    assert telegram.state == "unprotected"
    assert telegram.problem in " ".join(text.split()) and "volume 42 m³" in text


def test_a_meters_text_stays_text_in_the_table():
    record = wmbus.build_record("customer", "\x1b[2J\x9b[bold]\nx")
    (frame,) = wmbus.build_frames(wmbus.Address("12345678", "DMO", 1, 7), record)
    telegram = wmbus.decode(frame)
    telegram.name, telegram.readings["note"] = "\x1b]0;x\a\u202e", "\x1b[2J[bold]\nx"
    text = make_renderer("table")(telegram)
    assert text.replace("\n", "").isprintable()
    assert r"\x1b[2J[bold]\nx" in text


@pytest.mark.parametrize("output_format", FORMATS)
def test_every_real_telegram_can_be_printed(output_format):
    render = make_renderer(output_format)
    for case in outside("real-meters") + outside("wired-meters"):
        telegram = wmbus.decode(case["frames"][0], key=case.get("key"))
        assert (telegram.id or "") in render(telegram)


def test_csv_has_one_header_and_a_row_for_each_reading():
    telegrams = demo_telegrams()
    rows = list(csv.DictReader(io.StringIO("".join(map(make_renderer("csv"), telegrams)))))
    assert len(rows) == sum(len(telegram.readings) or 1 for telegram in telegrams)
    assert (rows[0]["reading"], rows[0]["unit"]) == ("volume_m3", "m3")
    assert Decimal(rows[0]["value"]) == telegrams[0].readings["volume_m3"]
    assert (rows[-1]["state"], rows[-1]["value"]) == ("no_key", "")


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("a;=1+1", "a;'=1+1"),
        ("\t=1", r"\t=1"),
        ("Küche", "Küche"),
        (Decimal("-1E-9"), "-0.000000001"),
        (-71.5, "-71.5"),
        (datetime.date(2026, 1, 2), "2026-01-02"),
        (None, ""),
    ],
)
def test_a_cell_is_never_a_formula(value, cell):
    assert csv_cell(value) == cell
