"""A meter's readings as CSV, a page at a time, so that a slow download holds nothing open."""

import csv
import datetime
import io
import re
from collections.abc import AsyncIterator
from functools import partial
from itertools import groupby

from msgspec.structs import replace

from wmbus.gateway.plain import csv_cell
from wmbus.gateway.store.export import COLUMNS, Query, reading_rows
from wmbus.gateway.store.past import Past
from wmbus.gateway.web.keeper import Keeper, politely
from wmbus.link.address import Address

ROWS_PER_PAGE = 5000


def file_name(address: Address) -> str:
    return re.sub(r"[^A-Za-z0-9-]", "_", f"wmbus-{address.manufacturer}-{address.id}") + ".csv"


async def csv_pages(keeper: Keeper, address: Address, query: Query) -> AsyncIterator[bytes]:
    """The same columns as `wmbus export`. The byte order mark tells spreadsheets it is UTF-8."""
    head = f"\ufeff{','.join(COLUMNS)}\n"
    rest: Query | None = query
    while rest:
        text, rest = await keeper.ask(address, partial(_page, address, rest))
        yield (head + text).encode()
        head = ""


def _page(address: Address, query: Query, past: Past) -> tuple[str, Query | None]:
    """Some rows, and the query for those after them."""
    meter = past.find(address)
    text, count = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    rows = reading_rows(past, meter, query) if meter else ()
    for time, alike in groupby(politely(rows, 20), lambda row: str(row["time"])):
        if count >= ROWS_PER_PAGE:
            return text.getvalue(), replace(query, start=datetime.datetime.fromisoformat(time))
        for row in alike:
            writer.writerow(map(csv_cell, row.values()))
            count += 1
    return text.getvalue(), None
