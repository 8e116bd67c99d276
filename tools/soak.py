"""Sends numbered frames through an emulated stick into `wmbus listen`, with unplugs and noise.

It passes if each frame that the stick handed on came out exactly once, memory stayed flat, and no
file descriptor leaked. Linux only. Run it as `python -m tools.soak`.
"""

import json
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import click

from dongles.emulators import Emulator
from wmbus import Address, build_frames, build_record

KEY = bytes(range(16))
METERS = [Address(f"{10_000_000 + number}", "DMO", 1, 7) for number in range(200)]
NOISE_EVERY = 200
LONGEST_NOISE = 300
PATIENCE_S = 60
# The bounded tables, of which the longest holds 8,192 telegrams, are full by then.
WARM_UP_SHARE = 0.25
MOST_GROWTH_KB = 2048


@dataclass
class Result:
    """What went in and what came out. Frames are known by the number in their reading."""

    sent: set[int] = field(default_factory=set)
    received: Counter[int] = field(default_factory=Counter)
    other_telegrams: int = 0
    unplugs: int = 0
    bursts: int = 0
    resident_kb: list[int] = field(default_factory=list)
    descriptors: list[int] = field(default_factory=list)
    exit_status: int | None = None

    def faults(self) -> list[str]:
        counts = {
            "frames lost": len(self.sent - self.received.keys()),
            "frames repeated": sum(times > 1 for times in self.received.values()),
            "readings never sent": len(self.received.keys() - self.sent),
            "kB of growth": max(self.growth_kb, 0) * (self.growth_kb > MOST_GROWTH_KB),
            "descriptors leaked": max(self.descriptors[-1] - self.descriptors[0], 0),
            "as exit status": self.exit_status,
        }
        return [f"{count} {what}" for what, count in counts.items() if count]

    @property
    def warm_kb(self) -> int:
        return self.resident_kb[int(len(self.resident_kb) * WARM_UP_SHARE)]

    @property
    def growth_kb(self) -> int:
        return self.resident_kb[-1] - self.warm_kb


def soak(kind: str, frames: int, unplugs: int, seed: int = 0) -> Result:
    result, chance = Result(), random.Random(seed)
    with Emulator(kind) as stick, tempfile.TemporaryDirectory() as no_keys:
        command = [sys.executable, "-m", "wmbus", "listen", "--device", stick.path, "--mode", "T1"]
        command += ["--keys", no_keys, "--key", KEY.hex(), "--format", "json"]
        listener = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        reader = threading.Thread(target=_collect, args=(listener.stdout, result))
        reader.start()
        try:
            for stretch in range(unplugs + 1):
                if stretch:
                    stick.replug()
                    result.unplugs += 1
                if not stick.wait_tuned(PATIENCE_S):
                    raise click.ClickException(f"the stick was not tuned after {stretch} unplugs")
                first, end = (frames * n // (unplugs + 1) for n in (stretch, stretch + 1))
                _send(stick, range(first, end), chance, result)
                _measure(listener.pid, result)
            _wait_for(lambda: len(result.received) >= len(result.sent), PATIENCE_S)
            _wait_for(lambda: _settled(listener.pid, result))
        finally:
            listener.terminate()
            result.exit_status = listener.wait()
            reader.join()
    return result


def _send(stick: Emulator, numbers: range, chance: random.Random, result: Result) -> None:
    for number in numbers:
        if chance.randrange(NOISE_EVERY) == 0:
            stick.noise(chance.randbytes(chance.randint(1, LONGEST_NOISE)))
            result.bursts += 1
        records = [build_record("volume", number, "m3")] * chance.randint(1, 8)
        (frame,) = build_frames(
            chance.choice(METERS), records, security_mode=5, key=KEY, access_number=number % 256
        )
        if stick.hear(frame):
            result.sent.add(number)


def _collect(lines: Iterable[bytes], result: Result) -> None:
    for line in lines:
        readings = json.loads(line).get("readings", {})
        if "volume_m3" in readings:
            result.received[readings["volume_m3"]] += 1
        else:
            result.other_telegrams += 1


def _wait_for(condition: Callable[[], bool], patience_s: float = 10) -> None:
    deadline = time.monotonic() + patience_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)


def _measure(pid: int, result: Result) -> None:
    status = Path(f"/proc/{pid}/status").read_text()
    result.resident_kb.append(int(status.partition("VmRSS:")[2].split()[0]))
    # The key folder is open for a moment now and then, so take the least of a few looks.
    looks = []
    for _ in range(10):
        looks.append(_count_descriptors(pid))
        time.sleep(0.03)
    result.descriptors.append(min(looks))


def _settled(pid: int, result: Result) -> bool:
    """On a busy machine that moment can be long. A leaked descriptor never goes away."""
    result.descriptors[-1] = min(result.descriptors[-1], _count_descriptors(pid))
    return result.descriptors[-1] <= result.descriptors[0]


def _count_descriptors(pid: int) -> int:
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))


@click.command(help=__doc__)
@click.option("--dongle", default="im871a", show_default=True)
@click.option("--frames", default=100_000, show_default=True)
@click.option("--unplugs", default=100, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(dongle: str, frames: int, unplugs: int, seed: int) -> None:
    started = time.monotonic()
    result = soak(dongle, frames, unplugs, seed)
    click.echo(
        f"{dongle}: {len(result.sent)} frames sent, {result.received.total()} received, "
        f"{result.other_telegrams} other telegrams, {result.unplugs} unplugs, "
        f"{result.bursts} bursts of noise, {time.monotonic() - started:.0f} s\n"
        f"resident: {result.warm_kb} kB when warm, {result.resident_kb[-1]} kB at the end\n"
        f"descriptors: {result.descriptors[0]} at the start, {result.descriptors[-1]} at the end"
    )
    if faults := result.faults():
        raise click.ClickException(", ".join(faults))


if __name__ == "__main__":
    main()
