"""Stored frames that get decoded again: those whose key came late, and unfinished messages."""

import sqlite3
from collections.abc import AsyncIterator, Iterable
from functools import partial

from wmbus.decoder import Decoder
from wmbus.gateway.store.archive import TELEGRAM_COLUMNS, StoredTelegram
from wmbus.gateway.store.database import Database
from wmbus.gateway.store.values import to_millis
from wmbus.memory import OPEN_FORMAT, PROTECTED_FORMAT, Memory, Row
from wmbus.meters.models import Models
from wmbus.telegram import Telegram

PAGE = 100
RECENT_TELEGRAMS = 20_000
_LOCKED = "state IN ('no_key', 'wrong_key')"
_STILL_UNREAD = ("no_key", "wrong_key", "waiting", "duplicate", "damaged")

Unlocked = list[tuple[int, Telegram]]
"""Numbers of stored telegrams, each with what it says now."""


def decode_stored(decoder: Decoder, stored: StoredTelegram) -> Telegram:
    for frame in stored.frames:
        telegram = decoder.decode(frame, stored.framing, time=stored.time, radio=stored.radio)
    return telegram


def open_fragments(db: sqlite3.Connection) -> list[StoredTelegram]:
    """What was waiting when the gateway stopped. The broker will not deliver it a second time."""
    return _telegrams(
        db.execute(
            f"""SELECT {TELEGRAM_COLUMNS} FROM telegram AS part
            WHERE number > (SELECT max(number) FROM telegram) - {RECENT_TELEGRAMS}
            AND state = 'waiting' AND NOT EXISTS (
                SELECT 1 FROM telegram WHERE meter = part.meter AND time >= part.time
                AND number > part.number AND state != 'waiting')
            ORDER BY number"""
        )
    )


async def unlock(
    database: Database, live: Decoder, models: Models | None
) -> AsyncIterator[Unlocked]:
    """Try the live decoder's keys on every locked telegram, a page at a time.

    Another decoder does it, oldest first: to the live one, these counters would be replays.
    """
    formats = await database.read(_formats)
    decoder = Decoder(live.keys, models=models, memory=Memory(formats, journal=False))
    meter = 0
    while first := await database.read(partial(_first_of_next_meter, meter)):
        meter = first[0].meter
        if not _has_key(decoder, decode_stored(Decoder(), first[0])):
            continue
        after, newest = (-(2**62), 0), None
        while page := await database.read(partial(_locked, meter, after)):
            after = to_millis(page[-1].time), page[-1].number
            decoded = [(stored, decode_stored(decoder, stored)) for stored in page]
            read = [pair for pair in decoded if pair[1].state not in _STILL_UNREAD]
            newest = read[-1][0] if read else newest
            yield [(stored.number, telegram) for stored, telegram in read]
        if newest:
            decode_stored(live, newest)  # Lest anyone replay these to a decoder that knows none.


def _has_key(decoder: Decoder, telegram: Telegram) -> bool:
    addresses = filter(None, (telegram.address, telegram.sender))
    return any(meter and meter.keys for meter in map(decoder.keys.find, addresses))


def _formats(db: sqlite3.Connection) -> list[Row]:
    query = "SELECT * FROM memory WHERE kind IN (?, ?)"
    return db.execute(query, [OPEN_FORMAT, PROTECTED_FORMAT]).fetchall()


def _first_of_next_meter(meter: int, db: sqlite3.Connection) -> list[StoredTelegram]:
    query = f"""SELECT {TELEGRAM_COLUMNS} FROM telegram INDEXED BY telegram_locked
        WHERE {_LOCKED} AND meter > ? ORDER BY meter, time LIMIT 1"""
    return _telegrams(db.execute(query, [meter]))


def _locked(meter: int, after: tuple[int, int], db: sqlite3.Connection) -> list[StoredTelegram]:
    query = f"""SELECT {TELEGRAM_COLUMNS} FROM telegram INDEXED BY telegram_locked
        WHERE {_LOCKED} AND meter = ? AND (time, number) > (?, ?)
        ORDER BY time, number LIMIT {PAGE}"""
    return _telegrams(db.execute(query, [meter, *after]))


def _telegrams(rows: Iterable[tuple[object, ...]]) -> list[StoredTelegram]:
    return list(map(StoredTelegram.from_row, rows))
