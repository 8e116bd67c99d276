"""The store as an output of the gateway: it gathers a batch, and decides when to commit it.

A batch is cut on the event loop, between two frames. So a telegram, the counter that it advanced
and its message in the outbox are always in one transaction.
"""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import Callable
from functools import partial
from pathlib import Path

from wmbus.decoder import Decoder
from wmbus.errors import UsageError
from wmbus.gateway.output import Output
from wmbus.gateway.store import second_look
from wmbus.gateway.store.archive import StoredTelegram
from wmbus.gateway.store.batch import Batch, telegram_row, write_batch, write_outbox
from wmbus.gateway.store.database import FAILURES, Database, describe_failure, may_pass
from wmbus.gateway.store.outbox import PAGE, Losses, Message, Outbox
from wmbus.gateway.store.retention import prune
from wmbus.gateway.store.schema import StoreError, is_blank
from wmbus.gateway.store.settings import StoreSettings
from wmbus.gateway.store.waiting import cancel, wait_for
from wmbus.memory import Memory
from wmbus.meters.models import Models
from wmbus.telegram import Telegram

logger = logging.getLogger(__name__)

FULL_BATCH = 2000
MOST_PENDING = 20_000
LONGEST_RETRY_SECONDS = 10
PRUNE_SECONDS = 3600
STOP_SECONDS = 10
NOTE = "mqtt"


class Store(Output):
    def __init__(self, settings: StoreSettings) -> None:
        if not settings.path:
            raise UsageError("the store needs a file; give --db FILE")
        self.path = Path(settings.path)
        self.id = str(self.path.absolute())
        """Tells this store from any other, and moves with the file."""
        self.problem: str | None = None
        self.memory = Memory()
        self.outbox = self._make_outbox(0, 0)
        self.notes: dict[str, bytes] = {}
        """What the MQTT output had noted before this start."""
        self._settings = settings
        self._database = Database(self.path)
        self._batch = Batch()
        self._fragments: list[StoredTelegram] = []
        self._neighbours = self._being_written = 0
        self._losses = Losses(f"{self.path} is not being written, so telegrams go unstored")
        self._dirty, self._urgent = asyncio.Event(), asyncio.Event()
        self._progress, self._crowded = asyncio.Event(), asyncio.Event()
        self._new_keys = self._told_of_limit = False
        self._stopping = asyncio.Event()
        self._unlock: Callable[[], asyncio.Task[None]] | None = None
        self._writer: asyncio.Task[None] | None = None
        self._pruner: asyncio.Task[None] | None = None
        self._unlocker: asyncio.Task[None] | None = None

    async def start(self) -> None:
        try:
            await self._open()
        except FAILURES as error:
            await self._database.close()
            if isinstance(error, StoreError):
                raise
            raise StoreError(f"cannot use {self.path}: {describe_failure(error)}") from None
        self._writer = asyncio.create_task(self._keep_writing())
        self._pruner = asyncio.create_task(self._keep_pruning())

    def attach(
        self, decoder: Decoder, models: Models | None, is_ours: Callable[[Telegram], bool]
    ) -> None:
        """Meet the decoder that uses `memory`, before its first frame."""
        for fragment in self._fragments:
            second_look.decode_stored(decoder, fragment)
        self._fragments = []
        self._unlock = lambda: asyncio.create_task(self._decode_again(decoder, models, is_ours))
        self.keys_changed()

    def keys_changed(self) -> None:
        self._new_keys = True
        if (
            self._unlock
            and not self._stopping.is_set()
            and (not self._unlocker or self._unlocker.done())
        ):
            self._unlocker = self._unlock()

    def put(self, telegram: Telegram, *, ours: bool) -> None:
        if not telegram.address or telegram.state in ("damaged", "duplicate"):
            return
        pending = self._batch.telegrams
        if len(pending) + self._being_written >= (MOST_PENDING if ours else MOST_PENDING // 2):
            self._losses.add()
            return
        pending.append(telegram_row(telegram, telegram.address, ours))
        self._neighbours += not ours
        if self._neighbours > self._settings.neighbour_limit // 10:
            self._crowded.set()
        self._changed()

    def note(self, key: str, value: bytes | None) -> None:
        """Keep something for the MQTT output's next start, or with None forget it."""
        self._batch.memory[NOTE, key] = value
        self._changed()

    def when_stored(self, callback: Callable[[], None]) -> None:
        """Commit without delay, and call back once all that was put so far is on disk."""
        self._batch.callbacks.append(callback)
        self._urgent.set()
        self._dirty.set()

    async def flush(self) -> None:
        """Wait until all that was put so far is on disk, or until the disk has refused it."""
        stored = asyncio.Event()
        self.when_stored(stored.set)
        while not stored.is_set() and not self.problem:
            await self._await_progress()

    async def drain(self) -> None:
        while len(self._batch.telegrams) >= FULL_BATCH and not self.problem:
            await self._await_progress()

    async def stop(self) -> None:
        if not self._writer:
            return
        if self._unlocker:
            await asyncio.wait([self._unlocker], timeout=STOP_SECONDS)
        await cancel(self._unlocker, self._pruner)
        for event in (self._stopping, self._urgent, self._dirty):
            event.set()
        await self._writer
        self._writer = None
        if await self._commit():
            await self._prune()
        else:
            self._losses.add(len(self._batch.telegrams))
        self._losses.report()
        await self._database.close()

    async def _open(self) -> None:
        try:
            await self._database.write(partial(write_outbox, messages=[], done=0))
        except FAILURES as error:
            if not may_pass(error):
                raise
            self._report(error)
        if not self.problem or not is_blank(self.path):
            await self._database.read(self._restore)

    def _restore(self, db: sqlite3.Connection) -> None:
        (self.id,) = db.execute("SELECT id FROM store").fetchone()
        self.memory = Memory(db.execute("SELECT * FROM memory WHERE kind != ?", [NOTE]))
        self.notes = dict(db.execute("SELECT key, value FROM memory WHERE kind = ?", [NOTE]))
        first, last = db.execute(
            "SELECT (SELECT min(number) FROM outbox), (SELECT max(number) FROM outbox)"
        ).fetchone()
        self.outbox = self._make_outbox(first - 1 if first else 0, last or 0)
        self._fragments = second_look.open_fragments(db)

    def _make_outbox(self, done: int, saved: int) -> Outbox:
        return Outbox(done, saved, self._load_messages, self._changed)

    async def _load_messages(self, after: int) -> list[Message]:
        query = f"SELECT * FROM outbox WHERE number > {after} ORDER BY number LIMIT {PAGE}"
        while True:
            try:
                rows = await self._database.read(lambda db: db.execute(query).fetchall())
                return [Message(*row) for row in rows]
            except FAILURES as error:
                self._report(error)
                await asyncio.sleep(LONGEST_RETRY_SECONDS)

    def _changed(self) -> None:
        self._dirty.set()
        if len(self._batch.telegrams) >= FULL_BATCH:
            self._urgent.set()

    async def _await_progress(self) -> None:
        """Wait until a commit begins or ends."""
        self._progress.clear()
        await self._progress.wait()

    async def _keep_writing(self) -> None:
        retry = 0.5
        while not self._stopping.is_set():
            await self._dirty.wait()
            # The other half of the window is for the disk.
            await wait_for(self._urgent, self._settings.commit_seconds / 2)
            if await self._commit():
                retry = 0.5
            else:
                await wait_for(self._stopping, retry)
                retry = min(2 * retry, LONGEST_RETRY_SECONDS)

    async def _commit(self) -> bool:
        self._dirty.clear()
        self._urgent.clear()
        batch, self._batch = self._batch, Batch()
        batch.memory |= {(kind, key): value for kind, key, value in self.memory.take_changes()}
        messages, done = list(self.outbox.unsaved), self.outbox.done

        def write(db: sqlite3.Connection) -> None:
            write_batch(db, batch)
            write_outbox(db, messages, done)

        self._being_written = len(batch.telegrams)
        self._progress.set()  # The next batch may fill while this one is written.
        try:
            await self._database.write(write)
        except FAILURES as error:
            batch.extend(self._batch)
            self._batch = batch
            self._dirty.set()
            self._report(error)
            return False
        finally:
            self._being_written = 0
            self._progress.set()
        if messages:
            self.outbox.mark_saved(messages[-1].number, self._settings.outbox_limit)
        if self.problem and (batch.telegrams or messages):  # An empty commit proves nothing.
            self._losses.report()
            logger.info("%s is being written again", self.path)
            self.problem = None
            self.keys_changed()
        for callback in batch.callbacks:
            callback()
        return True

    def _report(self, error: BaseException) -> None:
        if not self.problem:
            self.problem = f"cannot write to {self.path}: {describe_failure(error)}"
            logger.warning("%s. Reception goes on", self.problem)

    async def _keep_pruning(self) -> None:
        while True:
            await wait_for(self._crowded, PRUNE_SECONDS)
            self._crowded.clear()
            self._neighbours = 0
            await self.flush()
            await self._prune()
            await asyncio.sleep(1)

    async def _prune(self) -> None:
        try:
            crowded = await prune(self._database, self._settings)
        except FAILURES as error:
            self._report(error)
            return
        if crowded and not self._told_of_limit:
            self._told_of_limit = True
            logger.info(
                "%s keeps only the newest %d telegrams of meters that are not yours; "
                "to keep all of one, name it with --meter or a key file",
                *(self.path, self._settings.neighbour_limit),
            )

    async def _decode_again(
        self, decoder: Decoder, models: Models | None, is_ours: Callable[[Telegram], bool]
    ) -> None:
        count = 0
        while self._new_keys:
            self._new_keys = False
            await self.flush()
            with contextlib.suppress(*FAILURES):  # The writer reports what is wrong with the disk.
                async for page in second_look.unlock(self._database, decoder, models):
                    await self.drain()
                    if self.problem:
                        return
                    for number, telegram in page:
                        self._batch.replaced.append(number)
                        self.put(telegram, ours=is_ours(telegram))
                    count += len(page)
        if count:
            logger.info("decoded %d stored telegrams that had been waiting for their key", count)
