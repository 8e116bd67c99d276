"""The result of `wmbus wired scan` as a table, JSON or CSV."""

import csv
import sys
from collections.abc import Sequence

import click

from wmbus.gateway.plain import csv_cell
from wmbus.telegram import to_json
from wmbus.wired import Found

OF_THE_ADDRESS = ("id", "manufacturer", "version", "device_type", "medium")
COLUMNS = ("primary_address", *OF_THE_ADDRESS, "problem")
TABLE_LINE = "{:>7}  {:8}  {:5}  {:>7}  {}"


def print_found(found: Sequence[Found], output_format: str | None) -> None:
    if not found:
        return
    rows = [_row(meter) for meter in found]
    match output_format or ("table" if sys.stdout.isatty() else "json"):
        case "json":
            for row in rows:
                click.echo(to_json({key: value for key, value in row.items() if value is not None}))
        case "csv":
            cells = [[csv_cell(value) for value in row.values()] for row in rows]
            csv.writer(sys.stdout, lineterminator="\n").writerows([COLUMNS, *cells])
        case _:
            click.echo(TABLE_LINE.format("address", "id", "maker", "version", "medium"))
            for row in rows:
                shown = (row[key] for key in ("primary_address", "id", "manufacturer", "version"))
                texts = ("-" if value is None else value for value in shown)
                click.echo(TABLE_LINE.format(*texts, row["medium"] or row["problem"] or "-"))


def _row(meter: Found) -> dict[str, object]:
    address = [getattr(meter.address, name, None) for name in OF_THE_ADDRESS]
    return dict(zip(COLUMNS, (meter.primary_address, *address, meter.problem), strict=True))
