"""How many telegrams a second one `wmbus listen` gets into its store and to a broker together.

    python -m tools.bench_gateway [--meters 10000] [--rounds 6]

The whole process is timed, from its start to its exit, by when the store has committed and the
broker has acknowledged every telegram. Then a year of one meter's readings is queried.
"""

import argparse
import contextlib
import os
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from tools import fleet
from tools.mosquitto import Mosquitto
from wmbus.gateway.store.archive import Archive

YEAR_OF_QUARTER_HOURS = 365 * 96


def measure(folder: Path, meters: int, rounds: int, *, through_broker: bool) -> str:
    log, keys, store = folder / "frames.jsonl", folder / "keys.csv", folder / "meters.db"
    log.write_text("".join(each.lines() for each in fleet.transmissions(meters, rounds)))
    fleet.write_keys(keys, meters)
    total = meters * rounds
    with Mosquitto(folder) as broker:
        listen = partial(_listen, folder, "--mqtt", broker.url)
        source: list[object] = ["--device", log]
        if through_broker:
            listen("--db", store, "--device", broker.url, "--duration", "0.1s")  # Its session.
            listen("--device", log, "--forward")
            source = ["--device", broker.url, "--count", total]
        wall, cpu = listen("--db", store, "--keys", keys, *source)
    with contextlib.closing(sqlite3.connect(store)) as db:
        found = db.execute(
            "SELECT (SELECT count(*) FROM telegram WHERE state = 'ok'), count(*) FROM outbox"
        ).fetchone()
    if found != (total, 0):
        raise SystemExit(f"of {total} telegrams {found[0]} are stored, and {found[1]} undelivered")
    return (
        f"{total / wall:6.0f} telegrams/s, {total / cpu:6.0f} per CPU second, "
        f"{store.stat().st_size / total:4.0f} bytes each in the store"
    )


def _listen(folder: Path, *options: object) -> tuple[float, float]:
    """Seconds on the clock, and on the processors."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "wmbus", "listen", *map(str, options)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"XDG_CONFIG_HOME": str(folder)},
        check=True,
    )
    wall, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _query_year(store: Path) -> None:
    with Archive(store) as archive:
        reading = archive.meters()[0].number, "volume_m3"
        queries: dict[str, Callable[[], list[object]]] = {
            "every value": lambda: list(archive.series(*reading)),
            "last per hour": lambda: list(archive.last_per("hour", *reading)),
            "last per day": lambda: list(archive.last_per("day", *reading)),
        }
        for name, query in queries.items():
            started = time.perf_counter()
            count = len(query())
            print(f"  {name:14}{count:6} rows in {1000 * (time.perf_counter() - started):4.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--meters", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=6, help="telegrams from each meter")
    parser.add_argument("--no-queries", action="store_true", help="skip the year of readings")
    options = parser.parse_args()
    for title, through_broker in (("from a file    ", False), ("from the broker", True)):
        with tempfile.TemporaryDirectory() as folder:
            result = measure(
                Path(folder), options.meters, options.rounds, through_broker=through_broker
            )
            print(title, result, flush=True)
    if options.no_queries:
        return
    with tempfile.TemporaryDirectory() as folder:
        print(
            "one meter, a year",
            measure(Path(folder), 1, YEAR_OF_QUARTER_HOURS, through_broker=False),
        )
        _query_year(Path(folder) / "meters.db")


if __name__ == "__main__":
    main()
