"""Reading a store, also while a gateway writes to it: what `export` and the web page ask."""

import datetime
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import msgspec

from wmbus.gateway.store.database import describe_failure
from wmbus.gateway.store.schema import StoreError, open_for_reading
from wmbus.gateway.store.values import (
    StoredValue,
    from_millis,
    parse_value,
    split_frames,
    to_millis,
)
from wmbus.link.address import Address
from wmbus.telegram import Radio

Period = Literal["hour", "day", "month"]
Bound = datetime.datetime | None
"""A span includes its start and not its end. None leaves that side open."""

TELEGRAM_COLUMNS = (
    "number, meter, time, state, problem, alarms, receiver, mode, rssi_dbm, framing, frames"
)


class StoredMeter(msgspec.Struct, frozen=True):
    """A meter, with the state, problem and signal of its latest telegram."""

    number: int
    """What the other queries call `meter`. Two makers may use one `id`."""
    id: str
    manufacturer: str
    device_type: int
    version: int
    medium: str | None
    model: str | None
    name: str | None
    ours: bool
    first_heard: datetime.datetime
    last_heard: datetime.datetime
    state: str
    problem: str | None
    rssi_dbm: float | None

    @classmethod
    def from_row(cls, row: Sequence[Any]) -> Self:
        fields = list(row)
        fields[8:11] = bool(row[8]), from_millis(row[9]), from_millis(row[10])
        return cls(*fields)

    @property
    def address(self) -> Address:
        # Given raw bytes, an address takes any id, a DLMS system title too. None are stored.
        return Address(self.id, self.manufacturer, self.version, self.device_type, raw=bytes(8))


class StoredTelegram(msgspec.Struct, frozen=True):
    number: int
    meter: int
    time: datetime.datetime
    state: str
    problem: str | None
    alarms: list[str]
    radio: Radio
    framing: str
    frames: tuple[bytes, ...]

    @classmethod
    def from_row(cls, row: Sequence[Any]) -> Self:
        number, meter, time, state, problem, alarms, *radio, framing, frames = row
        return cls(
            number,
            meter,
            from_millis(time),
            state,
            problem,
            parse_value(alarms or "[]"),
            Radio(*radio),
            framing,
            split_frames(frames),
        )


class Sample(NamedTuple):
    time: datetime.datetime
    value: StoredValue


class Archive:
    """A read-only connection. Its calls block, and belong to the thread that opened it."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        try:
            self._db = open_for_reading(self._path)
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def meters(self, meter_id: str | None = None) -> list[StoredMeter]:
        """Every meter, or those with this id. Ours come first."""
        where = "WHERE id = :id" if meter_id else ""
        rows = self._rows(f"SELECT * FROM meter {where} ORDER BY NOT ours, id, number", id=meter_id)
        return list(map(StoredMeter.from_row, rows))

    def latest(self, meter: int) -> str | None:
        """The JSON of the meter's latest telegram that had readings."""
        rows = self._rows("SELECT json FROM latest WHERE meter = :meter", meter=meter)
        return next((json for (json,) in rows), None)

    def telegrams(self, meter: int | None = None, limit: int = 100) -> list[StoredTelegram]:
        """The newest telegrams of one meter or of all, newest first."""
        which = "ORDER BY" if meter is None else "WHERE meter = :meter ORDER BY time DESC,"
        query = f"SELECT {TELEGRAM_COLUMNS} FROM telegram {which} number DESC LIMIT :limit"
        return list(map(StoredTelegram.from_row, self._rows(query, meter=meter, limit=limit)))

    def telegram(self, number: int) -> StoredTelegram | None:
        query = f"SELECT {TELEGRAM_COLUMNS} FROM telegram WHERE number = :number"
        return next(map(StoredTelegram.from_row, self._rows(query, number=number)), None)

    def names(self, meter: int) -> list[str]:
        """The names of the meter's readings, in the order in which they first came."""
        query = "SELECT name FROM series WHERE meter = :meter ORDER BY number"
        return [name for (name,) in self._rows(query, meter=meter)]

    def series(
        self, meter: int, name: str, start: Bound = None, end: Bound = None
    ) -> Iterator[Sample]:
        """Every value of a reading, oldest first."""
        query = f"{_READINGS} ORDER BY time, telegram"
        for time, value in self._rows(query, meter=meter, name=name, **_span(start, end)):
            yield Sample(from_millis(time), parse_value(value))

    def last(self, meter: int, name: str, start: Bound = None, end: Bound = None) -> Sample | None:
        """The last value of a reading within the span."""
        query = f"{_READINGS} ORDER BY time DESC, telegram DESC LIMIT 1"
        rows = list(self._rows(query, meter=meter, name=name, **_span(start, end)))
        return Sample(from_millis(rows[0][0]), parse_value(rows[0][1])) if rows else None

    def last_per(
        self,
        period: Period,
        meter: int,
        name: str,
        start: Bound = None,
        end: Bound = None,
        zone: datetime.tzinfo | None = None,
    ) -> list[tuple[datetime.datetime, Sample]]:
        """The start of each period that has a value, and its last one. No zone means local time."""
        found = []
        while sample := self.last(meter, name, start, end):
            began = period_start(sample.time, period, zone)
            found.append((began, sample))
            end = min(began, sample.time)
        return found[::-1]

    def signal(
        self, meter: int, start: Bound = None, end: Bound = None
    ) -> Iterator[tuple[datetime.datetime, float]]:
        """The RSSI of each telegram that has one, oldest first."""
        query = f"""SELECT time, rssi_dbm FROM telegram
            WHERE meter = :meter AND {_IN_SPAN} AND rssi_dbm NOT NULL ORDER BY time"""
        for time, rssi_dbm in self._rows(query, meter=meter, **_span(start, end)):
            yield from_millis(time), rssi_dbm

    def history(self, meter: int) -> dict[str, dict[str, StoredValue]]:
        """The values that one of our meters has stored itself, by its own dates, oldest first."""
        entries: dict[str, dict[str, StoredValue]] = {}
        query = "SELECT meter_time, name, value FROM history WHERE meter = :meter ORDER BY 1, 2"
        for time, name, value in self._rows(query, meter=meter):
            entries.setdefault(time, {})[name] = parse_value(value)
        return entries

    def _rows(self, query: str, **parameters: object) -> Iterator[Any]:
        try:
            cursor = self._db.execute(query, parameters)
            while rows := cursor.fetchmany(1000):
                yield from rows
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def _failure(self, error: sqlite3.Error) -> StoreError:
        return StoreError(f"cannot read {self._path}: {describe_failure(error)}")


_IN_SPAN = "time >= :start AND time < :end"
_READINGS = f"""SELECT time, value FROM reading
    WHERE series = (SELECT number FROM series WHERE meter = :meter AND name = :name)
    AND {_IN_SPAN}"""


def _span(start: Bound, end: Bound) -> dict[str, int]:
    return {
        "start": to_millis(start) if start else -(2**62),
        "end": to_millis(end) if end else 2**62,
    }


def period_start(
    time: datetime.datetime, period: Period, zone: datetime.tzinfo | None
) -> datetime.datetime:
    """When the hour, day or month began on the clocks of the zone, with the offset it had then."""
    clock = datetime.datetime.fromtimestamp(time.timestamp(), zone)
    clock = clock.replace(minute=0, second=0, microsecond=0)
    if period != "hour":
        clock = clock.replace(day=1 if period == "month" else clock.day, hour=0, fold=0)
    began = datetime.datetime.fromtimestamp(clock.timestamp(), datetime.UTC).astimezone(zone)
    return began.replace(tzinfo=datetime.timezone(began.utcoffset() or datetime.timedelta()))
