"""Standard output and standard error of a running gateway, neither of which can hold it up."""

import asyncio
import contextlib
import errno
import fcntl
import logging
import os
import signal
import stat
import sys
from collections.abc import Callable, Iterator

from wmbus.cli.printing import make_renderer, output_encoding
from wmbus.errors import Error
from wmbus.gateway.output import Output
from wmbus.gateway.plain import printable
from wmbus.gateway.reports import counted
from wmbus.gateway.service import is_fragment
from wmbus.gateway.spool import Spool
from wmbus.keys.spelling import without_keys
from wmbus.telegram import Telegram

log = logging.getLogger(__name__)

LAST_WAIT_S = 3.0
ROOM_POLL_S = 0.02
LOG_BYTES = 256 * 1024
READER_GONE = (errno.EPIPE, errno.ECONNRESET, errno.EIO)


class StandardOutput(Output):
    """Prints telegrams, and calls `done` after `count` of them or when the reader has left."""

    def __init__(
        self, output_format: str | None, count: int | None, done: Callable[[], None]
    ) -> None:
        self._render = make_renderer(output_format, brief=True)
        self._encoding = output_encoding(output_format)
        self._left = count
        self._done = done
        self._fd = sys.stdout.fileno()
        self._loop = asyncio.get_running_loop()
        self._spool = Spool(self._fd, self._write_failed)
        self._dropped = 0
        self._patient = False
        self._failure: str | None = None

    async def start(self) -> None:
        # A pipe's writing end turns readable when its reader leaves, so `| head` ends at once.
        access = fcntl.fcntl(self._fd, fcntl.F_GETFL) & os.O_ACCMODE
        if sys.platform == "linux" and access == os.O_WRONLY and _is_pipe(self._fd):
            self._loop.add_reader(self._fd, self._reader_left)

    def put(self, telegram: Telegram, *, ours: bool) -> None:
        if is_fragment(telegram):
            return
        # Once full, wait for real room: a gap is then one gap, with one message.
        if self._dropped and self._spool.half_full:
            self._dropped += 1
        elif self._spool.write(self._render(telegram).encode(self._encoding, "replace")):
            self._tell_dropped()
        else:
            self._dropped += 1
            log.warning("standard output is not being read; dropping telegrams from it until it is")
        if self._left is not None:
            self._left -= 1
            if not self._left:
                self._patient = True
                self._done()

    async def drain(self) -> None:
        self._patient = True
        while self._spool.half_full:  # noqa: ASYNC110 (only while a file outruns the reader)
            await asyncio.sleep(ROOM_POLL_S)

    async def stop(self) -> None:
        self._loop.remove_reader(self._fd)

    def finish(self, *, hurry: bool) -> None:
        """Write what is left. A file's or a count's telegrams wait for a slow reader."""
        try:
            self._spool.close(None if self._patient and not hurry else LAST_WAIT_S)
        finally:
            self._dropped += len(self._spool)
            self._tell_dropped()
        if self._failure:
            raise Error(f"telegrams were lost, as standard output failed: {self._failure}")

    def _tell_dropped(self) -> None:
        if self._dropped:
            log.warning("standard output missed %s", counted(self._dropped, "telegram"))
            self._dropped = 0

    def _reader_left(self) -> None:
        self._loop.remove_reader(self._fd)
        self._done()

    def _write_failed(self, error: OSError) -> None:
        """Runs in the spool's thread."""
        if error.errno in READER_GONE and not stat.S_ISREG(os.fstat(self._fd).st_mode):
            with contextlib.suppress(RuntimeError):  # the loop has ended already
                self._loop.call_soon_threadsafe(self._done)
        elif not self._failure:
            self._failure = error.strerror
            log.error("cannot write to standard output: %s; the rest goes on", error.strerror)


class Interrupts:
    """Ctrl-C, SIGTERM and a hang-up all ask for a clean end."""

    def __init__(self) -> None:
        self.happened = False
        self._signals = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as `nohup` leaves it
            self._signals.append(signal.SIGHUP)

    def raise_from_now(self) -> None:
        for number in self._signals:
            signal.signal(number, signal.default_int_handler)

    def call_from_now(self, stop: Callable[[], None]) -> None:
        """Until the running loop ends."""

        def interrupted() -> None:
            self.happened = True
            stop()

        for number in self._signals:
            asyncio.get_running_loop().add_signal_handler(number, interrupted)


class _LogLines(logging.Handler):
    def __init__(self, write: Callable[[str], object]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        if record.exc_info:
            text += without_keys(f" ({record.exc_info[1]!r})")
        self._write(f"wmbus: {text}\n")


@contextlib.contextmanager
def logging_to(write: Callable[[str], object]) -> Iterator[None]:
    """Make each log record one line, and never a traceback."""
    handler = _LogLines(write)
    logging.getLogger().addHandler(handler)
    for name in ("wmbus", "dongles"):
        logging.getLogger(name).setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    spool = Spool(sys.stderr.fileno(), most=LOG_BYTES)
    encoding = sys.stderr.encoding
    try:
        with logging_to(lambda line: spool.write(line.encode(encoding, "replace"))):
            yield
    finally:
        spool.close(LAST_WAIT_S)


def _is_pipe(fd: int) -> bool:
    return stat.S_ISFIFO(os.fstat(fd).st_mode)
