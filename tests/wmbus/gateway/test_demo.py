import datetime
import itertools

import pytest

import wmbus
from wmbus.gateway.demo import METERS, demo_keys
from wmbus.gateway.demo.meters import GAS, HEAT, RADIATOR, WATER
from wmbus.gateway.demo.usage import ZONE

START = datetime.datetime(2025, 1, 1, tzinfo=ZONE)
HOUR, DAY = datetime.timedelta(hours=1), datetime.timedelta(days=1)


@pytest.mark.parametrize("meter", METERS[:5], ids=lambda meter: meter.name)
def test_a_year_of_telegrams_reads_without_a_replay(meter):
    decoder = wmbus.Decoder(demo_keys())
    for step in range(100):
        (frame,) = meter.frames(START + step * 91 * HOUR)
        telegram = decoder.decode(frame)
        assert (telegram.state, telegram.name) == ("ok", meter.name)
        assert telegram.readings


@pytest.mark.parametrize("usage", [WATER, HEAT, RADIATOR])
def test_counters_never_run_backward(usage):
    totals = [usage.total(START + step * 5 * HOUR) for step in range(2000)]
    assert all(later >= earlier - 1e-9 for earlier, later in itertools.pairwise(totals))


def test_use_follows_the_season_and_the_day():
    def used(usage, start, length):
        return usage.total(start + length) - usage.total(start)

    assert used(GAS, START, 30 * DAY) > 4 * used(GAS, START + 185 * DAY, 30 * DAY)
    assert used(WATER, START + 6 * HOUR, 3 * HOUR) > 5 * used(WATER, START, 5 * HOUR)


def test_the_billing_value_is_what_the_meter_read_then():
    decoder, gas = wmbus.Decoder(demo_keys()), METERS[2]
    then, later = (decoder.decode(*gas.frames(when)) for when in (START, START + 99 * DAY))
    assert later.history == [
        {"storage": 1, "time": datetime.date(2024, 12, 31), "volume_m3": then.readings["volume_m3"]}
    ]
