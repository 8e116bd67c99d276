import wmbus
from tests.support.frames import METER, VOLUME
from wmbus.gateway.heard import MOST_OTHERS, MOST_OURS, HeardMeters


def telegram(address, records=b""):
    decoder = wmbus.Decoder()
    return [decoder.decode(data, "stripped") for data in wmbus.build_frames(address, records)][-1]


def test_only_the_gist_of_a_huge_telegram_is_remembered():
    huge = telegram(METER, VOLUME * 2000)
    kept = HeardMeters().add(huge, ours=True).last
    assert (len(kept.readings), kept.records, len(kept.frames)) == (100, [], 1)
    assert kept.readings["volume_m3"] == huge.readings["volume_m3"]
    assert len(huge.records) == 2000


def test_namesakes_without_readings_push_none_of_ours_out():
    meters = HeardMeters()
    meters.add(telegram(METER, VOLUME), ours=True)
    for number in range(MOST_OURS + MOST_OTHERS + 10):
        meters.add(telegram(wmbus.Address(METER.id, "ABC", *divmod(number, 256))), ours=True)
    assert (next(iter(meters)).address, len(meters)) == (METER, MOST_OURS + MOST_OTHERS)
