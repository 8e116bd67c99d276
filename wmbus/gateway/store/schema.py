"""The tables, and opening a file: ours, of a version that we know, and brought up to date."""

import os
import sqlite3
from pathlib import Path

from wmbus.errors import Error

APPLICATION_ID = int.from_bytes(b"WMBS")
BUSY_SECONDS = 2
SMALLEST_PAGE = 512

# Times are milliseconds since 1970 in UTC. Values are JSON text, so that numbers stay exact.
_VERSION_1 = """
CREATE TABLE meter (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    manufacturer TEXT NOT NULL,
    device_type INTEGER NOT NULL,
    version INTEGER,
    medium TEXT,
    model TEXT,
    name TEXT,
    ours INTEGER NOT NULL,
    first_heard INTEGER NOT NULL,
    last_heard INTEGER NOT NULL,
    state TEXT,
    problem TEXT,
    rssi_dbm REAL,
    UNIQUE (id, manufacturer, device_type)
);
CREATE INDEX meter_neighbours ON meter (number) WHERE NOT ours;
CREATE TABLE latest (
    meter INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    json TEXT NOT NULL
);
CREATE TABLE telegram (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    meter INTEGER NOT NULL,
    time INTEGER NOT NULL,
    state TEXT NOT NULL,
    problem TEXT,
    alarms TEXT,
    receiver TEXT,
    mode TEXT,
    rssi_dbm REAL,
    framing TEXT,
    frames TEXT NOT NULL,
    fingerprint INTEGER NOT NULL
);
CREATE INDEX telegram_by_meter ON telegram (meter, time);
CREATE INDEX telegram_locked ON telegram (meter, time) WHERE state IN ('no_key', 'wrong_key');
CREATE TABLE series (
    number INTEGER PRIMARY KEY,
    meter INTEGER NOT NULL,
    name TEXT NOT NULL,
    UNIQUE (meter, name)
);
CREATE TABLE reading (
    series INTEGER NOT NULL,
    time INTEGER NOT NULL,
    telegram INTEGER NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (series, time, telegram)
) WITHOUT ROWID;
CREATE TABLE history (
    meter INTEGER NOT NULL,
    meter_time TEXT NOT NULL,
    name TEXT NOT NULL,
    value TEXT NOT NULL,
    first_heard INTEGER NOT NULL,
    PRIMARY KEY (meter, meter_time, name)
) WITHOUT ROWID;
CREATE TABLE memory (
    kind TEXT NOT NULL,
    key TEXT NOT NULL,
    value BLOB NOT NULL,
    PRIMARY KEY (kind, key)
) WITHOUT ROWID;
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY,
    topic TEXT NOT NULL,
    payload TEXT NOT NULL,
    retain INTEGER NOT NULL
);
CREATE TABLE store (id TEXT NOT NULL);
INSERT INTO store VALUES (lower(hex(randomblob(8))));
"""

MIGRATIONS = [_VERSION_1]
"""Script N takes a file from version N to N + 1. A released script never changes: append."""


class StoreError(Error):
    """The file cannot serve as a store."""


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create the file if need be, and migrate it. A file that is not ours is left untouched."""
    if not path.exists():
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o640))
    db, version = _connect(path, "mode=rw")
    try:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA journal_size_limit = 16000000")
        db.execute("PRAGMA temp_store = MEMORY")
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            db.executescript(
                f"BEGIN IMMEDIATE; {script}; PRAGMA application_id = {APPLICATION_ID};"
                f"PRAGMA user_version = {number}; COMMIT"
            )
    except sqlite3.Error:
        db.close()
        raise
    return db


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Open a store as it is, also on a disk that takes no writes."""
    if not path.is_file():
        raise StoreError(f"there is no store at {path}; `wmbus listen --db FILE` makes one")
    db, version = _connect_read_only(path)
    if version < len(MIGRATIONS):
        db.close()
        what = "is from an older wmbus" if version else "is empty"
        raise StoreError(f"{path} {what}; run `wmbus listen --db` on it once")
    return db


def is_blank(path: Path) -> bool:
    """Whether there is nothing to read yet, as when the disk was full from the start."""
    if not path.exists():
        return True
    db, version = _connect_read_only(path)
    db.close()
    return version == 0


def _connect_read_only(path: Path) -> tuple[sqlite3.Connection, int]:
    try:
        return _connect(path, "mode=ro")
    except sqlite3.OperationalError:
        # SQLite wants to make side files. It can do without, unless one holds recent commits.
        log = path.with_name(f"{path.name}-wal")
        if log.exists() and log.stat().st_size:
            raise
        return _connect(path, "immutable=1")


def _connect(path: Path, mode: str) -> tuple[sqlite3.Connection, int]:
    uri = f"{path.absolute().as_uri()}?{mode}"
    db = sqlite3.connect(uri, timeout=BUSY_SECONDS, isolation_level=None, uri=True)
    try:
        return db, _version(db, path)
    except (sqlite3.Error, StoreError):
        db.close()
        raise


def _version(db: sqlite3.Connection, path: Path) -> int:
    foreign = StoreError(f"{path} is not a wmbus store; give --db another file")
    if 0 < path.stat().st_size < SMALLEST_PAGE:  # SQLite would take a single byte for nothing.
        raise foreign
    try:
        application, version, tables = db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise foreign from None
        raise
    if application != APPLICATION_ID and (application or version or tables):
        raise foreign
    if version > len(MIGRATIONS):
        raise StoreError(
            f"{path} was written by a newer wmbus (schema {version}; this one knows "
            f"{len(MIGRATIONS)}); upgrade wmbus, or give --db another file"
        )
    return int(version)
