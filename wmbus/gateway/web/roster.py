"""The meters that the page lists: those heard now, and those that the store remembers."""

import datetime
from collections import OrderedDict
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import cast

import msgspec
from msgspec.structs import replace

from wmbus.gateway.heard import MOST_OTHERS, MOST_OURS, REMEMBERED_GAPS, HeardMeter
from wmbus.gateway.makers import MAKERS
from wmbus.gateway.plain import printable
from wmbus.gateway.store.archive import Archive, StoredMeter
from wmbus.gateway.store.values import parse_value
from wmbus.link.address import Address
from wmbus.link.frame import Framing
from wmbus.meters.alarms import ALARMS
from wmbus.meters.names import describe, main_reading
from wmbus.telegram import Radio, State, Telegram, format_time

MOST_READINGS = 200
MOST_RECORDS = 100
MOST_OURS_OF_ONE_ID = 8
OVERDUE_INTERVALS = 5
OVERDUE_AT_LEAST_S = 900
OVERDUE_WITHOUT_INTERVAL_S = 86_400

Json = dict[str, object]


class Entry(HeardMeter):
    """Some meters take turns with several telegrams, so each reading is kept with its own time."""

    readings: dict[str, tuple[object, datetime.datetime]] = msgspec.field(default_factory=dict)
    main: str | None = None
    alarms: list[str] = msgspec.field(default_factory=list)

    @property
    def key(self) -> str:
        return key_of(self.address)

    @property
    def heard(self) -> datetime.datetime:
        assert self.last.time is not None
        return self.last.time

    def is_overdue(self, now: datetime.datetime) -> bool:
        patience: float = OVERDUE_WITHOUT_INTERVAL_S
        if interval := self.interval_s:
            patience = max(OVERDUE_INTERVALS * interval, OVERDUE_AT_LEAST_S)
        return (now - self.heard).total_seconds() > patience

    def take_readings(self, telegram: Telegram, time: datetime.datetime) -> None:
        self.main = main_reading(telegram) or self.main
        self.readings |= {name: (value, time) for name, value in telegram.readings.items()}
        if len(self.readings) > MOST_READINGS:
            newest = sorted(self.readings.items(), key=lambda item: item[1][1], reverse=True)
            self.readings = dict(newest[:MOST_READINGS])

    def reading(self, name: str) -> Json:
        value, time = self.readings[name]
        return {**about_reading(name), "value": value, "time": format_time(time)}

    def to_json(self, now: datetime.datetime) -> Json:
        return {
            **about_telegram(self.last),
            "maker": MAKERS.get(self.address.manufacturer),
            "model": self.last.model,
            "ours": self.ours,
            "alarms": _about_alarms(self.alarms),
            "main": self.reading(self.main) if self.main in self.readings and self.main else None,
            "interval_s": self.interval_s and round(self.interval_s),
            "overdue": self.is_overdue(now),
        }


class Roster:
    """Ours come first, and no number of neighbours can push one of them out."""

    def __init__(self) -> None:
        self._ours: OrderedDict[str, Entry] = OrderedDict()
        self._others: OrderedDict[str, Entry] = OrderedDict()
        self._ours_by_id: dict[str, set[str]] = {}

    def __iter__(self) -> Iterator[Entry]:
        groups = self._ours, self._others
        return iter([group[key] for group in groups for key in sorted(group)])

    def get(self, key: str) -> Entry | None:
        return self._ours.get(key) or self._others.get(key)

    def add(self, telegram: Telegram, address: Address, *, ours: bool) -> Entry:
        """The telegram has a time."""
        assert telegram.time is not None
        entry = self.get(key_of(address)) or Entry(address, telegram, ours)
        gap = (telegram.time - entry.heard).total_seconds()
        if gap < 0 and entry.heard <= datetime.datetime.now(datetime.UTC):
            return entry  # Delivered late. A time in the future, though, came from a wrong clock.
        if gap >= 1:
            entry.gaps_s = (*entry.gaps_s, gap)[-REMEMBERED_GAPS:]
        entry.last, entry.ours = telegram, ours
        # A telegram that could not be read does not show that an alarm is over.
        if telegram.readings or telegram.alarms or telegram.state == "ok":
            entry.alarms = telegram.alarms
        if telegram.readings:
            entry.last_read = telegram
            entry.take_readings(telegram, telegram.time)
        self.place(entry)
        return entry

    def place(self, entry: Entry) -> None:
        self._remove(entry)
        # Anyone can send one of our ids under thousands of makers and device types.
        entry.ours &= len(self._ours_by_id.get(entry.address.id, ())) < MOST_OURS_OF_ONE_ID
        if entry.ours:
            self._ours_by_id.setdefault(entry.address.id, set()).add(entry.key)
        group, most = (self._ours, MOST_OURS) if entry.ours else (self._others, MOST_OTHERS)
        group[entry.key] = entry
        if len(group) > most:
            self._remove(next(iter(group.values())))

    def _remove(self, entry: Entry) -> None:
        self._others.pop(entry.key, None)
        if self._ours.pop(entry.key, None):
            alike = self._ours_by_id[entry.address.id]
            alike.remove(entry.key)
            if not alike:
                del self._ours_by_id[entry.address.id]


def lightened(telegram: Telegram) -> Telegram:
    """What is worth keeping of a huge telegram. The inspector decodes its frames again."""
    if max(len(telegram.records), len(telegram.history), len(telegram.frames)) <= MOST_RECORDS:
        return telegram
    readings = dict(islice(telegram.readings.items(), MOST_READINGS))
    history = telegram.history[:MOST_RECORDS]
    return replace(telegram, records=[], layers=None, readings=readings, history=history)


def stored_entries(archive: Archive) -> list[Entry]:
    """The meters heard last before this start, oldest first."""
    meters = sorted(archive.meters(), key=lambda meter: meter.last_heard)
    ours = [meter for meter in meters if meter.ours][-MOST_OURS:]
    others = [meter for meter in meters if not meter.ours][-MOST_OTHERS:]
    return [_stored_entry(archive, meter) for meter in (*ours, *others)]


def _stored_entry(archive: Archive, meter: StoredMeter) -> Entry:
    recent = archive.telegrams(meter.number, REMEMBERED_GAPS + 1)
    last = Telegram(
        cast(State, meter.state), meter.problem, meter.last_heard, address=meter.address
    )
    last.medium, last.model, last.name = meter.medium, meter.model, meter.name
    if recent:
        last.alarms, last.radio = recent[0].alarms, recent[0].radio
        last.frames, last.framing = recent[0].frames, cast(Framing, recent[0].framing)
    gaps = ((later.time - earlier.time).total_seconds() for later, earlier in pairwise(recent))
    entry = Entry(meter.address, last, meter.ours, alarms=last.alarms)
    entry.gaps_s = tuple(gap for gap in gaps if gap >= 1)[::-1]
    if text := archive.latest(meter.number):
        latest = parse_value(text)
        read = Telegram(medium=meter.medium, readings=latest["readings"], history=latest["history"])
        entry.last_read = lightened(read)
        time = latest.get("time")
        entry.take_readings(read, datetime.datetime.fromisoformat(time) if time else entry.heard)
    return entry


def key_of(address: Address) -> str:
    """What the store tells meters apart by. Two makers may use one id."""
    return f"{address.id}-{address.manufacturer}-{address.device_type}"


def about_telegram(telegram: Telegram) -> Json:
    radio = telegram.radio or Radio()
    return {
        "meter": telegram.address and key_of(telegram.address),
        "id": telegram.id,
        "manufacturer": telegram.manufacturer,
        "device_type": telegram.device_type,
        "medium": telegram.medium,
        "name": telegram.name and printable(telegram.name),
        "time": telegram.time and format_time(telegram.time),
        "state": telegram.state,
        "problem": telegram.problem and printable(telegram.problem),
        "alarms": _about_alarms(telegram.alarms),
        "receiver": radio.receiver and printable(radio.receiver),
        "mode": radio.mode,
        "rssi_dbm": radio.rssi_dbm,
    }


def about_reading(name: str) -> Json:
    meaning = describe(name)
    return {"reading": name, "label": meaning.label, "unit": meaning.unit, "kind": meaning.kind}


def _about_alarms(names: list[str]) -> list[Json]:
    return [
        {"alarm": name, "label": ALARMS.get(name) or name.replace("_", " ").capitalize()}
        for name in names
    ]
