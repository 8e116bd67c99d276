"""Holding back a telegram whose counter jumps, until the meter's next one agrees with it.

Without authentication, one bit error that a CRC misses can put years of consumption into a
dashboard's statistics. A jump that is real costs only the wait for the next telegram.
"""

from decimal import Decimal
from functools import lru_cache
from itertools import pairwise

import msgspec

from wmbus.meters.names import describe
from wmbus.telegram import Readings

# What a large house could use in an hour. A larger meter teaches us its own pace.
USE_PER_HOUR = {
    "m3": 20,
    "ft3": 700,
    "gal": 5000,
    "kg": 20_000,
    "kWh": 200,
    "kvarh": 200,
    "kVAh": 200,
    "MJ": 1000,
    "Mcal": 200,
    "units": 50,
}
HEADROOM = 4
MOST_HELD = 4
MOST_COUNTERS = 200


class Sample(msgspec.Struct, array_like=True):
    """A telegram, with its counters. Floats will do: they are only compared."""

    time: float
    counters: dict[str, float]
    json: str
    jumped: list[str] = []


class Counter(msgspec.Struct, array_like=True):
    time: float
    value: float
    per_hour: float

    def reach(self, seconds: float) -> float:
        return self.per_hour * max(1, abs(seconds) / 3600)

    def fits(self, time: float, value: float) -> bool:
        # A telegram that a remote receiver delivers late may well show less.
        step = value - self.value if time >= self.time else self.value - value
        return 0 <= step <= self.reach(time - self.time)


def counters_of(readings: Readings) -> dict[str, float]:
    return {
        name: float(value)
        for name, value in readings.items()
        if _usual_use(name) and isinstance(value, Decimal | int)
    }


@lru_cache(maxsize=1024)
def _usual_use(name: str) -> int:
    meaning = describe(name)
    return USE_PER_HOUR.get(meaning.unit or "", 0) if meaning.counter else 0


class Guard(msgspec.Struct, array_like=True):
    """One meter's accepted counters, and its telegrams that wait for a second opinion."""

    counters: dict[str, Counter] = {}
    held: list[Sample] = []

    def admit(self, sample: Sample, *, trusted: bool) -> list[Sample]:
        """What may be published now, oldest first. If the sample is not, see its `jumped`."""
        if not self.held and (trusted or not self._misfits(sample)):
            self._accept(sample)
            return [sample]
        if any((held.time, held.counters) == (sample.time, sample.counters) for held in self.held):
            return []  # Delivered twice, which is no second opinion.
        related = [held for held in self.held if any(n in sample.counters for n in held.jumped)]
        admitted = self._confirmed(related, sample)
        agreed = {name for held in admitted for name in held.jumped}
        for held in admitted:
            self._accept(held)
        if not trusted:
            sample.jumped = [name for name in self._misfits(sample) if name not in agreed]
        if admitted or not sample.jumped:
            self.held = [held for held in self.held if held not in related]
        if sample.jumped:
            self.held = [*self.held, sample][-MOST_HELD:]
            return admitted
        self._accept(sample)
        return [*admitted, sample]

    def _misfits(self, sample: Sample) -> list[str]:
        return [
            name
            for name, value in sample.counters.items()
            if name in self.counters and not self.counters[name].fits(sample.time, value)
        ]

    def _confirmed(self, related: list[Sample], sample: Sample) -> list[Sample]:
        """A second telegram confirms a step, and a third one a steady climb."""
        if not related:
            return []
        names = [name for name in related[-1].jumped if name in sample.counters]
        run = [*related[-2:], sample]
        if len(run) == 3 and all(self._climbs(name, run) for name in names):
            for name in names:
                self._learn_pace(name, run)
            return run[:-1]
        return related[-1:] if all(self._agree(name, *run[-2:]) for name in names) else []

    def _agree(self, name: str, held: Sample, sample: Sample) -> bool:
        counter, value = self.counters[name], sample.counters[name]
        distance = abs(value - held.counters[name])
        near = distance <= counter.reach(sample.time - held.time)
        return near and distance < abs(value - counter.value)

    def _climbs(self, name: str, run: list[Sample]) -> bool:
        values = [sample.counters.get(name) for sample in run]
        return all(a is not None and b is not None and a <= b for a, b in pairwise(values)) and (
            run[0].counters[name] > self.counters[name].value
        )

    def _learn_pace(self, name: str, run: list[Sample]) -> None:
        """From the smaller step, so that one true jump does not open the door to false ones."""
        pace = min(
            (b.counters[name] - a.counters[name]) / max(1, (b.time - a.time) / 3600)
            for a, b in pairwise(run)
        )
        counter = self.counters[name]
        counter.per_hour = max(counter.per_hour, HEADROOM * pace)

    def _accept(self, sample: Sample) -> None:
        for name, value in sample.counters.items():
            counter = self.counters.get(name)
            if counter is None and len(self.counters) < MOST_COUNTERS:
                self.counters[name] = Counter(sample.time, value, _usual_use(name))
            elif counter and (sample.time >= counter.time or name in sample.jumped):
                counter.time, counter.value = sample.time, value
