from datetime import UTC, date, datetime

import pytest

from tests.support.records import ELECTRICITY, read
from wmbus.records.dates import add_half_months, add_months

BASE = "8204 6C 9F11 8104 16 0A"  # storage 8: 10 m3 on 2012-01-31


def points(data, name="volume_m3", **options):
    return [(str(e.get("time")), e.get(name)) for e in read(data, **options).history]


def test_a_storage_number_is_paired_with_its_date():
    assert read("4116 05 426C 8111 810116 06 42EC7E A111").history == [
        {"storage": 1, "time": date(2012, 1, 1), "volume_m3": 5},
        {"storage": 2, "volume_m3": 6},
    ]


def test_a_register_that_was_never_filled_is_left_out():
    assert read("4116 00 426C FFFF").history == []
    assert read("4116 05 426C 0000").history == [{"storage": 1, "volume_m3": 5}]


def test_zeros_on_the_first_day_of_the_calendar_are_no_values():
    gap = {"storage": 1, "time": date(2000, 1, 1)}
    assert read("426C0101 4116 00").history == [gap]
    assert read("426C0101 4116 05").history == [gap | {"volume_m3": 5}]


def test_a_plain_name_is_the_same_register_as_in_the_readings():
    assert read("01963B 06 41963B 05").history[0]["volume_m3"] == 5
    assert "volume_m3" not in read("0116 04 01963B 06 41963B 05").history[0]


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        ("1F 04 71FE 0102", [("2012-02-29", 11), ("2012-03-31", 13)]),
        ("13 04 71FE 0102", [("2011-12-31", 9), ("2011-11-30", 7)]),
        ("1F 04 B101 0102", [("2012-02-01", 9), ("2012-02-02", 7)]),
        ("13 04 E1FE 01FE", [("2011-10-31", 9), ("2011-07-31", 11)]),
        ("1F 05 71FE 01FF01", [("2012-02-29", 11)]),
        ("1F 04 31FD 8005", [("2012-02-15", None), ("2012-02-29", 5)]),
        ("1F 03 6106 01", [("2012-01-31 06:00:00", 11)]),
    ],
)
def test_compact_profile(profile, expected):
    assert points(f"{BASE} 8D04 96{profile}") == [("2012-01-31", 10), *expected]


def test_a_profile_with_register_numbers_counts_the_storage_up():
    assert [e["storage"] for e in read(f"{BASE} 8D04 961E 04 71FE 0102").history] == [8, 9, 10]


def test_a_profile_without_a_time_keeps_its_order():
    assert read("8D04 9613 04 31FE 0504").history == [
        {"storage": 8, "step": -1, "volume_m3": 5},
        {"storage": 8, "step": -2, "volume_m3": 4},
    ]


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        ("8104 16 80 8D04 961F 03 71FE 01", "base value"),
        ("8D04 961F 03 31FF 01", "spacing"),
        ("8D04 961F 03 32FE 01", "length"),
        ("8D04 961F 01 31", "cut short"),
    ],
)
def test_a_profile_that_cannot_be_used_says_why(data, problem):
    telegram = read(data)
    assert telegram.history == []
    assert problem in telegram.records[-1].problem


def test_a_profile_dated_by_its_age():
    data = "CD016D E20330 C10106 09 CD018613 04 4108 0103 C101863C 02 CD0186BC13 04 4108 0001"
    heard = datetime(2026, 1, 1, 12, 0, 30, 500, UTC)
    assert read(data, ELECTRICITY, time=heard).history[-1] == {
        "storage": 3,
        "time": datetime(2026, 1, 1, 12, 0, 11, tzinfo=UTC),
        "energy_kwh": 5,
        "energy_backward_kwh": 1,
    }
    assert [entry["age_s"] for entry in read(data, ELECTRICITY).history] == [3, 11, 19]


def test_a_run_of_storage_numbers_is_dated_from_its_interval():
    monthly = f"8104FD28 01 {BASE} C10416 09 810516 08"
    assert points(monthly) == [("2012-01-31", 10), ("2011-12-31", 9), ("2011-11-30", 8)]
    newest_last = "8104FD27 01 810416 08 C10416 09 810516 0A 82056C 9F11"
    assert points(newest_last) == [("2012-01-29", 8), ("2012-01-30", 9), ("2012-01-31", 10)]


def test_a_run_that_may_go_the_other_way_stays_undated():
    assert points(f"8104FD28 01 {BASE} C10416 0B") == [("2012-01-31", 10), ("None", 11)]


def test_a_model_dates_its_month_ends_from_the_clock():
    data = "046D 3B2ED729 810116 05 C10116 04"
    assert points(data, maker="DWZ", version=0) == [("2022-08-31", 5), ("2022-07-31", 4)]
    assert points(data) == [("None", 5), ("None", 4)]


def test_stepping_by_months():
    assert add_months(date(2023, 2, 28), 1) == date(2023, 3, 31)
    assert add_months(date(2023, 1, 30), 1) == date(2023, 2, 28)
    assert [add_half_months(date(2023, 1, 16), n).isoformat() for n in (-2, -1, 1)] == [
        "2022-12-16",
        "2023-01-01",
        "2023-02-01",
    ]
