"""Writing to a pipe or a terminal that may stall, without ever waiting for it."""

import contextlib
import os
import select
import threading
from collections import deque
from collections.abc import Callable

MOST_BYTES = 4 * 1024 * 1024


class Spool:
    """A bounded queue in front of a file descriptor, emptied by a thread of its own."""

    def __init__(
        self, fd: int, on_error: Callable[[OSError], None] | None = None, most: int = MOST_BYTES
    ) -> None:
        self._fd = fd
        self._on_error = on_error
        self._most = most
        self._queue: deque[bytes] = deque()
        self._size = 0
        self._closed = False
        self._changed = threading.Condition()
        # A daemon, as nothing can interrupt a write to a pipe that nobody reads.
        threading.Thread(target=self._run, name=f"spool {fd}", daemon=True).start()

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def half_full(self) -> bool:
        return self._size > self._most // 2

    def write(self, data: bytes) -> bool:
        """Queue the data whole, or refuse it for lack of room."""
        with self._changed:
            if self._queue and self._size + len(data) > self._most:
                return False
            self._queue.append(data)
            self._size += len(data)
            self._changed.notify_all()
        return True

    def close(self, timeout: float | None) -> None:
        """Wait until all is written, or the time is up."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._queue, timeout)

    def _run(self) -> None:
        while batch := self._next_batch():
            data = b"".join(batch)
            try:
                self._write_all(data)
            except OSError as error:
                if self._on_error:
                    self._on_error(error)
            with self._changed:
                for _ in batch:
                    self._queue.popleft()
                self._size -= len(data)
                self._changed.notify_all()

    def _next_batch(self) -> list[bytes]:
        """As much as a pipe takes in one piece, so that giving up on it leaves no half line."""
        batch: list[bytes] = []
        room = select.PIPE_BUF
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed)
            for data in self._queue:
                room -= len(data)
                if batch and room < 0:
                    break
                batch.append(data)
        return batch

    def _write_all(self, data: bytes) -> None:
        while data:
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._fd, data) :]
            if data:
                select.select([], [self._fd], [])
