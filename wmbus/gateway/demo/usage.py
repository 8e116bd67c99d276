"""What a household uses, as a function of time alone: all runs of the demo agree."""

import datetime
import math
import random
import time
from functools import lru_cache

import msgspec

# The demo's meters keep standard time all year, as most real ones do.
ZONE = datetime.timezone(datetime.timedelta(seconds=-time.timezone))
INSTALLED = datetime.datetime(2020, 1, 1, tzinfo=ZONE)
DAY_S = 86_400
YEAR_DAYS = 365.25
COLDEST_DAY = 20

# The weight of each hour of the day, from midnight on.
WASHING = (1, 0, 0, 0, 0, 2, 14, 22, 12, 5, 4, 5, 8, 6, 3, 3, 4, 7, 12, 15, 11, 9, 7, 3)
APPLIANCES = (3, 2, 2, 2, 2, 3, 6, 9, 6, 4, 4, 6, 9, 6, 4, 4, 6, 10, 14, 15, 12, 10, 7, 4)
HEATING = (3, 3, 3, 3, 4, 9, 13, 12, 9, 7, 6, 5, 5, 5, 5, 6, 8, 10, 11, 11, 10, 8, 5, 3)


class Usage(msgspec.Struct, frozen=True):
    """A counter that only rises: by the hour of the day, by the season, and a little by chance."""

    per_day: float
    hours: tuple[int, ...]
    winter: float
    """How far a winter's day lies above the mean, as a share of it. Below 0.9."""

    def total(self, when: datetime.datetime) -> float:
        day, second = divmod(max((when - INSTALLED).total_seconds(), 0), DAY_S)
        hour, part = divmod(second / 3600, 1)
        before, hourly = _day(self, int(day))
        return before + sum(hourly[: int(hour)]) + hourly[int(hour)] * part

    def per_hour(self, when: datetime.datetime) -> float:
        return (self.total(when) - self.total(when - datetime.timedelta(minutes=5))) * 12


def coldness(when: datetime.datetime) -> float:
    """1 in the depth of winter, -1 in high summer."""
    return math.cos(_season((when - INSTALLED).total_seconds() / DAY_S))


def _season(day: float) -> float:
    return math.tau * (day - COLDEST_DAY) / YEAR_DAYS


@lru_cache(maxsize=64)
def _day(usage: Usage, day: int) -> tuple[float, list[float]]:
    """The total before this day, and what each of its hours adds."""
    chance = random.Random(f"{usage.per_day} hours {day}")
    weights = [weight * chance.uniform(0.5, 1.5) for weight in usage.hours]
    before = _total_before(usage, day)
    scale = (_total_before(usage, day + 1) - before) / sum(weights)
    return before, [weight * scale for weight in weights]


def _total_before(usage: Usage, day: int) -> float:
    swing = (math.sin(_season(day)) - math.sin(_season(0))) * YEAR_DAYS / math.tau
    # Chance moves less than the day itself adds, so no day comes out negative.
    daily = 1 + usage.winter * math.cos(_season(day))
    chance = random.Random(f"{usage.per_day} day {day}").uniform(0, 0.4) * daily
    return usage.per_day * (day + usage.winter * swing + chance)
