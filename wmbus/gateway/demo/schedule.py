"""Putting the demo's meters on the air of an emulated stick, each at its own pace."""

import datetime
import threading
import time
from typing import TYPE_CHECKING

from wmbus.gateway.demo.meters import METERS, DemoMeter

if TYPE_CHECKING:
    from dongles.emulators import Emulator

FIRST_GAP_S = 0.08
RETRY_S = 0.25
OTHER_MODES = ("T1", "C1", "S1", *(f"N1{channel}" for channel in "abcdef"))


def play(emulator: "Emulator", stop: threading.Event) -> None:
    """Send until `stop` is set. Whoever tunes the stick hears every meter at once."""
    due: dict[DemoMeter, float] = {}
    while not stop.is_set():
        now = time.monotonic()
        due = due or {meter: now + index * FIRST_GAP_S for index, meter in enumerate(METERS)}
        meter = min(due, key=due.__getitem__)
        if stop.wait(due[meter] - now):
            return
        if _send(emulator, meter):
            due[meter] = time.monotonic() + meter.interval_s
        else:
            due.clear()
            stop.wait(RETRY_S)


def _send(emulator: "Emulator", meter: DemoMeter) -> bool:
    """Unlike a real meter, it follows the stick to any mode: a silent demo would only puzzle."""
    return all(
        any(emulator.hear(frame, each, rssi_dbm=rssi_dbm) for each in (mode, *OTHER_MODES))
        for frame, mode, rssi_dbm in meter.heard(datetime.datetime.now(datetime.UTC))
    )
