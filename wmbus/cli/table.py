"""Telegrams for people: a row for the meter and its main reading, and the details under it."""

import datetime
import os
import re
import shutil
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from decimal import Decimal

import click

from wmbus.gateway.plain import printable
from wmbus.meters.names import POINT_KEYS, describe, main_reading
from wmbus.records.record import Record
from wmbus.telegram import Readings, Telegram

STATE_COLOURS = {"no_key": "yellow", "partial": "yellow", "waiting": "yellow", "duplicate": None}
BRIEF_HISTORY = 2
WIDEST = 132
WHO_WIDTH = 12
SEPARATOR = "   "
# A command counts as one word, so that it can be copied from one line.
_WORDS = re.compile(r"`[^`]*`\S*|(?<=: )wmbus .*|\S+")


class Table:
    """Renders telegrams to fit the terminal, with the header and the date where they are due."""

    def __init__(self, *, brief: bool = False) -> None:
        self._brief = brief
        self._colour = (
            sys.stdout.isatty()
            and not os.environ.get("NO_COLOR")
            and os.environ.get("TERM") != "dumb"
        )
        self._header = ""
        self._who_width = WHO_WIDTH
        self._day: datetime.date | None = None

    def render(self, telegram: Telegram) -> str:
        width = min(max(shutil.get_terminal_size((100, 24)).columns, 40), WIDEST)
        time = telegram.time and telegram.time.astimezone()
        lines = []
        # A DLMS meter's id has 16 digits. From the first of them on, the column stays that wide.
        self._who_width = max(self._who_width, len(_who(telegram)))
        meter = "Meter".ljust(self._who_width)
        titles = _columns("Time" if time else None, meter, "Name and medium", "dBm", width)
        if titles != self._header:
            self._header = titles
            lines.append(self._style(f"{titles}Reading", underline=True))
        if time and time.date() != self._day:
            self._day = time.date()
            lines.append(self._style(self._day.isoformat(), dim=True))
        lines.append(self._row(telegram, f"{time:%H:%M:%S}" if time else None, width))
        indent = " " * (10 if time else 2)
        for details, colour in self._details(telegram, width - len(indent)):
            lines += [indent + self._style(line, colour, dim=not colour) for line in details]
        return "\n".join(lines) + "\n"

    def _row(self, telegram: Telegram, time: str | None, width: int) -> str:
        rssi = telegram.radio and telegram.radio.rssi_dbm
        what = telegram.medium or ""
        if telegram.name:
            what = f"{telegram.name} ({what})" if what else telegram.name
        who = _who(telegram).ljust(self._who_width)
        start = _columns(time, who, what, "" if rssi is None else f"{rssi:.0f}", width)
        if main := main_reading_text(telegram):
            return start + self._style(main, bold=True)
        if telegram.state == "ok":
            return start + (telegram.message or "ok")
        return start + self._style(state_text(telegram), _state_colour(telegram))

    def _details(self, telegram: Telegram, width: int) -> Iterator[tuple[list[str], str | None]]:
        """Groups of lines, each with its colour."""
        if telegram.problem:
            yield _flow(_WORDS.findall(telegram.problem), width, " "), _state_colour(telegram)
        if telegram.alarms:
            yield _flow(["Alarm:", *", ".join(telegram.alarms).split(" ")], width, " "), "red"
        main = main_reading(telegram)
        others = {name: value for name, value in telegram.readings.items() if name != main}
        yield _flow(_labelled(others), width), None
        if not telegram.readings and not telegram.history:
            yield _flow(map(_record_text, telegram.records), width), None
        if telegram.details:
            yield _flow((f"{key} {value}" for key, value in telegram.details.items()), width), None
        shown = telegram.history[:BRIEF_HISTORY] if self._brief else telegram.history
        for entry in shown:
            yield _flow(_history_items(entry), width), None
        if more := len(telegram.history) - len(shown):
            yield [f"and {more} more stored; see --format json"], None

    def _style(self, text: str, colour: str | None = None, **effects: bool) -> str:
        if not self._colour:
            return text
        bold, dim, underline = (effects.get(name) or None for name in ("bold", "dim", "underline"))
        return click.style(text, fg=colour, bold=bold, dim=dim, underline=underline)


def main_reading_text(telegram: Telegram) -> str | None:
    name = main_reading(telegram)
    return name and printable(_amount(telegram.readings[name], describe(name).unit))


def state_text(telegram: Telegram) -> str:
    return telegram.state.replace("_", " ")


def _state_colour(telegram: Telegram) -> str | None:
    return STATE_COLOURS.get(telegram.state, "red")


def _who(telegram: Telegram) -> str:
    if telegram.address:
        return printable(str(telegram.address))
    return "?" if telegram.primary_address is None else f"address {telegram.primary_address}"


def _columns(time: str | None, who: str, what: str, rssi: str, width: int) -> str:
    """The start of a row, up to where the reading goes."""
    start = (f"{time:<10}" if time else "") + f"{who}  "
    room = max(min(width - 50, 42) + WHO_WIDTH - len(who), 10)
    return f"{start}{_fit(printable(what), room)}  {rssi:>4}  "


def _labelled(readings: Readings) -> list[str]:
    described = ((describe(name), value) for name, value in readings.items())
    return [f"{_label(about.label)} {_amount(value, about.unit)}" for about, value in described]


def _label(text: str) -> str:
    """A number after `tariff 1` must not read as a part of it."""
    return f"{text}:" if text.rpartition(" ")[2].isdigit() else text


def _history_items(entry: Readings) -> list[str]:
    place = (f"{key} {entry[key]}" for key in POINT_KEYS if key in entry)
    when = f"On {_amount(entry['time'])}" if "time" in entry else ", ".join(place).capitalize()
    items = _labelled({key: entry[key] for key in entry if key not in POINT_KEYS}) or ["no value"]
    return [f"{when}: {items[0]}", *items[1:]]


def _record_text(record: Record) -> str:
    places = {"storage": record.storage, "tariff": record.tariff, "subunit": record.subunit}
    notes = [f"{name} {number}" for name, number in places.items() if number]
    if record.function != "instantaneous":
        notes.append(record.function)
    value = "?" if record.value is None else _amount(record.value, record.unit)
    return f"{record.quantity.replace('_', ' ')} {value}" + (f" ({', '.join(notes)})" * bool(notes))


def _amount(value: object, unit: str | None = None) -> str:
    if isinstance(value, Decimal):
        value = f"{value:f}"
    elif isinstance(value, datetime.datetime):
        local = value.astimezone().replace(tzinfo=None) if value.tzinfo else value
        value = local.isoformat(" ", "seconds" if value.second else "minutes")
    return f"{value} {unit.replace('m3', 'm³')}" if unit else str(value)


def _flow(items: Iterable[str], width: int, separator: str = SEPARATOR) -> list[str]:
    """Fill lines with the items, never breaking one."""
    lines: list[str] = []
    for item in map(printable, items):
        if lines and _cells(lines[-1] + separator + item) <= width:
            lines[-1] += separator + item
        else:
            lines.append(item)
    return lines


def _fit(text: str, room: int) -> str:
    if _cells(text) > room:
        text = text[:room]
        while _cells(text) >= room:
            text = text[:-1]
        text += "…"
    return text + " " * (room - _cells(text))


def _cells(text: str) -> int:
    """How many columns of a terminal the text takes."""
    if text.isascii():
        return len(text)
    spacing = (char for char in text if not unicodedata.combining(char))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in spacing)
