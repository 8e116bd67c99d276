"""Measurements of whole processes: start-up, a large file, and an idle listener. Linux only."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dongles.emulators import Emulator
from tools import fleet
from tools.bench.workloads import Sample

WMBUS = str(Path(sys.executable).with_name("wmbus"))
BARE_IMPORT = (
    *(sys.executable, "-c"),
    "import click, msgspec, cryptography.hazmat.primitives.ciphers",
)
PATIENCE_S = 60
SETTLING_S = 3
# A child's peak memory starts at its parent's, so a small process has to be the parent.
_SMALL_PARENT = (
    "import os, sys; pid = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ); "
    "_, status, used = os.wait4(pid, 0); "
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss, file=sys.stderr); sys.exit(bool(status))"
)


class Used(NamedTuple):
    cpu_s: float
    resident_mb: float


class Processes:
    """Runs programs with compiled bytecode, as after an install, and with no user's settings."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._environment = {
            name: value
            for name, value in os.environ.items()
            if name != "PYTHONDONTWRITEBYTECODE" and not name.startswith("WMBUS_")
        }
        self._environment["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
        self._environment["XDG_CONFIG_HOME"] = str(folder)

    def start_up(self, commands: dict[str, Sequence[str]], runs: int) -> dict[str, float]:
        """Milliseconds of CPU time: the least of some runs, taken in turn, after one to compile."""
        turns = [
            {name: self._run(command).cpu_s for name, command in commands.items()}
            for _ in range(runs + 1)
        ]
        return {name: 1000 * min(turn[name] for turn in turns[1:]) for name in commands}

    def decode_file(self, samples: Sequence[Sample], meters: int) -> Used:
        """`wmbus decode` from a file of hex to a file of JSON, with a list of the meters' keys."""
        log, keys = self._folder / "frames.log", self._folder / "keys.csv"
        log.write_text("".join(f"{sample.frame.hex()}\n" for sample in samples))
        fleet.write_keys(keys, meters)
        used = self._run([WMBUS, "decode", str(log), "--keys", str(keys)])
        with (self._folder / "output").open() as lines:
            read = sum(line.startswith('{"state":"ok"') for line in lines)
        if read != len(samples):
            raise SystemExit(f"wmbus decode read {read} of {len(samples)} frames")
        return used

    def idle(self, options: Sequence[str], seconds: float) -> Used:
        """What `wmbus listen` takes in this time, while its stick hears nothing."""
        with Emulator("im871a") as stick:
            command = [WMBUS, "listen", "--device", stick.path, "--mode", "T1", *options]
            self._run([*command, "--duration", "0.1s"])  # Compiling would leave memory behind.
            listener = subprocess.Popen(command, stderr=subprocess.DEVNULL, env=self._environment)
            try:
                time.sleep(SETTLING_S)
                if not stick.wait_tuned(PATIENCE_S) or listener.poll() is not None:
                    raise SystemExit("wmbus listen did not tune the emulated stick")
                before = _cpu_so_far(listener.pid)
                time.sleep(seconds)
                status = Path(f"/proc/{listener.pid}/status").read_text()
                resident = _megabytes(status.partition("VmRSS:")[2].split()[0])
                return Used(_cpu_so_far(listener.pid) - before, resident)
            finally:
                listener.terminate()
                listener.wait()

    def _run(self, command: Sequence[str]) -> Used:
        with (self._folder / "output").open("w") as output:
            done = subprocess.run(
                [sys.executable, "-S", "-c", _SMALL_PARENT, *command],
                stdout=output,
                stderr=subprocess.PIPE,
                text=True,
                env=self._environment,
            )
        if done.returncode:
            raise SystemExit(f"{Path(command[0]).name} {command[1]} failed: {done.stderr}")
        cpu_s, resident = done.stderr.split()[-2:]
        return Used(float(cpu_s), _megabytes(resident))


def _cpu_so_far(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def _megabytes(kibibytes: str) -> float:
    return int(kibibytes) * 1024 / 1e6
