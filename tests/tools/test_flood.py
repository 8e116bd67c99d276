import gc
import types

from tools.flood import Site, flood

LIMITS = (
    *("memory.MAX_UNNAMED_COUNTERS", "memory.MAX_FORMATS", "transport.fragments.MAX_UNFINISHED"),
    *("meters.reader.REMEMBERED_METERS", "meters.reader.REMEMBERED_RECORDS"),
    *("decoding.identity.REMEMBERED_ADDRESSES", "keys.ring.REMEMBERED_ADDRESSES"),
    *("gateway.repeats.REMEMBERED", "gateway.heard.MOST_OURS", "gateway.heard.MOST_OTHERS"),
)
CODE = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType)


def table_sizes(root):
    seen, pending = set(), [root]
    while pending:
        part = pending.pop()
        if id(part) not in seen and not isinstance(part, CODE):
            seen.add(id(part))
            pending += gc.get_referents(part)
            if isinstance(part, dict | set):
                yield len(part)


def test_with_small_limits_no_table_grows_and_keyed_meters_come_to_no_harm(monkeypatch):
    for limit in LIMITS:
        monkeypatch.setattr(f"wmbus.{limit}", 40)
    site = Site()
    result = flood(site, 5000)
    assert result.faults == []
    assert result.states.keys() >= {"ok", "waiting", "wrong_key", "unprotected"}
    assert 40 <= max(table_sizes(site)) <= 100


def test_the_flood_sees_a_poisoned_format(monkeypatch):
    monkeypatch.setattr("wmbus.memory.MAX_OWNERS", 0)
    assert flood(Site(), 2000).faults == ["the compact format is poisoned"]
