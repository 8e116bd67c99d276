import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wmbus
from tests.support.frames import KEY, METER, VOLUME
from tests.support.vectors import outside_case

NOON = datetime.datetime(2026, 3, 1, 12, tzinfo=datetime.UTC)
GAS_METER = wmbus.Address("12345678", "ELS", 0x33, 3)
GAS_RECORDS = ["0C1427048502", "046D32371F15", "02FD170000"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("N.2.1", {"security_mode": 5, "access_number": 0x2A}),
        ("N.2.2", {"access_number": 0x2A, "primary_address": 0xFD}),
        ("N.2.3", {"security_mode": 7, "access_number": 0x75, "counter": 2739}),
        ("N.2.6", {"security_mode": 10, "access_number": 0x75, "counter": 2739}),
    ],
)
def test_builds_the_annexs_own_frames(name, options):
    case = outside_case("oms-annex-n", name)
    frames = wmbus.build_frames(
        GAS_METER, GAS_RECORDS, key=case["key"], framing=case["framing"], **options
    )
    assert [data.hex().upper() for data in frames] == case["frames"]


@pytest.mark.parametrize("framing", ["A", "B", "stripped", "wired"])
@pytest.mark.parametrize("mode", [0, 2, 3, 5, 7, 8, 9, "P2", 10])
@settings(max_examples=20)
@given(
    values=st.lists(st.integers(0, 2**31 - 1), min_size=1, max_size=35),
    keys=st.lists(st.binary(min_size=16, max_size=16), min_size=2, max_size=2),
    counter=st.integers(0, 2**32 - 1),
    access_number=st.integers(0, 255),
    fragment_size=st.integers(8, 208),
    tail=st.sampled_from(["", "025A1001"]),
)
def test_round_trip(framing, mode, values, keys, tail, **options):
    key, new_key = (None if mode == 0 else key[: 8 if mode in (2, 3) else 16] for key in keys)
    records = [b"\x04\x03" + value.to_bytes(4, "little") for value in values]
    options |= {"security_mode": 9, "p2": True} if mode == "P2" else {"security_mode": mode}
    frames = wmbus.build_frames(
        METER, records, key=key, framing=framing, time=NOON, clear_records=tail, **options
    )

    def read(frames, key):
        decoder = wmbus.Decoder(key)
        telegram = [decoder.decode(data, framing, time=NOON) for data in frames][-1]
        assert telegram.state == "ok", telegram.problem
        assert [record.value * 1000 for record in telegram.records[: len(values)]] == values
        assert len(telegram.records) == len(values) + bool(tail)
        return telegram

    telegram = read(frames, key)
    assert wmbus.encode(telegram, key) == wmbus.encode(telegram) == frames
    read(wmbus.encode(telegram, new_key), new_key)


@pytest.mark.parametrize("mode", [5, 7, 8, 9, 10])
def test_a_long_message_is_cut_into_fragments(mode):
    frames = wmbus.build_frames(
        METER, [VOLUME] * 200, security_mode=mode, key=KEY, counter=1, framing="B"
    )
    decoder = wmbus.Decoder(KEY)
    assert [len(decoder.decode(data).records) for data in frames] == [0] * 5 + [200]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"security_mode": 5}, "needs a key"),
        ({"key": KEY}, "in the clear"),
        ({"security_mode": 7, "key": KEY}, "needs a counter"),
        ({"security_mode": 13, "key": KEY}, "cannot build"),
        ({"security_mode": 2, "key": KEY}, "16 hex digits"),
        ({"access_number": 256}, "0 to 255"),
        ({"framing": "C"}, "unknown framing"),
        ({"clear_records": bytes(20_000)}, "at most"),
    ],
)
def test_wrong_use_says_what_is_wrong(options, words):
    with pytest.raises(wmbus.UsageError, match=words):
        wmbus.build_frames(METER, VOLUME, **options)
