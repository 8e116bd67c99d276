"""Forgetting a replay counter in the file of a gateway that is not running."""

import contextlib
import sqlite3
from pathlib import Path

from wmbus.gateway.store.database import describe_failure, lock_store
from wmbus.gateway.store.schema import StoreError, open_for_reading, open_for_writing
from wmbus.memory import COUNTER


def reset_counter(path: Path, meter_id: str) -> bool:
    """Whether the meter had one."""
    try:
        open_for_reading(path).close()
        with lock_store(path), contextlib.closing(open_for_writing(path)) as db:
            query = "DELETE FROM memory WHERE kind = ? AND instr(key, ?) = 1"
            return db.execute(query, [COUNTER, f"{meter_id}:"]).rowcount > 0
    except (sqlite3.Error, OSError) as error:
        raise StoreError(f"cannot write to {path}: {describe_failure(error)}") from None
