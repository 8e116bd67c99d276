"""A store in memory, for a gateway without `--db` and for the demo's invented past."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path

from wmbus.gateway.store.batch import Batch, telegram_row, write_batch
from wmbus.gateway.store.past import Past
from wmbus.gateway.store.schema import MIGRATIONS
from wmbus.telegram import Telegram

MOST_BYTES = 32_000_000

_THIN_TO_QUARTER_HOURS = """DELETE FROM telegram WHERE number NOT IN (
    SELECT number FROM (SELECT number, max(time) FROM telegram GROUP BY meter, time / 900000))"""
_DROP_NEIGHBOURS = "DELETE FROM telegram WHERE meter IN (SELECT number FROM meter WHERE NOT ours)"
_DROP_OLDER_HALF = """DELETE FROM telegram WHERE number IN (
    SELECT number FROM telegram ORDER BY time LIMIT (SELECT count(*) / 2 + 1 FROM telegram))"""
_TIDY = """
DELETE FROM reading WHERE telegram NOT IN (SELECT number FROM telegram);
DELETE FROM meter WHERE number NOT IN (SELECT meter FROM telegram);
DELETE FROM series WHERE number NOT IN (SELECT series FROM reading);
DELETE FROM history WHERE meter NOT IN (SELECT number FROM meter)
    OR first_heard < (SELECT min(time) FROM telegram) AND meter_time < date('now', '-2 years');
DELETE FROM latest;
"""


class Scratch(Past):
    """When it is full it gives up detail first, then the neighbours, then the oldest readings."""

    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._path = Path("memory")
        self._most_bytes = most_bytes
        self._db = sqlite3.connect(":memory:", isolation_level=None)
        self._db.executescript(f"PRAGMA temp_store = MEMORY; {';'.join(MIGRATIONS)}")

    def add(self, heard: Iterable[tuple[Telegram, bool]]) -> None:
        """Telegrams, each with whether it is ours."""
        rows = [telegram_row(each, each.address, ours) for each, ours in heard if each.address]
        self._db.set_progress_handler(None, 0)
        write_batch(self._db, Batch(rows))
        if self.size() > self._most_bytes:
            self._make_room()

    def size(self) -> int:
        query = """SELECT (page_count - freelist_count) * page_size
            FROM pragma_page_count, pragma_freelist_count, pragma_page_size"""
        return int(self._db.execute(query).fetchone()[0])

    def _make_room(self) -> None:
        steps = _THIN_TO_QUARTER_HOURS, _DROP_NEIGHBOURS, _DROP_OLDER_HALF, "DELETE FROM history"
        for step in steps:
            self._db.executescript(f"{step}; {_TIDY}")
            if self.size() < 0.75 * self._most_bytes:
                return
