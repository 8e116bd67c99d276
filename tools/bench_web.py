"""How long the web page takes to chart a year of one meter, and to list 1,000 meters.

    python -m tools.bench_web [--minutes 15]

A real `wmbus listen` fills a store and then serves it, and headless Chromium opens the page
afresh for each run. It fails if the year takes a second or more.
"""

import argparse
import contextlib
import datetime
import json
import math
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from playwright.sync_api import Browser

from tools.browser import chromium
from wmbus import Address, build_frames, build_record

YEAR = datetime.datetime(2025, 1, 1, tzinfo=datetime.UTC)
METERS = 1000
RUNS = 7
GOAL_S = 1.0
LISTEN = (sys.executable, "-m", "wmbus", "listen", "--meter", "1*")

# The browser's own clock, from the start of navigation to the frame that shows the elements.
_SHOWN = """([selector, count]) => new Promise((done) => {
    const look = () => document.querySelectorAll(selector).length >= count
        ? setTimeout(() => done(performance.now() / 1000)) : requestAnimationFrame(look);
    requestAnimationFrame(look);
})"""


def log_lines(minutes: float) -> Iterator[str]:
    def line(address: Address, step: int) -> str:
        warmth = Decimal(round(500 + 100 * math.cos(step * minutes / 83_650))) / 10
        records = [
            build_record("energy", Decimal(step) / 10, "kWh"),
            build_record("flow", Decimal(step % 97) / 1000),
            build_record("flow_temperature", warmth),
            build_record("return_temperature", warmth - 12),
        ]
        heard = YEAR + datetime.timedelta(minutes=minutes * step)
        (frame,) = build_frames(address, records)
        radio = {"rssi_dbm": -70 - step % 5}
        return json.dumps({"time": heard.isoformat(), "radio": radio, "frame": frame.hex()}) + "\n"

    for step in range(round(365 * 1440 / minutes) + 1):
        yield line(Address("10000000", "DMO", 1, 4), step)
    for number in range(1, METERS):
        yield line(Address(f"1{number:07}", "DMO", 1, 4), number)


@contextlib.contextmanager
def served(minutes: float) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        log, db = Path(folder, "year.jsonl"), Path(folder, "meters.db")
        with log.open("w") as file:
            file.writelines(log_lines(minutes))
        quiet = subprocess.DEVNULL
        subprocess.run([*LISTEN, "--db", db, "--device", log], stdout=quiet, check=True)
        command = [*LISTEN, "--db", str(db), "--device", "demo", "--web", "0"]
        with subprocess.Popen(command, stdout=quiet, stderr=subprocess.PIPE, text=True) as gateway:
            try:
                found = (re.search(r"http://\S+", line) for line in gateway.stderr or ())
                yield next(filter(None, found))[0]
            finally:
                gateway.terminate()


def seconds_to_show(browser: Browser, url: str, selector: str, count: int) -> list[float]:
    """The tab has shown the list once, as starting a renderer is not the page's time."""
    page = browser.new_page()
    page.goto(url.partition("#")[0])
    page.goto(url)
    found = []
    for _ in range(RUNS):
        time.sleep(0.5)
        page.reload(wait_until="commit")
        found.append(float(page.evaluate(_SHOWN, [selector, count])))
    page.close()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15, help="between two readings")
    executable = shutil.which("chromium") or sys.exit("this needs chromium on the PATH")
    with served(parser.parse_args().minutes) as url, chromium(executable) as browser:
        meter = f"{url}#/meters/10000000/2025"
        times = {
            "the year's bars": seconds_to_show(browser, meter, ".bar", 12),
            "bars and four lines": seconds_to_show(browser, meter, ".bar, .line", 16),
            f"{METERS} meters": seconds_to_show(browser, url, ".meter-row", METERS),
        }
    for name, runs in times.items():
        print(f"{name}: {statistics.median(runs):.2f} s ({min(runs):.2f} to {max(runs):.2f})")
    sys.exit(statistics.median(times["bars and four lines"]) >= GOAL_S)


if __name__ == "__main__":
    main()
