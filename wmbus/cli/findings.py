"""What `wmbus scan` found, as a table, as JSON or CSV, and as the commands to run next."""

import csv
import shlex
import sys
from collections.abc import Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from dongles import parse_modes
from dongles.modes import Modes
from wmbus.cli.table import main_reading_text, state_text
from wmbus.durations import format_duration
from wmbus.gateway.config import Device
from wmbus.gateway.heard import HeardMeter
from wmbus.gateway.makers import MAKERS
from wmbus.gateway.plain import csv_cell, printable
from wmbus.gateway.survey import Survey
from wmbus.meters.names import main_reading
from wmbus.telegram import to_json

FIELDS = (
    *("id", "manufacturer", "maker", "sender_id", "medium", "name", "mode", "rssi_dbm"),
    *("telegrams", "interval_s", "security", "key", "state", "reading", "value"),
)
KEY_STATES = {"no_key": "missing", "wrong_key": "wrong"}
KEY_COLOURS = {"works": "green", "missing": "yellow", "wrong": "red"}
# The cells of each column, from top to bottom.
NARROW_COLUMNS = (
    *(("Meter", "Via"), ("dBm",), ("Maker", "Medium")),
    *(("Mode", "Every"), ("Security", "Key"), ("Reading",)),
)
WIDE_COLUMNS = (NARROW_COLUMNS[0], *((cell,) for cells in NARROW_COLUMNS[1:] for cell in cells))
GAP = 2
MOST_SUGGESTED = 5


def facts(survey: Survey, meter: HeardMeter) -> dict[str, object]:
    """One value, or None, for each of `FIELDS`."""
    last, read = meter.last, meter.last_read or meter.last
    reading = main_reading(read)
    values = (
        *(last.id, last.manufacturer, MAKERS.get(meter.address.manufacturer), _sender_id(meter)),
        *(last.medium, last.name, ",".join(survey.modes(meter)) or None, meter.rssi_dbm),
        *(meter.telegrams, meter.interval_s and round(meter.interval_s, 1), _security(meter)),
        *(_key(meter), last.state, reading, reading and read.readings[reading]),
    )
    return dict(zip(FIELDS, values, strict=True))


def print_data(survey: Survey, output_format: str) -> None:
    rows = [facts(survey, meter) for meter in survey.meters()]
    if output_format == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows([FIELDS, *(map(csv_cell, row.values()) for row in rows)])
    else:
        for row in rows:
            print(to_json({key: value for key, value in row.items() if value is not None}))
    sys.stdout.flush()


def table(survey: Survey, meters: Sequence[HeardMeter], width: int) -> Table:
    """A line a meter, or two where one would not fit."""
    rows = [_cells(survey, meter) for meter in meters]
    layout = WIDE_COLUMNS if _width_in_one_line(rows) <= width else NARROW_COLUMNS
    found = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for titles in layout:
        found.add_column(
            "\n".join(title for title in titles if title != "Via"),
            justify="right" if titles[0] in ("dBm", "Reading") else "left",
            no_wrap=titles[0] not in ("Maker", "Medium"),
        )
    for cells in rows:
        found.add_row(*(Text("\n").join(filter(None, map(cells.get, each))) for each in layout))
    return found


def _width_in_one_line(rows: Sequence[dict[str, Text]]) -> int:
    widths = (
        max([len(titles[0]), *(row[title].cell_len for row in rows for title in titles)])
        for titles in WIDE_COLUMNS
    )
    return sum(widths) + GAP * (len(WIDE_COLUMNS) - 1)


def _cells(survey: Survey, meter: HeardMeter) -> dict[str, Text]:
    key, sender, read = _key(meter), _sender_id(meter), meter.last_read
    trouble = "" if meter.last.state in ("ok", *KEY_STATES) else state_text(meter.last)
    cells = {
        "Meter": (meter.address.id, "bold"),
        "Via": (f"via {sender}" if sender else "", "dim"),
        "dBm": ("" if meter.rssi_dbm is None else f"{meter.rssi_dbm:.0f}", ""),
        "Maker": (MAKERS.get(meter.address.manufacturer, meter.address.manufacturer), ""),
        "Medium": (meter.last.medium or "", ""),
        "Mode": (",".join(survey.modes(meter)) or "?", ""),
        "Every": (format_duration(meter.interval_s) if meter.interval_s else "", ""),
        "Security": (_security(meter), ""),
        "Key": (key or "", KEY_COLOURS.get(key or "", "")),
        "Reading": ((read and main_reading_text(read)) or trouble, "bold"),
    }
    return {title: Text(printable(text), style) for title, (text, style) in cells.items()}


def next_steps(survey: Survey, devices: Sequence[Device], keys: str | None) -> str:
    """Commands that can be pasted into a shell as they are."""
    meters = survey.meters()
    where = ["--keys", keys] if keys else []
    lines = ["Look for the id that is printed on your meter; the nearest is the strongest."]
    if locked := [meter for meter in meters if meter.last.state in KEY_STATES]:
        lines.append("If its key is missing, get that from your supplier or landlord, and add it:")
        lines += [_command("keys", "add", m.address.id, *where) for m in locked[:MOST_SUGGESTED]]
    sources = []
    for receiver, device in zip(survey.receivers, devices, strict=True):
        sources += ["--device", receiver.name]
        sources += ["--dongle", device.dongle] if device.dongle else []
    # One command for each tuning, as only those are known to work on this receiver.
    heard_in: dict[Modes, set[str]] = {}
    for meter in meters:
        heard_in.setdefault(survey.tuned(meter), set()).update(survey.modes(meter))
    alone = ["--meter", meters[0].address.id] if len(meters) == 1 else []
    lines.append("Then listen:" if alone else "Then listen, and add --meter ID to see only yours:")
    for tuned, modes in heard_in.items():
        mode = ["--mode", ",".join(parse_modes(modes))] if tuned else []
        lines.append(_command("listen", *sources, *mode, *alone, *where))
    return "\n".join(lines)


def _command(*words: str) -> str:
    return "  " + printable(shlex.join(("wmbus", *words)))


def _sender_id(meter: HeardMeter) -> str | None:
    sender = meter.last.sender
    return sender.id if sender and sender.id != meter.address.id else None


def _security(meter: HeardMeter) -> str:
    security = meter.last.security
    if security and security.mode:
        return f"mode {security.mode}"
    if security and security.encrypted:
        return "DLMS" if meter.last.framing == "wired" else "link"
    return "none"


def _key(meter: HeardMeter) -> str | None:
    """None where no key is needed, or where we cannot tell."""
    last = meter.last
    opened = last.security and last.security.encrypted and last.state != "unsupported"
    return KEY_STATES.get(last.state, "works" if opened else None)
