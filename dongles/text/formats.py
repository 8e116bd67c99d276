"""Telling the format of a line, with what the lines before it have shown."""

import datetime
import re

from msgspec.structs import replace

from dongles import cul
from dongles.events import Frame
from dongles.text import logs
from dongles.text.errors import BadLineError, DamagedFrameError, UnknownLineError
from dongles.text.fields import split_time
from dongles.text.hexes import find_frame, hex_groups, parse_hex, split_wired
from dongles.text.objects import ObjectReader
from dongles.text.rows import Row, RowReader
from dongles.text.tables import Table, find_table

# Blank lines and rows, comments, Markdown fences, and the brackets of a JSON list.
_NOTHING = r"""[\s,;"\[\]]*$|#|//|```|sep=.$"""
# What programs say between frames. Whatever else such a log holds is no fault of the user's.
_CHATTER = r"""(?x) (?:\[[^]]*\]\s*)? (?:
      \([\w-]+\)\s | Received\ telegram\ from | No\ meters\ configured | Started\s
    | (?:\S+\ +\S+\ \S+\ \S+\ )? wmbusmeters[\s:\[]                     # also in a syslog
    | s6-rc: | INFO: | No\ wmbus\ device                                # its Home Assistant add-on
    | Found\ \d+\ device | rtl_(?:433|wmbus)[\s:]                       # rtl_sdr and its kin
    | [CST]MODE$ | V\ \d.*CUL | \?\ \(.*is\ unknown                     # a CUL's answers
)"""
_CUL = r"bY|b[0-9A-F]{20,}$|b[0-9a-f](?:[0-9a-f]{2}){10,}[0-9a-f]$"
_REFUSALS = {
    # It may be the tail of a frame that failed its CRC.
    r";0x[0-9A-Fa-f]{20}": "a piece of an rtl_wmbus line",
    r"Wireless-MBus": "a piece of rtl_433 output; its CSV needs the header line",
    r",state,reading,value,": "this CSV has readings but no frames; use the JSON output",
}
_JSON = r"""\[?\s*\{\s*(?:"|\}|$)"""


class LineParser:
    def __init__(self, limit: int) -> None:
        self.objects = ObjectReader(limit)
        self.has_heading = False
        """A CSV header or a program's banner has come, so that prose before it was a title."""
        self._rows = RowReader()
        self._table: Table | None = None
        self._in_log = False

    def parse(self, line: str) -> list[Frame]:
        """Raises `BadLineError` or `DamagedFrameError`."""
        text = line.strip()
        if self.objects.is_open or re.match(_JSON, text):
            return self._from_rows(self.objects.read(line))
        if re.match(_NOTHING, text):
            return []
        if logs.WMBUSMETERS in text:
            return [logs.parse_wmbusmeters(text)]
        table = self._table if self._table and self._table.delimiter in line else None
        if not table and re.match(_CHATTER, text):
            self._in_log = self.has_heading = True
            return []
        if ";" in text and (found := re.search(logs.RTL_WMBUS, text)):
            return [logs.parse_rtl_wmbus(found)]
        return self._from_table(table, line) if table else self._from_bare(text)

    def _from_rows(self, rows: list[Row]) -> list[Frame]:
        return [frame for row in rows for frame in self._rows.read(row)]

    def _from_table(self, table: Table, line: str) -> list[Frame]:
        if later := find_table(line):
            self._table = later
            return []
        row = table.row(line)
        return self._rows.read(row) if any(row.values()) else []

    def _from_bare(self, line: str) -> list[Frame]:
        time, text = split_time(line)
        if re.match(_CUL, text):
            return [_from_cul(text, time)]
        for pattern, why in _REFUSALS.items():
            if re.search(pattern, text):
                raise BadLineError(why)
        if digits := "".join(hex_groups(text)):
            several = [] if len(digits) % 2 else split_wired(bytes.fromhex(digits))
            return [Frame(data, "auto", time=time) for data in several or [parse_hex(text)]]
        if table := find_table(text):
            self._table, self.has_heading = table, True
            return []
        if self._in_log:
            return []
        if data := find_frame(text):
            return [Frame(data, "auto", time=time)]
        raise UnknownLineError


def _from_cul(text: str, time: datetime.datetime | None) -> Frame:
    event = cul.parse_line(text)
    if isinstance(event, Frame):
        return replace(event, time=time)
    if event is None:
        raise BadLineError("a CUL line without a frame")
    raise DamagedFrameError(event.text)
