from tools import flood
from wmbus import memory


def test_a_small_flood_does_no_harm():
    result = flood.flood(5000)
    assert result.faults == []
    assert result.states.keys() >= {"ok", "waiting", "wrong_key", "unprotected"}


def test_the_flood_sees_a_poisoned_format(monkeypatch):
    monkeypatch.setattr(memory, "MAX_OWNERS", 0)
    assert flood.flood(2000).faults == ["the compact format is poisoned"]


def test_the_flood_cannot_push_out_a_named_meters_counter(monkeypatch):
    monkeypatch.setattr(memory, "MAX_UNNAMED_COUNTERS", 10)
    assert flood.flood(500).faults == []
