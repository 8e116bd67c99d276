"""Consumption per hour, day or month: differences of readings, and never an estimate.

The web page's bars and `wmbus export --consumption` both come from here, so they cannot disagree.
"""

import datetime
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import reduce
from itertools import pairwise
from typing import Literal, NamedTuple

from wmbus.errors import UsageError
from wmbus.gateway.store.archive import Period, period_start
from wmbus.gateway.store.past import Past, Place, Point
from wmbus.gateway.store.values import from_millis, to_millis
from wmbus.meters.names import describe
from wmbus.records.numbers import EXACT, plain
from wmbus.telegram import format_time

MOST_LEAPS = 1000
NEIGHBOURS = 4
MINUTE = 60_000
DAY = 1440 * MINUTE
REACH: dict[Period, int] = {"hour": 16 * MINUTE, "day": 120 * MINUTE, "month": DAY}
"""How far from the start of a period a reading may lie, and still stand for it."""
_NO_LONGER_THAN = {"hour": 0.5, "day": 12, "month": 14 * 24}

State = Literal["complete", "partial", "restarted", "gap"]
Step = tuple[Point, Point]


class Edge(NamedTuple):
    """The readings on either side of a boundary, and the one that stands for it, if any does."""

    time: int
    before: Point | None
    after: Point | None
    mark: Point | None


class Span(NamedTuple):
    state: State
    value: Decimal | None = None
    first: Point | None = None
    last: Point | None = None

    def to_json(self) -> dict[str, object]:
        ends = {"from": self.first, "to": self.last}
        return {"state": self.state, "value": self.value} | {
            key: {"time": format_time(from_millis(point.time)), "value": plain(point.value)}
            for key, point in ends.items()
            if point
        }


class Consumption(NamedTuple):
    """A bar between each two `times`. The total also holds what gaps keep from the bars."""

    times: list[datetime.datetime]
    bars: list[Span]
    total: Span

    @property
    def in_gaps(self) -> Decimal | None:
        if self.total.value is None:
            return None
        known = (bar.value for bar in self.bars if bar.value is not None)
        return plain(reduce(EXACT.subtract, known, self.total.value))

    def to_json(self) -> dict[str, object]:
        bars = [
            {"start": start.isoformat(), "end": end.isoformat(), **bar.to_json()}
            for (start, end), bar in zip(pairwise(self.times), self.bars, strict=True)
        ]
        return {"total": self.total.to_json(), "in_gaps": self.in_gaps, "bars": bars}


def boundaries(
    per: Period,
    start: datetime.datetime,
    end: datetime.datetime,
    zone: datetime.tzinfo | None,
    most: int = 100_000,
) -> list[datetime.datetime]:
    """The start of each period that the span touches, and the end of the last."""
    found = [period_start(start, per, zone)]
    probe = start
    while found[-1] < end:
        probe += datetime.timedelta(hours=_NO_LONGER_THAN[per])
        if (began := period_start(probe, per, zone)) > found[-1]:
            found.append(began)
        if len(found) > most + 1:
            raise UsageError(f"that is more than {most} {per}s; ask for a shorter span")
    return found


def consumption(
    past: Past, meter: int, name: str, per: Period, times: list[datetime.datetime]
) -> Consumption:
    counter, now = _Counter(past, meter, name), datetime.datetime.now(datetime.UTC)
    edges = [counter.edge(to_millis(time), REACH[per] if time <= now else None) for time in times]
    breaks = counter.breaks(edges[0], edges[-1])
    bars = [_span(start, end, breaks) for start, end in pairwise(edges)]
    return Consumption(times, bars, _span(edges[0], edges[-1], breaks))


class _Counter:
    def __init__(self, past: Past, meter: int, name: str) -> None:
        self._past, self._meter, self._name = past, meter, name

    def edge(self, time: int, reach: int | None) -> Edge:
        """Without a reach, as for a time that is still to come, no reading stands for it."""
        before, after = self._sides((time, 0))
        if reach is None:
            return Edge(time, before, after, None)
        sides = [point for point in (before, after) if point]
        nearest = min(sides, key=lambda point: abs(point.time - time), default=None)
        stood_still = before and after and before.value == after.value
        fits = nearest and (stood_still or abs(nearest.time - time) <= reach)
        return Edge(time, before, after, nearest if fits else None)

    def breaks(self, start: Edge, end: Edge) -> list[Step]:
        """The steps between two readings that are no consumption."""
        if "net" in (describe(self._name).qualifier or ""):
            return []  # Feeding in turns it back.
        span = (start.before or start).time, (end.after or end).time
        places = self._past.leaps(self._meter, self._name, *span, MOST_LEAPS)
        found = list(_no_consumption(dict.fromkeys(map(self._sides, places))))
        overlap = any(earlier[1].place > later[0].place for earlier, later in pairwise(found))
        if overlap or len(places) == MOST_LEAPS:
            raise UsageError(f"{self._name} jumps up and down too often to be read as a counter")
        return found

    def _sides(self, place: Place) -> tuple[Point | None, Point | None]:
        points = _without_strays(self._past.around(self._meter, self._name, place, NEIGHBOURS))
        before = max((point for point in points if point.place < place), default=None)
        return before, min((point for point in points if point.place >= place), default=None)


def _no_consumption(leaps: Iterable[tuple[Point | None, Point | None]]) -> Iterator[Step]:
    """A restart, a leap back to the value before it, and what can only be a change of scale."""
    fell_from = None
    for before, after in leaps:
        if not (before and after):
            continue
        is_back = fell_from and 2 * before.value < fell_from <= after.value
        is_rescaled = 100 <= 100 * before.value < after.value and after.time - before.time < DAY
        if after.value < before.value or is_back or is_rescaled:
            fell_from = before.value if after.value < before.value else None
            yield before, after


def _without_strays(points: list[Point]) -> list[Point]:
    """A lone value out of line with both its neighbours is a bit error that the CRC missed."""
    strays = {
        point
        for before, point, after in zip(points, points[1:], points[2:], strict=False)
        if before.value <= after.value and not before.value <= point.value <= after.value
    }
    return [point for point in points if point not in strays]


def _span(start: Edge, end: Edge, breaks: list[Step]) -> Span:
    """Where no reading stands for a boundary, only what lies within the span is counted."""
    first, last = start.mark or start.after, end.mark or end.before
    if not (first and last):
        return Span("gap")
    whole = start.mark and end.mark
    if not whole and first.place >= last.place:
        return Span("gap")
    steps = [(a, b) for a, b in breaks if first.place <= a.place and b.place <= last.place]
    value = EXACT.subtract(last.value, first.value)
    for before, after in steps:
        value = EXACT.add(value, EXACT.subtract(before.value, after.value))
    state: State = "restarted" if steps else "complete" if whole else "partial"
    return Span(state, plain(value), first, last)
