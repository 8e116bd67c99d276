import asyncio
import csv
import datetime
import io
import os

import pytest

from tests.support.programs import json_lines, run_wmbus
from tests.support.stores import WATER, Rig, volume, water
from tests.support.web import Site, every
from wmbus import Address, build_frames, build_record
from wmbus.gateway.store.archive import period_start
from wmbus.gateway.store.export import parse_span, parse_zone
from wmbus.keys.ring import KeyRing, Meter

HEARD = {
    "2026-01-15T12:00Z": 1,
    "2026-01-31T22:30Z": 2,
    "2026-01-31T23:30Z": 3,  # February in Berlin
    "2026-04-30T21:59Z": 4,
    "2026-04-30T22:00Z": 5,  # May in Berlin, in summer time
}


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    async def fill():
        async with Rig(path, keys=KeyRing([Meter(WATER.id, name="=cmd|'/c calc'!A1")])) as rig:
            for time, m3 in HEARD.items():
                rig.hear(water(m3), datetime.datetime.fromisoformat(time))
            billing = [
                build_record("date", datetime.date(2025, 12, 31), storage=1),
                build_record("volume", 40, "m3", storage=1),
            ]
            frost = build_record("external_temperature", -5, "°C")
            other = Address("00000042", "XYZ", 1, 7)
            rig.hear(build_frames(other, [volume(42), frost, *billing]))

    path = tmp_path_factory.mktemp("export") / "meters.db"
    asyncio.run(fill())
    return path


def export(db, *options, **more):
    result = run_wmbus("export", "--db", db, *options, **more)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_rows_by_meter_and_period(db):
    span = "--from", "2026-01-31", "--to", "2026-04", "--time-zone", "Europe/Berlin"
    rows = json_lines(export(db, "--meter", WATER.id, *span))
    assert [row["value"] for row in rows] == [2, 3, 4]
    assert rows[0] == {
        "time": "2026-01-31T22:30:00.000Z",
        "id": "12345678",
        "manufacturer": "ABC",
        "medium": "water",
        "name": "=cmd|'/c calc'!A1",
        "reading": "volume_m3",
        "value": 2,
        "unit": "m3",
    }


@pytest.mark.parametrize(
    ("zone", "months"),
    [
        ("Europe/Berlin", {"2026-01": 2, "2026-02": 3, "2026-04": 4, "2026-05": 5}),
        ("UTC", {"2026-01": 3, "2026-04": 5}),
    ],
)
def test_a_month_has_its_last_value_in_the_local_zone_and_a_silent_month_has_none(db, zone, months):
    rows = json_lines(
        export(db, "--meter", "1234*", "--per", "month", env=os.environ | {"TZ": zone})
    )
    assert {row["period"]: row["value"] for row in rows} == months
    assert {row["time_zone"] for row in rows} == {zone}


def test_consumption_is_what_the_web_page_draws(tmp_path):
    times = every(15, "2025-01-01T00:01+01:00", 5 * 96 + 1)  # The nearest is after midnight.
    heard = [(water(n * n), time) for n, time in enumerate(times[:300]) if not 40 < n < 100]
    db, span = tmp_path / "meters.db", ("2025-01-01", "2025-01-03")
    with Site(db, time_zone="Europe/Berlin") as site:
        site.hear_all(heard)
        chart = site.get(f"/api/meters/{WATER.id}/consumption?from={span[0]}&to={span[1]}")
    options = "--per", "day", "--consumption", "--time-zone", "Europe/Berlin", "--to", span[1]
    rows = json_lines(export(db, *options))
    assert [(r["state"], r["consumption"], r["from_time"], r["to_time"]) for r in rows] == [
        (bar["state"], bar["value"], bar["from"]["time"], bar["to"]["time"])
        for bar in chart["bars"]
    ]
    assert (rows[2]["period"], rows[2]["consumption"]) == ("2025-01-03", 288**2 - 192**2)


def test_consumption_has_only_counters_and_says_what_fell_into_gaps(db):
    options = "--per", "month", "--consumption", "--time-zone", "Europe/Berlin", "--format", "csv"
    result = run_wmbus("export", "--db", db, *options)
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert {row["reading"] for row in rows} == {"volume_m3"}
    assert [(r["period"], r["state"], r["consumption"]) for r in rows if r["id"] == WATER.id] == [
        ("2026-01", "partial", "1.000"),
        ("2026-02", "partial", "1.000"),
        ("2026-03", "gap", ""),
        ("2026-04", "partial", "1.000"),
        ("2026-05", "gap", ""),
    ]
    assert "volume_m3 moved by 1.000 while it was not heard" in result.stderr


def test_in_csv_text_is_never_a_formula_and_numbers_stay_numbers(db):
    rows = list(csv.DictReader(io.StringIO(export(db, "--format", "csv"))))
    assert rows[-1]["name"] == "'=cmd|'/c calc'!A1"
    assert {"42.000", "-5", "5.000"} <= {row["value"] for row in rows}


def test_the_meters_own_history_as_a_table(db):
    header, row = export(db, "--history", "--meter", "42", "--format", "table").splitlines()
    assert row.split() == ["2025-12-31", "00000042", "XYZ", "water", "volume_m3", "40", "m3"]
    assert header.index("reading") == row.index("volume_m3")


@pytest.mark.parametrize(
    ("options", "status", "complaint"),
    [
        (["--meter", "99999999"], 2, "no meter '99999999'"),
        (["--consumption"], 2, "add --per"),
        (["--from", "31.1.2026"], 2, "not a date"),
        (["--from", "2026-02", "--to", "2026-01"], 2, "swap"),
        (["--time-zone", "Mars/Olympus"], 2, "unknown time zone"),
        (["--db", "nowhere.db"], 1, "no store"),
        (["--from", "2030"], 0, "no stored reading"),
    ],
)
def test_mistakes_are_named(db, tmp_path, options, status, complaint):
    result = run_wmbus("export", "--db", db, *options, cwd=tmp_path)
    assert (result.returncode, result.stdout, list(tmp_path.iterdir())) == (status, "", [])
    assert complaint in result.stderr


@pytest.mark.parametrize(
    ("zone", "period", "time", "start"),
    [
        ("Europe/Berlin", "hour", "2026-10-25T00:30Z", "2026-10-25T02:00:00+02:00"),
        ("Europe/Berlin", "hour", "2026-10-25T01:30Z", "2026-10-25T02:00:00+01:00"),
        ("Europe/Berlin", "day", "2026-10-25T22:59Z", "2026-10-25T00:00:00+02:00"),
        ("Asia/Kolkata", "hour", "2026-01-01T00:10Z", "2026-01-01T05:00:00+05:30"),
        ("America/Santiago", "day", "2025-09-07T12:00Z", "2025-09-07T01:00:00-03:00"),
    ],
)
def test_periods_follow_the_clocks_of_the_zone(zone, period, time, start):
    began = period_start(datetime.datetime.fromisoformat(time), period, parse_zone(zone))
    assert began.isoformat() == start


@pytest.mark.parametrize(
    ("text", "days"),
    [("2024", 366), ("2025", 365), ("2024-02", 29), ("2025-12", 31), ("2025-12-31", 1)],
)
def test_a_date_stands_for_its_whole_span(text, days):
    start, end = parse_span(text, parse_zone("UTC"))
    assert end - start == datetime.timedelta(days)
