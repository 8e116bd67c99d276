import pytest

from wmbus.gateway.mqtt.jumps import MOST_HELD, Guard, Sample, counters_of


def published(heard):
    """The volumes that come out. A pair gives the hour too; else a minute passes."""
    guard, out = Guard(), []
    for n, each in enumerate(heard):
        hour, m3 = each if isinstance(each, tuple) else (n / 60, each)
        sample = Sample(hour * 3600, {} if m3 is None else {"volume_m3": m3}, "")
        out += [s.counters.get("volume_m3") for s in guard.admit(sample, trusted=False)]
        assert len(guard.held) <= MOST_HELD
    return out


@pytest.mark.parametrize(
    ("heard", "expected"),
    [
        pytest.param([100, 100, 101, 105], [100, 100, 101, 105], id="ordinary use"),
        pytest.param([100, 9000], [100], id="a spike waits"),
        pytest.param([100, 9000, 101], [100, 101], id="a spike is dropped"),
        pytest.param([100, 0, 101], [100, 101], id="a false zero is dropped"),
        pytest.param([100, 0, 101, 0], [100, 101], id="two zeros apart do not agree"),
        pytest.param([100, 9000, 50_000, 101], [100, 101], id="two spikes do not agree"),
        pytest.param([100, 9000, 9001], [100, 9000, 9001], id="a true step"),
        pytest.param([100, 0, 0, 1], [100, 0, 0, 1], id="a new meter, or the yearly reset"),
        pytest.param([100, 9000, None, 9000], [100, None, 9000, 9000], id="another layout between"),
        pytest.param([100, 99, 98, 97, 96], [100, 99, 98, 97, 96], id="running backwards"),
        pytest.param([0, 50, 100, 150, 200], [0, 50, 100, 150, 200], id="a very large meter"),
        pytest.param([0, 50, 100, 150, 9000], [0, 50, 100, 150], id="a spike on a large meter"),
        pytest.param([(0, 100), (240, 600)], [100, 600], id="after ten days of silence"),
        pytest.param([(5, 100), (1, 99), (6, 101)], [100, 99, 101], id="delivered late"),
        pytest.param([(0, 100), (1, 9000), (1, 9000)], [100], id="delivered twice"),
        pytest.param([100, *[9000, 0, 5000] * 4, 101], [100, 101], id="nothing but noise"),
    ],
)
def test_what_is_published(heard, expected):
    assert published(heard) == expected


def test_only_counters_of_consumption_are_watched():
    readings = {
        "volume_m3": 1,
        "heat_cost_hca": 2,
        "flow_m3h": 3,
        "on_time_s": 4,
        "energy_kwh": "?",
    }
    assert counters_of(readings) == {"volume_m3": 1, "heat_cost_hca": 2}
