"""Stored readings as rows for a bill: what meters sent and when, or exact differences of that."""

import contextlib
import datetime
import heapq
import logging
import os
import re
import zoneinfo
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import msgspec

from wmbus.errors import UsageError
from wmbus.gateway.selection import Selection
from wmbus.gateway.store.archive import Archive, Bound, Period, Sample, StoredMeter
from wmbus.gateway.store.consumption import Consumption, Span, boundaries, consumption
from wmbus.gateway.store.past import Past
from wmbus.gateway.store.values import from_millis
from wmbus.meters.names import describe
from wmbus.records.numbers import plain
from wmbus.telegram import Telegram, format_time

logger = logging.getLogger(__name__)

Row = dict[str, object]

COLUMNS = ("time", "id", "manufacturer", "medium", "name", "reading", "value", "unit")
PERIOD_COLUMNS = ("period", "time_zone", *COLUMNS)
CONSUMPTION_COLUMNS = (
    *("period", "time_zone", "id", "manufacturer", "medium", "name", "reading"),
    *("consumption", "unit", "state", "from_time", "from_value", "to_time", "to_value"),
)
_PERIOD_LABELS = {"hour": "%Y-%m-%dT%H:%M%z", "day": "%Y-%m-%d", "month": "%Y-%m"}


class Query(msgspec.Struct, frozen=True):
    start: Bound = None
    end: Bound = None
    per: Period | None = None
    zone: zoneinfo.ZoneInfo | None = None
    """None is the machine's own."""
    readings: Sequence[str] = ()

    def wants(self, name: str) -> bool:
        return name in self.readings or not self.readings


def find_meters(archive: Archive, wanted: Sequence[str]) -> list[StoredMeter]:
    """By name, id or pattern. A meter that is not there is an error, not a gap in a bill."""
    meters = archive.meters()
    found = set()
    for text in wanted:
        matches = [meter for meter in meters if (meter.name or "").casefold() == text.casefold()]
        with contextlib.suppress(UsageError):
            selection = Selection(text)
            matches += [
                meter for meter in meters if selection.names(Telegram(address=meter.address))
            ]
        if not matches:
            what = repr(text) if len(text) < 32 else "of that name"
            raise UsageError(f"the store has no meter {what}; leave out --meter to see them all")
        found |= set(matches)
    return [meter for meter in meters if meter in found or not wanted]


def reading_rows(archive: Archive, meter: StoredMeter, query: Query) -> Iterator[Row]:
    """Oldest first."""
    names = filter(query.wants, archive.names(meter.number))
    columns = [_column(archive, meter, name, query) for name in names]
    return (row for _, row in heapq.merge(*columns, key=lambda pair: pair[0]))


def history_rows(archive: Archive, meter: StoredMeter, query: Query) -> Iterator[Row]:
    """What the meter has stored itself, under its own dates, which have no zone."""
    for time, values in archive.history(meter.number).items():
        moment = _in_zone(datetime.datetime.fromisoformat(time), query.zone)
        if (query.start or moment) <= moment and (not query.end or moment < query.end):
            for name, value in values.items():
                if query.wants(name):
                    yield _row(time, meter, name, value)


def consumption_rows(past: Past, meter: StoredMeter, query: Query) -> Iterator[Row]:
    """Counter by counter, a row for each period from the first reading's to the last one's."""
    assert query.per
    label, zone = _PERIOD_LABELS[query.per], zone_name(query.zone)
    who = meter.id, meter.manufacturer, meter.medium, meter.name
    for name in filter(query.wants, past.names(meter.number)):
        if used := _consumption(past, meter, name, query.per, query):
            for began, bar in zip(used.times, used.bars, strict=False):
                what = name, bar.value, describe(name).unit, bar.state
                cells = began.strftime(label), zone, *who, *what, *_ends(bar)
                yield dict(zip(CONSUMPTION_COLUMNS, cells, strict=True))


def _consumption(
    past: Past, meter: StoredMeter, name: str, per: Period, query: Query
) -> Consumption | None:
    """Whatever the rows will lack is said, as a bill must not come out short unnoticed."""
    if not (describe(name).counter and (heard := past.extent(meter.number, name))):
        return None
    first, last = from_millis(heard[0]), from_millis(heard[1] + 1)
    start, end = max(first, query.start or first), min(last, query.end or last)
    if start >= end:
        return None
    times = boundaries(per, start, end, query.zone)
    try:
        used = consumption(past, meter.number, name, per, times)
    except UsageError as error:
        logger.warning("%s: %s, and is left out", meter.address, error)
        return None
    if missed := used.in_gaps:
        what = meter.address, name, f"{missed:f}"
        logger.warning("%s: %s moved by %s while it was not heard, which is in no row", *what)
    return used


def _ends(bar: Span) -> Iterator[object]:
    for point in (bar.first, bar.last):
        yield point and format_time(from_millis(point.time))
        yield point and plain(point.value)


def _column(
    archive: Archive, meter: StoredMeter, name: str, query: Query
) -> Iterable[tuple[datetime.datetime, Row]]:
    def row(sample: Sample) -> Row:
        return _row(format_time(sample.time), meter, name, sample.value)

    span = meter.number, name, query.start, query.end
    if not query.per:
        return ((sample.time, row(sample)) for sample in archive.series(*span))
    label, zone = _PERIOD_LABELS[query.per], zone_name(query.zone)
    return (
        (began, {"period": began.strftime(label), "time_zone": zone, **row(sample)})
        for began, sample in archive.last_per(query.per, *span, query.zone)
    )


def _row(time: str, meter: StoredMeter, name: str, value: object) -> Row:
    who = meter.id, meter.manufacturer, meter.medium, meter.name
    return dict(zip(COLUMNS, (time, *who, name, value, describe(name).unit), strict=True))


def parse_zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        raise UsageError(f"unknown time zone {name!r}; write it like Europe/Berlin") from None


def zone_name(zone: zoneinfo.ZoneInfo | None) -> str:
    if zone:
        return zone.key
    setting = os.environ.get("TZ") or str(Path("/etc/localtime").resolve())
    name = setting.rpartition("zoneinfo/")[2]
    return str(datetime.datetime.now().astimezone().tzname()) if "localtime" in name else name


def parse_span(
    text: str, zone: zoneinfo.ZoneInfo | None
) -> tuple[datetime.datetime, datetime.datetime]:
    """When a year, a month, a day or a moment begins, and when it is over."""
    try:
        if match := re.fullmatch(r"([0-9]{4})(?:-([0-9]{2})(?:-([0-9]{2}))?)?", text):
            year, month, day = match.groups()
            start = datetime.datetime(int(year), int(month or 1), int(day or 1))
            end = start + datetime.timedelta(days=1 if day else 31 if month else 366)
            return _in_zone(start, zone), _in_zone(end if day else end.replace(day=1), zone)
        if ":" in text:
            moment = _in_zone(datetime.datetime.fromisoformat(text), zone)
            return moment, moment + datetime.timedelta(milliseconds=1)
    except (ValueError, OverflowError):
        pass
    raise UsageError(f"{text!r} is not a date; write it like 2026, 2026-01 or 2026-01-31T18:00")


def _in_zone(time: datetime.datetime, zone: zoneinfo.ZoneInfo | None) -> datetime.datetime:
    return time.replace(tzinfo=time.tzinfo or zone).astimezone(datetime.UTC)
