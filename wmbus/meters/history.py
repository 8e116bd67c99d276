"""Stored values as `history`: each storage number with its date, and profiles and runs unrolled."""

import datetime
from decimal import Decimal
from typing import NamedTuple

import msgspec

from wmbus.meters.names import describe
from wmbus.meters.naming import Totals, add_totals
from wmbus.records.layout import Field
from wmbus.records.numbers import EXACT, plain
from wmbus.records.profile import MONTH, SECONDS, Spacing, unroll
from wmbus.records.record import NoValueError, Record, Value
from wmbus.telegram import Readings

Values = list[Value | None]
"""One for each record: its value, or None if that is not fit to be a reading."""

_HALF_MONTHS = {"months": 2, "years": 24}
_FIRST_DAY = frozenset((datetime.date(2000, 1, 1), datetime.datetime(2000, 1, 1)))


class Profile(NamedTuple):
    name: str
    position: int
    field: Field


class Storage(msgspec.Struct):
    """The records of one storage number. Numbers are positions in the telegram's records."""

    number: int
    members: dict[str, int] = {}
    totals: Totals = {}
    profiles: list[Profile] = []
    time: int | None = None
    age: int | None = None
    """A duration that says how long before the transmission the values were taken."""
    interval: int | None = None
    """The spacing of a run of storage numbers that starts here."""


class Run(NamedTuple):
    """Storage numbers that are evenly spaced in time, newest first."""

    numbers: tuple[int, ...]
    interval: int | None = None
    """The record with the spacing. Without one, a model says that these are month ends."""
    ends: tuple[int, ...] = ()
    """The records of one counter in the newest and in the oldest storage."""

    def counts_down(self, values: Values) -> bool:
        """Then the dated storage may be the oldest: the meter does not say which way time runs."""
        counts = [count for n in self.ends if isinstance(count := values[n], Decimal)]
        return len(counts) == 2 and counts[0] < counts[1]


class History(NamedTuple):
    storages: tuple[Storage, ...]
    runs: tuple[Run, ...]

    def read(
        self,
        data: bytes,
        records: list[Record],
        values: Values,
        clock: Value | None,
        received: datetime.datetime | None,
    ) -> list[Readings]:
        times = {s.number: values[s.time] for s in self.storages if s.time is not None}
        for run in self.runs:
            if not run.counts_down(values):
                times = _run_times(run, times, records, clock) | times
        entries: list[Readings] = []
        for storage in self.storages:
            time = times.get(storage.number)
            found = {}
            for name, index in storage.members.items():
                if (value := values[index]) is not None:
                    found[name] = value
            age = None if time or storage.age is None else _seconds(records[storage.age])
            # Storage 0 has the current values, and is here only as the base of a profile.
            points = (
                [(_place(storage.number, time, age, received), found)] if storage.number else []
            )
            if storage.profiles:
                points += _unrolled(storage, found, data, records, time, age, received)
            never_stored = (
                age is None and storage.time is not None and records[storage.time].problem
            )
            for place, point in points:
                if storage.totals:
                    add_totals(point, storage.totals)
                # A register that was never filled reads 0, and has no date or the very first.
                if time in _FIRST_DAY and not any(point.values()):
                    point.clear()
                if (point and not never_stored) or "time" in place or any(point.values()):
                    place |= point
                    entries.append(place)
        return entries


def find_runs(storages: dict[int, Storage], monthly: tuple[int, ...]) -> tuple[Run, ...]:
    runs = [Run(monthly)] if storages.keys() & monthly else []
    for first in storages.values():
        if first.interval is None or first.number == 0:
            continue
        numbers, dated = [first.number], first.time is not None
        while (following := storages.get(numbers[-1] + 1)) and following.interval is None:
            if dated and following.time is not None:
                break
            numbers.append(following.number)
            if following.time is not None:  # The standard's form: oldest first, the newest dated.
                numbers.reverse()
                break
        newest, oldest = storages[numbers[0]].members, storages[numbers[-1]].members
        counter = next((name for name in newest if name in oldest and describe(name).counter), "")
        ends = (newest[counter], oldest[counter]) if counter else ()
        runs.append(Run(tuple(numbers), first.interval, ends))
    return tuple(runs)


def _run_times(
    run: Run, times: dict[int, Value | None], records: list[Record], clock: Value | None
) -> dict[int, Value | None]:
    newest, spacing = times.get(run.numbers[0]), MONTH
    if run.interval is not None:
        spacing = _interval(records[run.interval])
    elif run.numbers[0] not in times and isinstance(clock, datetime.date):
        newest = datetime.date(clock.year, clock.month, 1) - datetime.timedelta(1)
    if not isinstance(newest, datetime.date):
        return {}
    return {number: spacing.step(newest, -n) for n, number in enumerate(run.numbers)}


def _interval(record: Record) -> Spacing:
    if record.unit in _HALF_MONTHS and isinstance(record.value, Decimal) and record.value > 0:
        return Spacing(half_months=int(record.value) * _HALF_MONTHS[record.unit])
    return Spacing(seconds=int(_seconds(record) or 0))


def _seconds(record: Record) -> Decimal | None:
    if record.unit in SECONDS and isinstance(record.value, Decimal) and record.value >= 0:
        return plain(EXACT.multiply(record.value, SECONDS[record.unit]))
    return None


def _place(
    number: int, time: Value | None, age: Decimal | None, received: datetime.datetime | None
) -> Readings:
    if time is not None:
        return {"storage": number, "time": time}
    if age is None:
        return {"storage": number}
    if received is not None:
        try:
            then = received.astimezone(datetime.UTC) - datetime.timedelta(seconds=float(age))
            return {"storage": number, "time": then.replace(microsecond=0)}
        except OverflowError:
            pass
    return {"storage": number, "age_s": age}


def _unrolled(
    storage: Storage,
    bases: Readings,
    data: bytes,
    records: list[Record],
    time: Value | None,
    age: Decimal | None,
    received: datetime.datetime | None,
) -> list[tuple[Readings, Readings]]:
    """The points of a storage number's profiles. Profiles with the same spacing share them."""
    points: dict[tuple[int, Spacing, int], Readings] = {}
    for name, index, field in storage.profiles:
        meaning, base = field.header.meaning, bases.get(name)
        raw = data[field.value_start : field.end]
        try:
            series = unroll(meaning, raw, base if isinstance(base, Decimal) else None)
        except NoValueError as error:
            records[index].problem = str(error)
            continue
        for step, value in series.values.items():
            number = storage.number + step * (meaning.profile == "register_profile")
            point = points.setdefault((number, series.spacing, step), {})
            if value is not None:
                point[name] = value
    placed = []
    for (number, spacing, step), point in points.items():
        then = spacing.step(time, step) if isinstance(time, datetime.date) else None
        older = None
        if age is not None and spacing.seconds:
            older = plain(EXACT.subtract(age, step * spacing.seconds))
        place = _place(number, then, older, received)
        placed.append((place if len(place) > 1 else place | {"step": step}, point))
    return placed
