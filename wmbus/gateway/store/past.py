"""The store's archive, with the queries that consumption and charts need.

SQLite does whatever touches every row, as it lets go of the interpreter lock meanwhile.
"""

import threading
import time
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from wmbus.gateway.store.archive import Archive, StoredMeter
from wmbus.gateway.store.values import parse_value
from wmbus.link.address import Address

SIGNAL = "rssi_dbm"
"""Stands for the strength of the signal where a reading's name is asked for."""
STEPS_BETWEEN_LOOKS = 2_000_000

_NUMBERS = """SELECT time, telegram, value FROM reading
    WHERE series = (SELECT number FROM series WHERE meter = :meter AND name = :name)
    AND value GLOB '[0-9-]*'"""
_SIGNALS = """SELECT time, CAST(rssi_dbm AS TEXT) AS value FROM telegram
    WHERE meter = :meter AND rssi_dbm NOT NULL"""

Place = tuple[int, int]
"""A reading's time in milliseconds, and its telegram, which orders readings of one time."""


class Point(NamedTuple):
    place: Place
    value: Decimal

    @property
    def time(self) -> int:
        return self.place[0]


class Slice(NamedTuple):
    """A short span of a series: the times of its first and last value, and its extremes."""

    first: int
    last: int
    lowest: Point
    highest: Point


class Past(Archive):
    def give_up_when(self, deadline: float, stopped: threading.Event) -> None:
        """Make queries fail after this `time.monotonic`, or once `stopped` is set."""
        self._db.set_progress_handler(
            lambda: stopped.is_set() or time.monotonic() > deadline, STEPS_BETWEEN_LOOKS
        )

    def find(self, address: Address) -> StoredMeter | None:
        wanted = address.manufacturer, address.device_type
        meters = self.meters(address.id)
        return next((m for m in meters if (m.manufacturer, m.device_type) == wanted), None)

    def extent(self, meter: int, name: str) -> tuple[int, int] | None:
        """The times of a reading's first and last number."""
        query = f"SELECT (SELECT min(time) FROM ({_NUMBERS})), (SELECT max(time) FROM ({_NUMBERS}))"
        ((first, last),) = self._rows(query, meter=meter, name=name)
        return None if first is None else (first, last)

    def around(self, meter: int, name: str, place: Place, count: int) -> list[Point]:
        """So many numbers before the place and from it on, oldest first."""
        query = f"""SELECT * FROM ({_NUMBERS} AND (time, telegram) < (:time, :telegram)
                ORDER BY time DESC, telegram DESC LIMIT :count)
            UNION ALL SELECT * FROM ({_NUMBERS} AND (time, telegram) >= (:time, :telegram)
                ORDER BY time, telegram LIMIT :count)"""
        at, telegram = place
        rows = self._rows(query, meter=meter, name=name, time=at, telegram=telegram, count=count)
        return sorted(_point(*row) for row in rows)

    def leaps(self, meter: int, name: str, start: int, end: int, most: int) -> list[Place]:
        """Where a number is a tenth below the one before it, or more than twice as high."""
        query = f"""SELECT time, telegram FROM (
                SELECT *, lag(now) OVER (ORDER BY time, telegram) AS before FROM (
                    SELECT time, telegram, CAST(value AS REAL) AS now
                    FROM ({_NUMBERS} AND time BETWEEN :start AND :end)))
            WHERE now >= 0 AND before >= 0 AND now NOT BETWEEN 0.9 * before AND 2 * before
            LIMIT :most"""
        return list(self._rows(query, meter=meter, name=name, start=start, end=end, most=most))

    def slices(self, meter: int, name: str, start: int, end: int, width: int) -> Iterator[Slice]:
        """Those that hold a number, oldest first."""
        span = f"({_SIGNALS if name == SIGNAL else _NUMBERS} AND time >= :start AND time < :end)"
        query = f"""SELECT * FROM (SELECT min(time) FROM {span}), (SELECT max(time) FROM {span}),
            (SELECT time, value, min(CAST(value AS REAL)) FROM {span}),
            (SELECT time, value, max(CAST(value AS REAL)) FROM {span})"""
        for begin in range(start, end, width):
            bounds = {"start": begin, "end": min(begin + width, end)}
            (row,) = self._rows(query, meter=meter, name=name, **bounds)
            first, last, low_time, low, _, high_time, high, _ = row
            if first is not None:
                yield Slice(first, last, _point(low_time, 0, low), _point(high_time, 0, high))


def _point(at: int, telegram: int, text: Any) -> Point:
    return Point((at, telegram), Decimal(parse_value(text)))
