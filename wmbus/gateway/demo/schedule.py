"""Putting the demo's meters on the air of an emulated stick, each at its own pace."""

import datetime
import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from wmbus.gateway.demo.meters import METERS, DemoMeter

if TYPE_CHECKING:
    from dongles.emulators import Emulator

FIRST_GAP_S = 0.08
RETRY_S = 0.25
EVERY_BAND = ("T1", "C1", "S1", *(f"N1{channel}" for channel in "abcdef"))


def play(
    emulator: "Emulator", stop: threading.Event, fallbacks: Sequence[str] = EVERY_BAND
) -> None:
    """Send until `stop` is set, starting with every meter as soon as a host has tuned the stick.

    A silent demo would only puzzle, so a meter that is not heard in its own mode tries `fallbacks`.
    """
    due: dict[DemoMeter, float] = {}
    while not stop.is_set():
        if not emulator.wait_tuned(0):
            due.clear()
            emulator.wait_tuned(RETRY_S)
            continue
        now = time.monotonic()
        due = due or {meter: now + index * FIRST_GAP_S for index, meter in enumerate(METERS)}
        meter = min(due, key=due.__getitem__)
        if stop.wait(due[meter] - now):
            return
        due[meter] = time.monotonic() + meter.interval_s
        for frame, mode, rssi_dbm in meter.heard(datetime.datetime.now(datetime.UTC)):
            any(emulator.hear(frame, each, rssi_dbm=rssi_dbm) for each in (mode, *fallbacks))
