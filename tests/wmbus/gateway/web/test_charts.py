"""The numbers behind the bars and lines, from the store and from memory."""

import datetime
from decimal import Decimal

import pytest

from tests.support.stores import WATER, water
from tests.support.web import Site, at, every
from wmbus import Address, Decoder, build_frames, build_record
from wmbus.gateway.web.scratch import Scratch

METER = "/api/meters/12345678"


@pytest.fixture(params=["store", "memory"])
def site(request, tmp_path):
    db = tmp_path / "meters.db" if request.param == "store" else None
    with Site(db, time_zone="Europe/Berlin") as site:
        yield site


def hear(site, times, values):
    site.hear_all([(water(value), time) for time, value in zip(times, values, strict=False)])


def litres(count, start=100):
    return [start + Decimal(n) / 1000 for n in range(count)]


def bars(site, query):
    answer = site.get(f"{METER}/consumption?{query}")
    return [(bar["state"], bar["value"]) for bar in answer["bars"]], answer


def test_bars_are_exact_differences_and_name_their_readings(site):
    hear(site, every(60, "2025-01-01T00:00+01:00", 3), ["0.1", "0.3", "0.6"])
    found, answer = bars(site, "per=hour&from=2025-01-01")
    assert found[:2] == [("complete", Decimal("0.2")), ("complete", Decimal("0.3"))]
    assert found[2:] == [("gap", None)] * 22
    assert answer["time_zone"] == "Europe/Berlin"
    assert answer["bars"][0]["start"] == "2025-01-01T00:00:00+01:00"
    assert answer["bars"][0]["from"] == {
        "time": "2024-12-31T23:00:00.000Z",
        "value": Decimal("0.1"),
    }
    assert (answer["total"]["state"], answer["total"]["value"]) == ("partial", Decimal("0.5"))


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_on_which_the_clocks_change(site, day, hours):
    before = datetime.date.fromisoformat(day) - datetime.timedelta(days=1)
    hear(site, every(15, f"{before}T12:00", 200), litres(200))
    assert bars(site, f"per=hour&from={day}")[0] == [("complete", Decimal("0.004"))] * hours
    assert bars(site, f"per=day&from={day}")[0] == [("complete", Decimal("0.004") * hours)]


@pytest.mark.parametrize(
    ("zone", "day", "count"),
    [("Asia/Kolkata", "2025-01-01", 24), ("America/Santiago", "2025-09-07", 23)],
)
def test_zones_with_half_hours_or_no_midnight(zone, day, count):
    with Site(time_zone=zone) as site:
        hear(
            site,
            [at(day) + datetime.timedelta(minutes=15 * n) for n in range(-50, 150)],
            litres(200),
        )
        assert bars(site, f"per=hour&from={day}")[0] == [("complete", Decimal("0.004"))] * count


def test_what_was_used_in_a_gap_is_in_the_total_and_in_no_bar(site):
    times = every(60, "2025-01-01T00:00+01:00", 5 * 24 + 1)
    heard = [(time, n) for n, time in enumerate(times) if not 36 < n < 84]
    hear(site, *zip(*heard, strict=True))
    found, answer = bars(site, "per=day&from=2025-01-01&to=2025-01-05")
    assert found == [
        *(("complete", 24), ("partial", 12), ("gap", None), ("partial", 12), ("complete", 24))
    ]
    assert (answer["total"]["value"], answer["in_gaps"]) == (120, 48)


def test_a_counter_that_stood_still_used_nothing(site):
    hear(site, every(180, "2025-01-01T00:00+01:00", 2), [5, 5])
    assert bars(site, "per=hour&from=2025-01-01")[0][:4] == [("complete", 0)] * 3 + [("gap", None)]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([900, 910, 920, 0, 5, 10, 15], [("restarted", 20), ("complete", 15)]),
        ([10, 20, 0, 50, 60, 70, 80], [("complete", 40), ("complete", 30)]),
        ([10, 20, 0, 15, 30, 45, 60], [("restarted", 25), ("complete", 45)]),
        ([100, 101, 102, 9999, 104, 105, 106], [("complete", 2), ("complete", 4)]),
        ([100, 101, 102, 0, 104, 105, 106], [("complete", 2), ("complete", 4)]),
        ([100, 101, 0, 0, 0, 105, 106], [("restarted", 1), ("restarted", 1)]),
        ([100, 103, 102, 101, 101, 102, 103], [("complete", 1), ("complete", 2)]),
        ([5, 6, 7, 8, 9000, 9001, 9002], [("complete", 3), ("restarted", 2)]),
    ],
    ids=["restart", "stray", "restart and past", "spike", "dip", "long dip", "backflow", "scale"],
)
def test_a_counter_that_does_not_only_rise(site, values, expected):
    start = at("2025-01-01T00:00+01:00")
    hear(
        site, [start + datetime.timedelta(minutes=m) for m in (0, 20, 50, 60, 75, 100, 120)], values
    )
    found, answer = bars(site, "per=hour&from=2025-01-01")
    assert found[:2] == expected
    assert answer["in_gaps"] == 0


def test_a_reading_that_alternates_between_two_scales_is_no_counter(site):
    hear(
        site,
        every(10, "2025-01-01T00:00+01:00", 40),
        [(30 + n) * 1000 ** (n % 2) for n in range(40)],
    )
    answer = site.request(f"{METER}/consumption?per=hour&from=2025-01-01")
    assert "jumps up and down" in answer.json["error"]


def test_the_running_period_is_never_complete(site):
    now = datetime.datetime.now(datetime.UTC)
    hear(site, [now - datetime.timedelta(milliseconds=n) for n in (20, 10)], [1, 3])
    assert ("partial", 2) in bars(site, f"per=month&from={now.year}&to={now.year + 1}")[0]


def test_lines_break_at_gaps_and_keep_peaks(site):
    def flow(n):
        return build_frames(WATER, build_record("flow", Decimal("9.9" if n == 77 else "0.1")))

    times = every(1, "2025-01-01T00:00+01:00", 600)
    site.hear_all([(flow(n), time) for n, time in enumerate(times) if not 200 <= n < 260])
    runs = site.get(f"{METER}/series?reading=flow_m3h&from=2025-01-01")["runs"]
    assert len(runs) == 2
    assert ["2025-01-01T00:17:00.000Z", Decimal("9.9")] in runs[0]
    assert sum(map(len, runs)) < 200
    signal = site.get(f"{METER}/series?reading=rssi_dbm&from=2025-01-01")["runs"]
    assert {value for run in signal for _, value in run} == {Decimal("-70.5")}


def test_a_slow_meter_draws_one_line(site):
    hear(site, every(1440, "2025-01-01T12:00", 20), litres(20))
    (run,) = site.get(f"{METER}/series?reading=volume_m3&from=2025-01")["runs"]
    assert len(run) == 20


def test_billing_dates_gather_newest_first(site):
    for month, value in [(1, 10), (2, 25)]:
        day = datetime.date(2025, month, 28)
        stored = [build_record("date", day, storage=1), build_record("volume", value, storage=1)]
        site.hear(build_frames(WATER, [build_record("volume", 30), *stored]))
    assert site.get(f"{METER}/history")["history"] == [
        {"time": "2025-02-28", "volume_m3": 25},
        {"time": "2025-01-28", "volume_m3": 10},
    ]


def test_a_download_has_every_reading_once(site, monkeypatch):
    monkeypatch.setattr("wmbus.gateway.web.download.ROWS_PER_PAGE", 7)
    times = sorted(every(15, "2025-01-01T00:00+01:00", 100) * 2)
    hear(site, times, litres(200))
    rows = site.request(f"{METER}/readings.csv").text.splitlines()
    assert rows[0] == "\ufefftime,id,manufacturer,medium,name,reading,value,unit"
    assert [Decimal(row.split(",")[6]) for row in rows[1:]] == litres(200)
    one_day = site.request(f"{METER}/readings.csv?from=2025-01-02&to=2025-01-02")
    assert len(one_day.text.splitlines()) == 1 + 8


def test_a_full_memory_gives_up_detail_and_neighbours_before_our_past():
    scratch, decoder = Scratch(most_bytes=150_000), Decoder()
    stranger = Address("99999999", "ABC", 1, 7)
    for hour in every(60, "2025-01-01T00:00", 40):
        scratch.add(
            (decoder.decode(water(time.timestamp() % 1e6, address)[0], time=time), address == WATER)
            for time in every(1, hour.isoformat(), 60)
            for address in (WATER, stranger)
        )
        assert scratch.size() <= 150_000
    first, *rest = scratch.series(scratch.find(WATER).number, "volume_m3")
    assert first.time == at("2025-01-01T00:14")
    assert 159 <= len(rest) < 1000
