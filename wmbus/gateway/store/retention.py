"""Deleting what is too old, and the neighbours' telegrams beyond their limit.

The work comes in small steps, each a transaction, so that new telegrams get their turn in between.
"""

import sqlite3
import time
from functools import partial

from wmbus.gateway.store.database import Database
from wmbus.gateway.store.settings import StoreSettings

ROWS_PER_STEP = 2000
DAY = 86_400_000

_NEIGHBOURS = "meter IN (SELECT number FROM meter WHERE NOT ours)"
_UNHEARD = f"{_NEIGHBOURS} AND NOT EXISTS (SELECT 1 FROM telegram WHERE meter = latest.meter)"


async def prune(database: Database, settings: StoreSettings) -> bool:
    """Says whether the neighbours were over their limit."""
    now = int(time.time() * 1000)
    excess = await database.read(partial(_newest_excess, settings.neighbour_limit))
    steps = [partial(_neighbours, "number <= ?", excess)] if excess else []
    if settings.neighbour_days:
        steps.append(partial(_neighbours, "time < ?", now - settings.neighbour_days * DAY))
    if settings.telegram_days:
        steps.append(partial(_telegrams, now - settings.telegram_days * DAY))
    if settings.reading_days:
        before = now - settings.reading_days * DAY
        steps += [partial(_readings, before), partial(_summaries, before)]
    for step in steps:
        while await database.write(step):
            pass
    if steps:
        await database.write(_forgotten_neighbours)
    return bool(excess)


def _newest_excess(limit: int, db: sqlite3.Connection) -> int | None:
    row = db.execute(
        f"SELECT number FROM telegram WHERE {_NEIGHBOURS} ORDER BY +number DESC LIMIT 1 OFFSET ?",
        [limit],
    ).fetchone()
    return row[0] if row else None


def _neighbours(condition: str, bound: int, db: sqlite3.Connection) -> int:
    db.execute(
        f"""CREATE TEMP TABLE doomed AS
        SELECT number, meter, time FROM telegram INDEXED BY telegram_by_meter
        WHERE {_NEIGHBOURS} AND {condition} LIMIT {ROWS_PER_STEP}""",
        [bound],
    )
    db.execute(
        """DELETE FROM reading WHERE (series, time, telegram) IN (
            SELECT series.number, time, doomed.number
            FROM doomed CROSS JOIN series USING (meter))"""
    )
    count = db.execute("DELETE FROM telegram WHERE number IN (SELECT number FROM doomed)").rowcount
    db.execute("DROP TABLE doomed")
    return count


def _telegrams(before: int, db: sqlite3.Connection) -> int:
    """Only ours: a neighbour's telegram is what its readings are counted and deleted by."""
    return db.execute(
        f"""DELETE FROM telegram WHERE number IN (
            SELECT telegram.number FROM meter CROSS JOIN telegram ON telegram.meter = meter.number
            WHERE ours AND time < ? LIMIT {ROWS_PER_STEP})""",
        [before],
    ).rowcount


def _readings(before: int, db: sqlite3.Connection) -> int:
    return db.execute(
        f"""DELETE FROM reading WHERE (series, time, telegram) IN (
            SELECT series, time, telegram FROM series CROSS JOIN reading ON series = series.number
            WHERE time < ? LIMIT {ROWS_PER_STEP})""",
        [before],
    ).rowcount


def _summaries(before: int, db: sqlite3.Connection) -> int:
    db.execute("DELETE FROM history WHERE first_heard < ?", [before])
    db.execute("DELETE FROM latest WHERE time < ?", [before])
    return 0


def _forgotten_neighbours(db: sqlite3.Connection) -> None:
    db.execute(f"DELETE FROM latest WHERE {_UNHEARD}")
    db.execute(
        f"""DELETE FROM series WHERE {_NEIGHBOURS}
        AND NOT EXISTS (SELECT 1 FROM reading WHERE series = series.number)"""
    )
    db.execute(
        """DELETE FROM meter WHERE NOT ours
        AND NOT EXISTS (SELECT 1 FROM telegram WHERE meter = meter.number)"""
    )
