"""The project's goals on the outside set of real meters, whose values another decoder gave.

Its field names differ from ours, so values are matched by unit. Only a main counter must also be
current and under its plain name.
"""

import math
from collections import defaultdict

import pytest

import wmbus
from tests.support.real_meters import key_of, shown
from tests.support.vectors import outside, outside_case
from wmbus.meters.models import alarm_names

GOALS = {"main counters": 0.97, "values": 0.95, "dates": 0.85}
UNITS = {
    **{unit: {unit: 1} for unit in ("m3", "m3h", "kw", "hca", "v", "a", "hz", "bar", "kvarh")},
    "kwh": {"kwh": 1, "mj": 3.6},
    "c": {"c": 1, "k": 1},
    "rh": {"pct": 1},
}
MAIN_COUNTERS = {
    **dict.fromkeys(("total_m3", "total_volume_m3"), "volume"),
    **dict.fromkeys(("total_energy_consumption_kwh", "total_kwh"), "energy"),
    **dict.fromkeys(("current_consumption_hca", "current_hca", "consumption_hca"), "heat_cost"),
}
# Its energies are 1000 times too small here, as the same meter's other telegram shows.
WRONG_AT_THE_SOURCE = {"iem3000-3": "iem3000-2", "iem3000-7": "iem3000-6", "iem3000-9": "iem3000-8"}


def telegrams_of(case):
    decoder = wmbus.Decoder(key_of(case))
    return [decoder.decode(data, case["framing"]) for data in case["frames"]]


def holds(groups, unit, wanted, stem=None):
    return any(
        math.isclose(value / per_unit, wanted, rel_tol=1e-6, abs_tol=6e-4)
        for suffix, per_unit in UNITS[unit].items()
        for group in groups
        for name, value in group.items()
        if name.endswith(f"_{suffix}") and (stem is None or name == f"{stem}_{suffix}")
    )


def comparisons(case):
    telegrams = telegrams_of(case)
    current = [shown(telegram.readings) for telegram in telegrams]
    every = current + [entry for telegram in telegrams for entry in shown(telegram.history)]
    texts = [str(value).replace("T", " ") for group in every for value in group.values()]
    for field, wanted in case["expect"]["fields"].items():
        unit = field.split("_")[-1]
        if wanted is None or field in case["doubtful_fields"]:
            continue
        if unit in ("date", "datetime"):
            yield "dates", field, any(text.startswith(wanted) for text in texts)
        elif unit in UNITS and not isinstance(wanted, str):
            if wanted:
                yield "values", field, holds(every, unit, wanted)
            if field in MAIN_COUNTERS:
                yield "main counters", field, holds(current, unit, wanted, MAIN_COUNTERS[field])


@pytest.fixture(scope="module")
def results():
    found = defaultdict(list)
    for case in outside("real-meters"):
        for kind, field, agrees in comparisons(case):
            found[kind].append((case["name"], field, agrees))
    return found


@pytest.mark.parametrize("kind", GOALS)
def test_goal(results, kind):
    misses = [(name, field) for name, field, agrees in results[kind] if not agrees]
    total = len(results[kind])
    print(f"{kind}: {total - len(misses)} of {total}")
    assert total > 200
    assert 1 - len(misses) / total >= GOALS[kind], misses


def test_a_main_counter_is_missed_only_where_a_checksum_fails_or_the_source_errs(results):
    missed = {name for name, _, agrees in results["main counters"] if not agrees}
    missed -= WRONG_AT_THE_SOURCE.keys()
    cases = [case for case in outside("real-meters") if case["name"] in missed]
    assert {telegrams_of(case)[-1].state for case in cases} <= {"damaged"}


@pytest.mark.parametrize("names", WRONG_AT_THE_SOURCE.items())
def test_a_float_energy_agrees_with_the_same_meters_integer(names):
    real, integer = (telegrams_of(outside_case("real-meters", name))[-1] for name in names)
    assert real.id == integer.id
    assert math.isclose(real.readings["energy_kwh"], integer.readings["energy_kwh"], rel_tol=1e-6)


def test_every_meter_has_the_id_of_its_source_and_announced_alarms():
    for case in outside("real-meters"):
        for telegram in telegrams_of(case)[-1:]:
            assert telegram.id == case["expect"]["id"].upper(), case["name"]
            assert set(telegram.alarms) <= set(alarm_names(telegram.address)), case["name"]
