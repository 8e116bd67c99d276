"""What one transaction writes, and the statements that write it.

Each statement handles the whole batch. Python's sqlite3 gives up the interpreter lock for every
statement, and a busy event loop is slow to hand it back: row by row, a batch would take seconds.
"""

import hashlib
import itertools
import sqlite3
import time
from collections.abc import Callable, Sequence

import msgspec

from wmbus.decoding.fingerprint import fingerprint
from wmbus.gateway.json_once import json_of
from wmbus.gateway.repeats import WINDOW_S
from wmbus.gateway.store.outbox import Message
from wmbus.gateway.store.values import join_frames, to_millis
from wmbus.link.address import Address
from wmbus.meters.names import POINT_KEYS
from wmbus.telegram import Radio, Telegram, to_json

Row = tuple[object, ...]
ROWS_PER_STATEMENT = 512
READ_STATES = ("ok", "partial")


class Batch(msgspec.Struct):
    telegrams: list[Row] = []
    replaced: list[int] = []
    """Stored telegrams that are among `telegrams` again, decoded with a new key."""
    memory: dict[tuple[str, str], bytes | None] = {}
    callbacks: list[Callable[[], None]] = []
    """To be called once all this is on disk."""

    def extend(self, later: "Batch") -> None:
        self.telegrams += later.telegrams
        self.replaced += later.replaced
        self.memory |= later.memory
        self.callbacks += later.callbacks


_INCOMING = """
CREATE TEMP TABLE IF NOT EXISTS incoming (
    id TEXT, manufacturer TEXT, device_type INTEGER, version, medium, model, name, ours,
    time INTEGER, state, problem, alarms, receiver, mode, rssi_dbm, framing, frames,
    fingerprint INTEGER, readings, history, json, meter INTEGER
)"""


def telegram_row(telegram: Telegram, address: Address, ours: bool) -> Row:
    """A row of `incoming`."""
    radio = telegram.radio or Radio()
    readings = {name: to_json(value) for name, value in telegram.readings.items()}
    digest = hashlib.blake2b(fingerprint(telegram), digest_size=8).digest()
    return (
        address.id,
        address.manufacturer,
        address.device_type,
        address.version,
        telegram.medium,
        telegram.model,
        _text(telegram.name),
        ours,
        to_millis(telegram.time) if telegram.time else int(time.time() * 1000),
        telegram.state,
        _text(telegram.problem),
        to_json(telegram.alarms) if telegram.alarms else None,
        _text(radio.receiver),
        radio.mode,
        radio.rssi_dbm,
        telegram.framing,
        join_frames(telegram.frames),
        int.from_bytes(digest, signed=True),
        to_json(readings) if readings else None,
        _dated_history(telegram) if ours and telegram.history else None,
        json_of(telegram) if readings or telegram.history else None,
        None,
    )


def _text(text: str | None) -> str | None:
    """Text that SQLite takes. One file name that is not UTF-8 must not fail a whole batch."""
    return text and text.encode(errors="replace").decode()


def _dated_history(telegram: Telegram) -> str:
    """What the meter itself has dated. A time worked out from the reception differs every time."""
    return to_json(
        [
            (entry["time"], name, to_json(value))
            for entry in telegram.history
            if "time" in entry and not getattr(entry["time"], "tzinfo", None)
            for name, value in entry.items()
            if name not in POINT_KEYS
        ]
    )


def _same_as(other: str) -> str:
    """When `incoming` repeats `other`. A meter on a wire answers each time that it is asked."""
    window = f"iif(incoming.framing = 'wired', 0, {WINDOW_S * 1000 - 1})"
    return f"""{other}.meter = incoming.meter AND {other}.fingerprint = incoming.fingerprint
        AND {other}.time BETWEEN incoming.time - {window} AND incoming.time + {window}
        AND ({other}.state IN {READ_STATES} OR incoming.state NOT IN {READ_STATES})"""


# A stored time that lies in the future came from a wrong clock, and gives way to any other.
_STATEMENTS = (
    """INSERT INTO meter (id, manufacturer, device_type, ours, first_heard, last_heard)
    SELECT id, manufacturer, device_type, ours, time, time FROM incoming WHERE true
    ON CONFLICT (id, manufacturer, device_type) DO UPDATE
    SET ours = max(ours, excluded.ours), first_heard = min(first_heard, excluded.first_heard)
    WHERE excluded.ours > ours OR excluded.first_heard < first_heard""",
    """UPDATE incoming SET meter = (
        SELECT number FROM meter WHERE (id, manufacturer, device_type)
            = (incoming.id, incoming.manufacturer, incoming.device_type))""",
    f"""DELETE FROM incoming
    WHERE EXISTS (SELECT 1 FROM telegram WHERE {_same_as("telegram")})
    OR EXISTS (SELECT 1 FROM incoming AS earlier
        WHERE earlier.rowid < incoming.rowid AND {_same_as("earlier")})""",
    """INSERT INTO meter
    SELECT meter, id, manufacturer, device_type, version, medium, model, name, ours, time, time,
        state, problem, rssi_dbm
    FROM incoming ORDER BY rowid
    ON CONFLICT (number) DO UPDATE SET
        version = excluded.version, medium = coalesce(excluded.medium, medium),
        model = coalesce(excluded.model, model), name = coalesce(excluded.name, name),
        last_heard = excluded.last_heard, state = excluded.state, problem = excluded.problem,
        rssi_dbm = excluded.rssi_dbm
    WHERE last_heard NOT BETWEEN excluded.last_heard + 1 AND :now""",
    """INSERT INTO latest SELECT meter, time, json FROM incoming WHERE json NOT NULL ORDER BY rowid
    ON CONFLICT (meter) DO UPDATE SET time = excluded.time, json = excluded.json
    WHERE time NOT BETWEEN excluded.time + 1 AND :now""",
    """INSERT INTO telegram
    SELECT :last + rowid, meter, time, state, problem, alarms, receiver, mode, rssi_dbm, framing,
        frames, fingerprint
    FROM incoming""",
    """INSERT OR IGNORE INTO series (meter, name)
    SELECT meter, item.key FROM incoming, json_each(readings) AS item""",
    """INSERT INTO reading
    SELECT series.number, time, :last + incoming.rowid, item.value
    FROM incoming CROSS JOIN json_each(readings) AS item CROSS JOIN series
    WHERE series.meter = incoming.meter AND series.name = item.key""",
    """INSERT INTO history
    SELECT meter, json_extract(item.value, '$[0]'), json_extract(item.value, '$[1]'),
        json_extract(item.value, '$[2]'), time
    FROM incoming, json_each(history) AS item WHERE true
    ON CONFLICT (meter, meter_time, name) DO UPDATE
    SET value = excluded.value, first_heard = excluded.first_heard
    WHERE value != excluded.value AND first_heard <= excluded.first_heard""",
    "DELETE FROM incoming",
)


def write_batch(db: sqlite3.Connection, batch: Batch) -> None:
    db.execute(
        "DELETE FROM telegram WHERE number IN (SELECT value FROM json_each(?))",
        [to_json(batch.replaced)],
    )
    if batch.telegrams:
        _write_telegrams(db, batch.telegrams)
    kept = [(*key, value) for key, value in batch.memory.items() if value is not None]
    _insert(db, "INSERT OR REPLACE INTO memory", kept)
    db.execute(
        """DELETE FROM memory WHERE (kind, key) IN (
            SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]') FROM json_each(?))""",
        [to_json([key for key, value in batch.memory.items() if value is None])],
    )


def write_outbox(db: sqlite3.Connection, messages: Sequence[Message], done: int) -> None:
    db.execute("DELETE FROM outbox WHERE number <= ?", [done])
    _insert(db, "INSERT OR REPLACE INTO outbox", messages)


def _write_telegrams(db: sqlite3.Connection, rows: Sequence[Row]) -> None:
    db.execute(_INCOMING)
    db.execute("CREATE INDEX IF NOT EXISTS incoming_twins ON incoming (fingerprint, time)")
    _insert(db, "INSERT INTO incoming", rows)
    (last,) = db.execute("SELECT max(seq) FROM sqlite_sequence WHERE name = 'telegram'").fetchone()
    parameters = {"last": last or 0, "now": int(time.time() * 1000) + 60_000}
    for statement in _STATEMENTS:
        db.execute(statement, parameters)


def _insert(db: sqlite3.Connection, head: str, rows: Sequence[Row]) -> None:
    """Insert in runs whose lengths are powers of two, so that few statements need compiling."""
    start, count = 0, ROWS_PER_STATEMENT
    while start < len(rows):
        while start + count > len(rows):
            count //= 2
        marks = ",".join([f"({','.join('?' * len(rows[0]))})"] * count)
        db.execute(f"{head} VALUES {marks}", list(itertools.chain(*rows[start : start + count])))
        start += count
