"""The one writing connection, on a thread of its own so that a slow card never stalls reception."""

import asyncio
import errno
import fcntl
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, TypeVar

from wmbus.gateway.store.schema import StoreError, open_for_reading, open_for_writing

Result = TypeVar("Result")

FAILURES = (sqlite3.Error, OSError, StoreError)
_FULL = "free some space"
_READ_ONLY = "make the disk and the file writable"
_CHECK_DISK = "check that the disk is neither full nor read-only nor failing"
_SQLITE_REMEDIES = {
    sqlite3.SQLITE_FULL: _FULL,
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_IOERR: _CHECK_DISK,
    sqlite3.SQLITE_CANTOPEN: "check that this user may write to the file and its folder",
    sqlite3.SQLITE_BUSY: "close the other program that is writing to it",
    sqlite3.SQLITE_CORRUPT: "restore a backup, or try `sqlite3 FILE .recover`",
}
_SYSTEM_REMEDIES = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EROFS: _READ_ONLY,
    errno.ENOENT: "create its folder",
    errno.EACCES: "let this user write to the file and its folder",
    errno.EISDIR: "name a file",
}


def describe_failure(error: BaseException) -> str:
    """The cause and the remedy."""
    if isinstance(error, OSError):
        return f"{error.strerror}; {_SYSTEM_REMEDIES.get(error.errno or 0, _CHECK_DISK)}"
    remedy = _SQLITE_REMEDIES.get(_primary_code(error))
    return f"{error}; {remedy}" if remedy else str(error)


def may_pass(error: BaseException) -> bool:
    """Whether it is the disk that is at fault, rather than the file or its name."""
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO)
    return _primary_code(error) in (
        sqlite3.SQLITE_FULL,
        sqlite3.SQLITE_READONLY,
        sqlite3.SQLITE_IOERR,
        sqlite3.SQLITE_BUSY,
    )


def _primary_code(error: BaseException) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


class Database:
    """Runs jobs one after another. After a failure the file is opened afresh."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._thread = ThreadPoolExecutor(1, "wmbus-store")
        self._db: sqlite3.Connection | None = None
        self._lock: IO[bytes] | None = None

    async def write(self, job: Callable[[sqlite3.Connection], Result]) -> Result:
        """Run the job as one transaction."""
        return await asyncio.wrap_future(self._thread.submit(self._write, job))

    async def read(self, job: Callable[[sqlite3.Connection], Result]) -> Result:
        return await asyncio.wrap_future(self._thread.submit(self._read, job))

    async def close(self) -> None:
        await asyncio.wrap_future(self._thread.submit(self._disconnect))
        self._thread.shutdown()
        if self._lock:
            self._lock.close()

    def _write(self, job: Callable[[sqlite3.Connection], Result]) -> Result:
        db = self._db or self._connect()
        try:
            db.execute("BEGIN IMMEDIATE")
            result = job(db)
            db.execute("COMMIT")
        except Exception:
            self._disconnect()
            raise
        return result

    def _read(self, job: Callable[[sqlite3.Connection], Result]) -> Result:
        db = self._db or open_for_reading(self.path)
        try:
            return job(db)
        finally:
            if db is not self._db:
                db.close()

    def _connect(self) -> sqlite3.Connection:
        if self.path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        self._lock = self._lock or lock_store(self.path)
        self._db = open_for_writing(self.path)
        return self._db

    def _disconnect(self) -> None:
        db, self._db = self._db, None
        if db:
            db.close()


def lock_store(path: Path) -> IO[bytes]:
    """Keep a second gateway out: each would overwrite the other's counters and outbox."""
    file = Path(f"{path.resolve()}-lock").open("ab")  # noqa: SIM115
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise StoreError(
            f"another wmbus is writing to {path}; stop it, or give --db another file"
        ) from None
    return file
