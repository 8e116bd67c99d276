"""`wmbus export`: stored readings as CSV or JSON."""

import csv
import io
import itertools
import sys
from collections.abc import Callable, Iterable, Sequence

import click

from wmbus.cli.console import logging_to
from wmbus.cli.printing import FORMATS, output_encoding
from wmbus.errors import UsageError
from wmbus.gateway.plain import csv_cell, printable
from wmbus.gateway.store import export
from wmbus.gateway.store.archive import Period, StoredMeter
from wmbus.gateway.store.past import Past
from wmbus.telegram import to_json

ROWS_MEASURED = 1000
RowsOf = Callable[[Past, StoredMeter, export.Query], Iterable[export.Row]]


@click.command()
@click.option("--db", required=True, metavar="FILE", help="The store that `wmbus listen` wrote.")
@click.option("--meter", multiple=True, metavar="ID", help="An id, a name, or a pattern like 12*.")
@click.option("--reading", multiple=True, metavar="NAME", help="Only this, such as volume_m3.")
@click.option("--from", "first", metavar="DATE", help="From this year, month, day or time on.")
@click.option("--to", "last", metavar="DATE", help="Up to and including this one.")
@click.option(
    "--per",
    type=click.Choice(["hour", "day", "month"], case_sensitive=False),
    help="Only the last value heard in each.",
)
@click.option("--consumption", is_flag=True, help="With --per: what was used in each instead.")
@click.option("--history", is_flag=True, help="The values that meters keep for their own dates.")
@click.option("--time-zone", metavar="ZONE", help="Of dates and periods.  [default: local]")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="[default: table on a terminal, else json]",
)
def command(
    db: str,
    meter: tuple[str, ...],
    reading: tuple[str, ...],
    first: str | None,
    last: str | None,
    per: Period | None,
    consumption: bool,
    history: bool,
    time_zone: str | None,
    output_format: str | None,
) -> None:
    """Print stored readings, one a row. It may run while the gateway does.

    \b
    wmbus export --db meters.db --meter 12345678 --per day
    wmbus export --db meters.db --from 2026 --to 2026 --per month --consumption --format csv
    """
    zone = export.parse_zone(time_zone) if time_zone else None
    start = export.parse_span(first, zone)[0] if first else None
    end = export.parse_span(last, zone)[1] if last else None
    if start and end and start >= end:
        raise UsageError("--from lies after --to; swap them")
    if history and per:
        raise UsageError("--history has the meters' own dates; leave out --per")
    if consumption and not per:
        raise UsageError("--consumption needs a period; add --per month, day or hour")
    query = export.Query(start, end, per, zone, reading)
    columns: Sequence[str] = export.PERIOD_COLUMNS if per else export.COLUMNS
    rows_of: RowsOf = export.history_rows if history else export.reading_rows
    if consumption:
        columns, rows_of = export.CONSUMPTION_COLUMNS, export.consumption_rows
    with Past(db) as archive, logging_to(sys.stderr.write):
        meters = export.find_meters(archive, meter)
        rows = (row for each in meters for row in rows_of(archive, each, query))
        head = list(itertools.islice(rows, ROWS_MEASURED))
        if not head:
            click.echo("wmbus: no stored reading matches", err=True)
        _print(columns, head, rows, output_format)


def _print(
    columns: Sequence[str],
    head: list[export.Row],
    rest: Iterable[export.Row],
    output_format: str | None,
) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=output_encoding(output_format), errors="replace")
    rows = itertools.chain(head, rest)
    match output_format or ("table" if sys.stdout.isatty() else "json"):
        case "csv":
            writer = csv.writer(sys.stdout, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows(map(csv_cell, row.values()) for row in rows)
        case "json":
            for row in rows:
                print(to_json({key: value for key, value in row.items() if value is not None}))
        case _ if head:
            widths = [max(len(key), *(len(_shown(row[key])) for row in head)) for key in columns]
            for cells in itertools.chain([columns], (map(_shown, row.values()) for row in rows)):
                print("  ".join(map(str.ljust, cells, widths)).rstrip())


def _shown(value: object) -> str:
    return printable(value) if isinstance(value, str) else csv_cell(value)
