"""The real command under kill -9, and on a disk that fills up."""

import contextlib
import json
import random
import resource
import subprocess
import threading

from tests.support.programs import WMBUS, run_wmbus, wait_until
from tests.support.stores import (
    KEY,
    WATER,
    authentic,
    minutes,
    mosquitto,
    published_volumes,
    sql,
    stored_volumes,
)
from tools.mosquitto import Subscriber
from wmbus import Radio
from wmbus.gateway.mqtt.raw import build_raw


def line(n):
    return f"{build_raw(authentic(n, counter=n)[0], 'stripped', minutes(n), Radio())}\n".encode()


def options(db, url):
    return ["listen", "--device", "-", "--db", db, "--key", f"{WATER.id}={KEY}", "--mqtt", url]


@contextlib.contextmanager
def listening(db, url, stderr=subprocess.DEVNULL):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": stderr}
    with subprocess.Popen([WMBUS, *options(db, url)], bufsize=0, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def feed(process, first):
    with contextlib.suppress(OSError, ValueError):
        for n in range(first, first + 500):
            process.stdin.write(line(n))


def test_kill_9_leaves_telegrams_counters_and_outbox_in_step(tmp_path):
    db, chance, stored = tmp_path / "meters.db", random.Random(1), []
    with mosquitto(tmp_path) as broker, Subscriber(broker.port, "wmbus/+") as subscriber:
        broker.stop()
        run_wmbus(*options(db, broker.url))
        for _ in range(3):
            goal = len(stored) + chance.randint(1, 300)
            with listening(db, broker.url) as process:
                feeder = threading.Thread(target=feed, args=(process, len(stored) + 1))
                feeder.start()
                wait_until(lambda: len(stored_volumes(db)) >= goal)  # noqa: B023
            feeder.join()
            assert sql(db, "PRAGMA integrity_check") == [("ok",)]
            stored = stored_volumes(db)
            assert stored == list(range(1, len(stored) + 1))
            ((counter,),) = sql(db, "SELECT value FROM memory WHERE kind = 'counter'")
            assert int.from_bytes(counter[:4]) == len(stored)
            outbox = [json.loads(row[0]) for row in sql(db, "SELECT payload FROM outbox")]
            assert [telegram["readings"]["volume_m3"] for telegram in outbox] == stored
        broker.start()
        with listening(db, broker.url):
            wait_until(lambda: len(subscriber.heard) >= len(stored), timeout=60)
            wait_until(lambda: sql(db, "SELECT count(*) FROM outbox") == [(0,)])
        assert published_volumes(subscriber) == stored


def test_a_full_disk_is_reported_while_publishing_goes_on_and_the_store_catches_up(tmp_path):
    db = tmp_path / "meters.db"
    with (
        mosquitto(tmp_path) as broker,
        Subscriber(broker.port, "wmbus/+") as subscriber,
        listening(db, broker.url, subprocess.PIPE) as process,
    ):
        process.stdin.write(line(1))
        wait_until(lambda: subscriber.heard and stored_volumes(db))
        limits = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        process.stdin.write(line(2))
        assert b"full" in next(text for text in process.stderr if b"cannot write" in text)
        process.stdin.write(line(3))
        wait_until(lambda: published_volumes(subscriber) == [1, 2, 3])
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, limits)
        next(text for text in process.stderr if b"written again" in text)
        wait_until(lambda: stored_volumes(db) == [1, 2, 3])
