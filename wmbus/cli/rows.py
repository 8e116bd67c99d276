"""Telegrams as CSV: one row a reading, so that the columns are the same for every meter."""

import csv
import io

from wmbus.gateway.plain import csv_cell
from wmbus.meters.names import describe
from wmbus.telegram import Telegram, format_time

COLUMNS = (
    *("time", "id", "manufacturer", "medium", "name", "state"),
    *("reading", "value", "unit"),
    *("rssi_dbm", "alarms", "problem"),
)


class Rows:
    """Renders telegrams, with the header before the first."""

    def __init__(self) -> None:
        self._started = False

    def render(self, telegram: Telegram) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self._started:
            self._started = True
            writer.writerow(COLUMNS)
        writer.writerows(map(csv_cell, row) for row in _rows(telegram))
        return text.getvalue()


def _rows(telegram: Telegram) -> list[tuple[object, ...]]:
    time = telegram.time and format_time(telegram.time)
    who = (telegram.id, telegram.manufacturer, telegram.medium, telegram.name)
    rssi = telegram.radio and telegram.radio.rssi_dbm
    readings = [(name, value, describe(name).unit) for name, value in telegram.readings.items()]
    nothing: list[tuple[object, ...]] = [(None, None, None)]
    return [
        (time, *who, telegram.state, *reading, rssi, " ".join(telegram.alarms), telegram.problem)
        for reading in readings or nothing
    ]
