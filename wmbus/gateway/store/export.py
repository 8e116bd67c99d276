"""Stored readings as rows for a bill: every value is one that a meter sent, with its time."""

import contextlib
import datetime
import heapq
import os
import re
import zoneinfo
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import msgspec

from wmbus.errors import UsageError
from wmbus.gateway.selection import Selection
from wmbus.gateway.store.archive import Archive, Bound, Period, Sample, StoredMeter
from wmbus.meters.names import describe
from wmbus.telegram import Telegram, format_time

Row = dict[str, object]

COLUMNS = ("time", "id", "manufacturer", "medium", "name", "reading", "value", "unit")
PERIOD_COLUMNS = ("period", "time_zone", *COLUMNS)
_PERIOD_LABELS = {"hour": "%Y-%m-%dT%H:%M%z", "day": "%Y-%m-%d", "month": "%Y-%m"}


class Query(msgspec.Struct, frozen=True):
    start: Bound = None
    end: Bound = None
    per: Period | None = None
    zone: zoneinfo.ZoneInfo | None = None
    """None is the machine's own."""
    readings: Sequence[str] = ()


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
    names = [n for n in archive.names(meter.number) if n in query.readings or not query.readings]
    columns = [_column(archive, meter, name, query) for name in names]
    return (row for _, row in heapq.merge(*columns, key=lambda pair: pair[0]))


def history_rows(archive: Archive, meter: StoredMeter, query: Query) -> Iterator[Row]:
    """What the meter has stored itself, under its own dates, which have no zone."""
    for time, values in archive.history(meter.number).items():
        moment = _in_zone(datetime.datetime.fromisoformat(time), query.zone)
        if (query.start or moment) <= moment and (not query.end or moment < query.end):
            for name, value in values.items():
                if name in query.readings or not query.readings:
                    yield _row(time, meter, name, value)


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
    name = (os.environ.get("TZ") or str(Path("/etc/localtime").resolve())).rpartition("zoneinfo/")[
        2
    ]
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
