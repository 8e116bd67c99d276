"""What the demo's meters would have sent before the start, so that its charts have a past."""

import datetime
from collections.abc import Iterator

from wmbus.decoder import Decoder
from wmbus.gateway.demo import METERS, DemoMeter, demo_keys
from wmbus.gateway.store.archive import period_start
from wmbus.gateway.store.consumption import boundaries
from wmbus.link.address import Address
from wmbus.telegram import Radio, Telegram

DAY = datetime.timedelta(days=1)
LENGTH = 400 * DAY
DETAILED = ((DAY, DAY / 96), (31 * DAY, DAY / 24))
"""How far back there is a telegram how often. Before that, there is one each midnight."""


def demo_meter(address: Address) -> DemoMeter | None:
    return next((meter for meter in METERS if meter.address == address and meter.name), None)


def invent(
    meter: DemoMeter, until: datetime.datetime, zone: datetime.tzinfo | None
) -> Iterator[Telegram]:
    """Oldest first, and by a decoder of its own: to the live one these would be replays."""
    decoder = Decoder(demo_keys())
    times = set(boundaries("day", until - LENGTH, until, zone))
    hour = period_start(until, "hour", zone)
    for span, step in DETAILED:
        times.update(hour - step * count for count in range(-4, span // step))
    for time in sorted(time for time in times if time < until):
        for frame, mode, rssi_dbm in meter.heard(time):
            yield decoder.decode(frame, "stripped", time=time, radio=Radio("demo", mode, rssi_dbm))
