"""The meters heard since the start, within a bound that neighbours cannot push ours out of."""

from collections import OrderedDict
from collections.abc import Iterator
from itertools import islice

import msgspec
from msgspec.structs import replace

from wmbus.link.address import Address
from wmbus.telegram import Telegram

MOST_OURS = 2000
MOST_OTHERS = 500
MOST_VALUES = 100
MOST_FRAMES = 8
REMEMBERED_GAPS = 9
SHORTEST_GAP_S = 1


class HeardMeter(msgspec.Struct):
    """What is known of one meter."""

    address: Address
    last: Telegram
    ours: bool
    last_read: Telegram | None = None
    """The latest telegram that had readings."""
    telegrams: int = 0
    gaps_s: tuple[float, ...] = ()

    @property
    def rssi_dbm(self) -> float | None:
        return self.last.radio.rssi_dbm if self.last.radio else None

    @property
    def interval_s(self) -> float | None:
        """The usual time between its telegrams. A missed one does not move the median."""
        return sorted(self.gaps_s)[(len(self.gaps_s) - 1) // 2] if self.gaps_s else None


class HeardMeters:
    """Ours come first. When a group is full, the meter heard longest ago makes room.

    Anyone can send one of our ids with other versions, so ours make room only for readings.
    """

    def __init__(self) -> None:
        self._ours: OrderedDict[bytes, HeardMeter] = OrderedDict()
        self._others: OrderedDict[bytes, HeardMeter] = OrderedDict()

    def __len__(self) -> int:
        return len(self._ours) + len(self._others)

    def __iter__(self) -> Iterator[HeardMeter]:
        return iter([*self._ours.values(), *self._others.values()])

    def add(self, telegram: Telegram, *, ours: bool) -> HeardMeter | None:
        """Note a telegram. A damaged one is left out, as its address may be noise."""
        address = telegram.address
        if address is None or telegram.state == "damaged":
            return None
        telegram = slim(telegram)
        meter = self._ours.pop(address.raw, None) or self._others.pop(address.raw, None)
        if meter is None:
            meter = HeardMeter(address, telegram, ours)
        elif telegram.time and meter.last.time:
            gap = (telegram.time - meter.last.time).total_seconds()
            if gap >= SHORTEST_GAP_S:
                meter.gaps_s = (*meter.gaps_s, gap)[-REMEMBERED_GAPS:]
        meter.last, meter.ours = telegram, ours
        meter.telegrams += 1
        if telegram.readings:
            meter.last_read = telegram
        is_welcome = ours and (len(self._ours) < MOST_OURS or bool(telegram.readings))
        group, most = (self._ours, MOST_OURS) if is_welcome else (self._others, MOST_OTHERS)
        group[address.raw] = meter
        if len(group) > most:
            group.popitem(last=False)
        return meter

    def add_repeat(self, telegram: Telegram) -> None:
        """A repeater marks its copies, so the very same bytes later on are the meter's own."""
        raw = telegram.address.raw if telegram.address else b""
        meter = self._ours.get(raw) or self._others.get(raw)
        if not (
            meter and telegram.time and meter.last.time and telegram.radio and meter.last.radio
        ):
            return
        if (
            (telegram.frame, telegram.state) == (meter.last.frame, meter.last.state)
            and telegram.radio.receiver == meter.last.radio.receiver
            and (telegram.time - meter.last.time).total_seconds() >= SHORTEST_GAP_S
        ):
            self.add(telegram, ours=meter.ours)


def slim(telegram: Telegram) -> Telegram:
    """The telegram, or the gist of a huge one: a message of 16 kB can take over a megabyte."""
    values = max(len(telegram.records), len(telegram.history))
    if values <= MOST_VALUES and len(telegram.frames) <= MOST_FRAMES:
        return telegram
    readings = dict(islice(telegram.readings.items(), MOST_VALUES))
    gist = replace(telegram, readings=readings, records=[], history=[], layers=None)
    return replace(gist, frames=telegram.frames[-1:], payload=None, manufacturer_data=None)
