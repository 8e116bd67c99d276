"""Programs that we start: joined as in a shell's pipeline, but with no shell and no orphans."""

import asyncio
import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

_PR_SET_PDEATHSIG = 1
_GRACE_S = 3.0
_READ_SIZE = 1 << 16
_LAST_WORDS_SIZE = 1024


class Pipeline:
    """Each program feeds the next, and the last one's output goes to `on_output`."""

    def __init__(self, on_output: Callable[[bytes], None]) -> None:
        self._on_output = on_output
        self._loop = asyncio.get_running_loop()
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._complaints: dict[str, bytes] = {}
        self._pipes: dict[IO[bytes], Callable[[bytes], None]] = {}
        self._pipe_closed = asyncio.Event()

    def start(self, commands: Sequence[Sequence[str]], source: IO[bytes]) -> None:
        """`source` is the first program's input. Call `stop` even if this raises."""
        for command in commands:
            with source:
                source = self._spawn(command, source)
        self._follow(source, self._on_output)

    async def wait(self, seconds: float) -> bool:
        """Whether a program ended within that time. All that it wrote is then handed on."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._pipe_closed.wait()
        if self._pipe_closed.is_set():
            # Pipes close just before the exit, and one exit brings on the others.
            self._pipe_closed.clear()
            await self._until_all_ended(0.5)
        if all(process.poll() is None for process in self._processes.values()):
            return False
        for pipe in list(self._pipes):
            self._read(pipe)
        return True

    @property
    def succeeded(self) -> bool:
        return all(process.poll() == 0 for process in self._processes.values())

    def describe_end(self) -> str:
        """Which programs ended and how, each with the last line of its standard error."""
        ended = {n: p.returncode for n, p in self._processes.items() if p.returncode is not None}
        failed = {name: status for name, status in ended.items() if status} or ended
        return "; ".join(
            _describe(name, status, self._complaints[name]) for name, status in failed.items()
        )

    def cpu_ticks(self) -> int | None:
        """Processor time used by the last program and its own children, where /proc tells."""
        group = list(self._processes.values())[-1].pid
        ticks = []
        for path in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                fields = path.read_bytes().rpartition(b")")[2].split()
                if fields and int(fields[2]) == group:
                    ticks.append(int(fields[11]) + int(fields[12]))
        return sum(ticks) if ticks else None

    async def stop(self) -> None:
        self._signal(signal.SIGTERM)
        try:
            await self._until_all_ended(_GRACE_S)
        finally:
            self._signal(signal.SIGKILL)
            for pipe in list(self._pipes):
                self._unfollow(pipe)
            for process in self._processes.values():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(1)

    def _spawn(self, command: Sequence[str], source: IO[bytes]) -> IO[bytes]:
        process = subprocess.Popen(
            command,
            stdin=source,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
            preexec_fn=_tether(),
        )
        assert process.stdout and process.stderr
        name = Path(command[0]).name
        self._processes[name], self._complaints[name] = process, b""

        def remember(data: bytes) -> None:
            self._complaints[name] = (self._complaints[name] + data)[-_LAST_WORDS_SIZE:]

        self._follow(process.stderr, remember)
        return process.stdout

    def _follow(self, pipe: IO[bytes], take: Callable[[bytes], None]) -> None:
        os.set_blocking(pipe.fileno(), False)
        self._pipes[pipe] = take
        self._loop.add_reader(pipe, self._read, pipe)

    def _read(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(BlockingIOError):
            if data := os.read(pipe.fileno(), _READ_SIZE):
                self._pipes[pipe](data)
            else:
                self._unfollow(pipe)
                self._pipe_closed.set()

    def _unfollow(self, pipe: IO[bytes]) -> None:
        self._loop.remove_reader(pipe)
        del self._pipes[pipe]
        pipe.close()

    def _signal(self, number: int) -> None:
        for process in self._processes.values():
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, number)

    async def _until_all_ended(self, seconds: float) -> None:
        for _ in range(round(seconds / 0.02)):
            if all(process.poll() is not None for process in self._processes.values()):
                return
            await asyncio.sleep(0.02)


def _tether() -> Callable[[], object] | None:
    """Linux can kill a child when we die, even of SIGKILL. An orphan would keep the SDR busy."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _describe(name: str, status: int, complaints: bytes) -> str:
    if status < 0:
        return f"{name} was killed by signal {-status}"
    lines = complaints.decode(errors="replace").strip().splitlines()
    words = "".join(filter(str.isprintable, lines[-1]))[:200].rstrip(".") if lines else ""
    return f"{name} ended with status {status}" + (f" ({words})" if words else "")
