"""A measurement over time, thinned to what a chart can show, and cut where nothing was heard."""

import datetime
from itertools import pairwise
from statistics import median_low

from wmbus.gateway.store.past import Past, Slice
from wmbus.gateway.store.values import from_millis, to_millis
from wmbus.records.numbers import plain
from wmbus.telegram import format_time

SLICES = 360
GAP_IN_INTERVALS = 3.5
SHORTEST_GAP_MS = 300_000
NEIGHBOURS = 4

Run = list[tuple[str, object]]


def runs(
    past: Past, meter: int, name: str, start: datetime.datetime, end: datetime.datetime
) -> list[Run]:
    """Unbroken stretches of real values. The lowest and highest of each slice keep every peak."""
    span = to_millis(start), to_millis(end)
    width = max(-((span[0] - span[1]) // SLICES), 1)
    slices = list(past.slices(meter, name, *span, width))
    pauses = [later.first - earlier.last for earlier, later in pairwise(slices)]
    found: list[Run] = []
    for index, each in enumerate(slices):
        if not index or _is_gap(pauses, index - 1, max(width, SHORTEST_GAP_MS)):
            found.append([])
        found[-1] += _extremes(each)
    return found


def _is_gap(pauses: list[int], index: int, shortest: int) -> bool:
    """Judged by the slower side, so that a meter which changes its pace shows no gaps."""
    sides = pauses[max(index - NEIGHBOURS, 0) : index], pauses[index + 1 : index + 1 + NEIGHBOURS]
    usual = max((median_low(side) for side in sides if side), default=SHORTEST_GAP_MS)
    return pauses[index] > max(GAP_IN_INTERVALS * usual, shortest)


def _extremes(each: Slice) -> Run:
    points = sorted({each.lowest, each.highest})
    return [(format_time(from_millis(point.time)), plain(point.value)) for point in points]
