"""How long a list of 100,000 keys takes to load, and a key to be found: CPU time, best of three."""

import random
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

from wmbus.keys.files import load_keys
from wmbus.link.address import Address

KEYS = 100_000
LOOKUPS = 1_000_000
LISTS = {
    "id;key": ("", "{id};{key}"),
    "id key": ("", "{id} {key}"),
    "five columns, with a header": (
        "Nr;Hersteller;Zählernummer;AES-Schlüssel;Name\n",
        "{number};ABC;{id};{key};Wohnung {number}",
    ),
    "DIN ids, keys with dashes": ("", "8 ABC 01 {id},{dashed}"),
}


def cpu_seconds(job: Callable[[], object], number: int = 1) -> float:
    timer = timeit.Timer(job, setup="import gc; gc.enable()", timer=time.process_time)
    return min(timer.repeat(3, number))


def make_list(header: str, row: str) -> str:
    keys = enumerate(map(random.Random(1).randbytes, [16] * KEYS), 1)
    return header + "\n".join(
        row.format(number=number, id=10_000_000 + 7 * number, key=key.hex(), dashed=key.hex("-"))
        for number, key in keys
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "list.csv")
        for name, (header, row) in LISTS.items():
            file.write_text(make_list(header, row), encoding="utf-8")
            print(f"{name}: {cpu_seconds(partial(load_keys, file)):.2f} s")
        ring = load_keys(file)
    assert sum(1 for _ in ring) == KEYS
    seconds = cpu_seconds(partial(ring.find, Address("10000007", "ABC")), LOOKUPS)
    print(f"find: {seconds / LOOKUPS * 1e9:.0f} ns")


if __name__ == "__main__":
    main()
