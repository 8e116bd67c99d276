"""Three receivers, two decoders, and one of those killed midway: is each telegram stored once?

    python -m tools.many_sites [--meters 10000] [--rounds 6]

Every gateway is a real `wmbus listen`. Each meter is heard by one site, and every third by a second
site too. The receivers have no keys.
"""

import argparse
import collections
import contextlib
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import msgspec

from tools import fleet
from tools.mosquitto import Mosquitto, Subscriber
from wmbus.gateway.store.archive import Archive

SITES, DECODERS = 3, 2
STALLED_SECONDS = 60


class Outcome(NamedTuple):
    sent: int
    frames: int
    stored_at_kill: int
    stored_by_decoder: list[int]
    lost: int
    stored_twice: int
    unpublished: int
    published_twice: int

    @property
    def passed(self) -> bool:
        return not (self.lost or self.stored_twice or self.unpublished)


class _Published(msgspec.Struct):
    id: str
    readings: dict[str, float]


class _Run(contextlib.ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.broker = self.enter_context(Mosquitto(folder))
        self.stores = [folder / f"decoder{n}.db" for n in range(DECODERS)]

    def listen(self, name: str, *options: object) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "wmbus", "listen", "--mqtt", self.broker.url]
        log = self.enter_context((self.folder / f"{name}.log").open("ab"))
        process = subprocess.Popen(
            [*command, "--mqtt-name", name, *map(str, options)],
            stdout=subprocess.DEVNULL,
            stderr=log,
            env=os.environ | {"XDG_CONFIG_HOME": str(self.folder)},
        )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def decoder(self, n: int, *options: str) -> subprocess.Popen[bytes]:
        device = f"{self.broker.url}?share={n + 1}/{DECODERS}"
        files = "--db", self.stores[n], "--keys", self.folder / "keys.csv"
        return self.listen(f"decoder{n}", "--device", device, "--no-discovery", *files, *options)

    def stored(self, n: int) -> int:
        with contextlib.closing(sqlite3.connect(self.stores[n])) as db:
            return int(db.execute("SELECT count(*) FROM telegram WHERE state = 'ok'").fetchone()[0])


def run(folder: Path, meters: int, rounds: int) -> Outcome:
    sent = list(fleet.transmissions(meters, rounds))
    frames = _write_logs(folder, sent)
    fleet.write_keys(folder / "keys.csv", meters)
    with _Run(folder) as sites:
        subscriber = sites.enter_context(Subscriber(sites.broker.port, "wmbus/+"))
        for first_start in [sites.decoder(n, "--duration", "1ms") for n in range(DECODERS)]:
            first_start.wait()  # From now on the broker keeps their frames.
        decoders = [sites.decoder(n) for n in range(DECODERS)]
        receivers = [
            sites.listen(f"site{n}", "--device", folder / f"site{n}.jsonl", "--forward")
            for n in range(SITES)
        ]
        _wait_for(len(sent) // DECODERS // 3, lambda: sites.stored(0))
        decoders[0].kill()
        decoders[0].wait()
        stored_at_kill = sites.stored(0)
        decoders[0] = sites.decoder(0)
        for receiver in receivers:
            receiver.wait()
        _wait_for(len(sent), lambda: sum(map(sites.stored, range(DECODERS))))
        _wait_for(len(sent), lambda: len(_published(subscriber)), every=0.5)
        for decoder in decoders:
            decoder.terminate()
            decoder.wait()
        by_decoder = [sites.stored(n) for n in range(DECODERS)]
    wanted = {(fleet.meter_id(each.meter), float(each.volume_m3)) for each in sent}
    stored, published = _stored(sites.stores), _published(subscriber)
    return Outcome(
        *(len(sent), frames, stored_at_kill, by_decoder),
        lost=len(wanted - stored.keys()),
        stored_twice=stored.total() - len(wanted & stored.keys()),
        unpublished=len(wanted - published.keys()),
        published_twice=published.total() - len(published),
    )


def _write_logs(folder: Path, sent: list[fleet.Sent]) -> int:
    logs: list[list[str]] = [[] for _ in range(SITES)]
    for each in sent:
        site = each.meter // 3 % SITES
        logs[site].append(each.lines())
        if each.meter % 3 == 0:
            logs[(site + 1) % SITES].append(each.lines(delay_ms=40))
    for site, lines in enumerate(logs):
        (folder / f"site{site}.jsonl").write_text("".join(lines))
    return sum(lines.count("\n") for log in logs for lines in log)


def _wait_for(goal: int, count: Callable[[], int], every: float = 0.1) -> None:
    """Until the count gets there, or stands still for long. The outcome shows what is missing."""
    last, since = -1, 0.0
    while (now := count()) < goal:
        if now != last:
            last, since = now, time.monotonic()
        elif time.monotonic() - since > STALLED_SECONDS:
            return
        time.sleep(every)


def _published(subscriber: Subscriber) -> collections.Counter[tuple[str, float]]:
    decode = msgspec.json.Decoder(_Published).decode
    telegrams = (decode(heard.payload) for heard in subscriber.heard[:])
    return collections.Counter((t.id, t.readings["volume_m3"]) for t in telegrams if t.readings)


def _stored(stores: list[Path]) -> collections.Counter[tuple[str, float]]:
    found = collections.Counter[tuple[str, float]]()
    for store in stores:
        with Archive(store) as archive:
            for meter in archive.meters():
                series = archive.series(meter.number, "volume_m3")
                found.update((meter.id, float(sample.value)) for sample in series)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--meters", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=6, help="telegrams from each meter")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        outcome = run(Path(folder), options.meters, options.rounds)
    for name, value in outcome._asdict().items():
        print(f"{name.replace('_', ' '):18} {value}")
    sys.exit(0 if outcome.passed else 1)


if __name__ == "__main__":
    main()
