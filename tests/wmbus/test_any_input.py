"""What holds for any bytes, and whatever a decoder has seen before."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wmbus
from tests.support.frames import KEY, frame, mode_5
from tests.support.vectors import outside
from tools.fuzz.frames import (
    NOW,
    RECORDS,
    depends_on_the_past,
    dlms_seeds,
    key_rings,
    layer_seeds,
    script,
)
from tools.fuzz.promises import check_telegram, check_views
from wmbus.keys.ring import Key, Meter
from wmbus.link.framing import FRAMINGS
from wmbus.meters.reader import RecordReader

# A header whose value is of the right size more often than chance would have it.
record = st.builds(
    lambda coding, function, extensions, vib, value: (
        bytes([coding | function << 4 | 0x80 * bool(extensions), *extensions, *vib])
        + value[: (0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4, 8, 6, 0)[coding]]
    ),
    st.integers(0, 15),
    st.sampled_from([0, 0, 0, 1, 3, 4]),
    st.lists(st.integers(0, 0x7F), max_size=1),
    st.tuples(st.integers(0, 0x7F))
    | st.tuples(st.sampled_from(b"\xfb\xfd\x93\x86"), st.integers(0, 0x7F)),
    st.binary(min_size=8, max_size=8),
)
records = st.lists(record, max_size=12).map(b"".join)
frames = st.one_of(
    records.map(lambda data: frame("78", data)),
    records.map(mode_5),
    st.builds(frame, st.binary(max_size=245), control=st.integers(0, 255)),
    st.builds(frame, st.sampled_from(["7A", "8C0000", "9002", "79", "00"]), st.binary(max_size=99)),
)


def decoder():
    return wmbus.Decoder(wmbus.KeyRing([Meter("*", (Key(KEY),), min_security="none")]))


@settings(max_examples=400)
@given(st.binary(max_size=1100) | frames, st.sampled_from(FRAMINGS) | st.just("stripped"))
def test_any_bytes_give_a_telegram_that_can_be_shown(data, framing):
    telegram = decoder().decode(data, framing, time=NOW)
    check_telegram(telegram)
    check_views(telegram)


@given(st.lists(frames, min_size=2, max_size=8))
def test_earlier_frames_change_nothing(sequence):
    used = decoder()
    for data in sequence * 2:
        telegram = used.decode(data, "stripped")
        if not depends_on_the_past(telegram):
            assert telegram.to_json() == decoder().decode(data, "stripped").to_json()


def test_decoding_a_single_frame_remembers_nothing_at_all():
    for seed in [*layer_seeds(), *dlms_seeds()]:
        for data, framing in script(seed[1:], NOW):
            keys = key_rings()[seed[0] & 7]
            fresh = wmbus.Decoder(keys).decode(data, framing, time=NOW)
            assert (
                wmbus.decode(data, keys=keys, framing=framing, time=NOW).to_json()
                == fresh.to_json()
            )


def stored_value(rng):
    """A date, spacing, age or profile of a few storages, often at the end of its range."""
    storage = rng.choice(["0{}", "4{}", "8{}04", "C{}04", "8{}05"])
    edgy = bytes(rng.choice([0, 1, 0x7F, 0x80, 0xFF, *rng.randbytes(3)]) for _ in range(8)).hex()
    coding, size = rng.choice([(1, 1), (2, 2), (3, 3), (4, 4), (5, 4), (6, 6), (7, 8)])
    vif = rng.choice(
        ["13", "6C", "6D", "74", "77", *(f"FD{code:02X}" for code in range(0x24, 0x2A))]
    )
    profile = rng.choice(["931F", "931E", "9313"]) + "0A" + rng.randbytes(1).hex()
    return rng.choice(
        [
            storage.format(coding) + vif + edgy[: 2 * size],
            storage.format(2) + "6C" + rng.choice(["3F2C", "0101", "FFCC", "1D02"]),
            storage.format(4) + "6D" + rng.choice(["32371F15", "3B77FFFC", "00200101"]),
            storage.format("D") + "6DE6" + edgy[:12],
            storage.format("D") + profile + rng.choice(["01", "FA", "FD", "FE", "00"]) + edgy,
        ]
    )


def test_history_survives_the_ends_of_the_calendar():
    rng, used, entries = random.Random(1), decoder(), 0
    for _ in range(1000):
        data = frame("78", *(stored_value(rng) for _ in range(rng.randint(2, 7))))
        telegram = used.decode(data, "stripped", time=rng.choice([NOW, None]))
        check_telegram(telegram)
        entries += sum("time" in entry for entry in telegram.history)
    assert entries > 200


def read(reader, address, data):
    telegram = wmbus.Telegram(address=address, time=NOW)
    return reader.read(telegram, data), telegram.to_json()


def assert_layout_is_not_misapplied(address, data, mutants):
    used = RecordReader()
    for mutant in mutants:
        read(used, address, data)
        assert read(used, address, mutant) == read(RecordReader(), address, mutant), mutant.hex()


def with_byte(data, at, byte):
    return data[:at] + bytes([byte]) + data[at + 1 :]


@pytest.mark.parametrize("data", [*RECORDS, "0413 01000000 2F2F FFFF", "0D6D E5 0102030420 3F 00"])
def test_no_flipped_bit_slips_past_a_remembered_layout(data):
    data = bytes.fromhex(data)
    flips = [with_byte(data, at, byte ^ 1 << n) for at, byte in enumerate(data) for n in range(8)]
    assert_layout_is_not_misapplied(wmbus.Address("12345678", "ELS", 1, 7), data, flips)


@pytest.mark.parametrize("name", ["oms-annex-n", "wired-meters", "real-meters"])
def test_a_real_layout_is_not_applied_to_other_data_of_its_length(name):
    rng, tried = random.Random(name), 0
    for case in outside(name):
        telegram = wmbus.decode(case["frames"][-1], case["key"], framing=case["framing"])
        if telegram.records and (data := telegram.payload):
            values = (0x00, 0x0D, 0x0F, 0x2F, 0x80, 0xFF, *rng.randbytes(3))
            mutants = [with_byte(data, rng.randrange(len(data)), value) for value in values]
            assert_layout_is_not_misapplied(telegram.address, data, mutants)
            tried += 1
    assert tried > 10


def test_a_shared_layout_is_not_applied_to_another_kind_of_meter():
    used, data = RecordReader(), bytes.fromhex("0406E8030000 041301000000 02FD170100")
    for maker in ("ELS", "KAM", "QDS"):
        for device_type in range(0x40):
            address = wmbus.Address("12345678", maker, 0x1B, device_type)
            assert read(used, address, data) == read(RecordReader(), address, data)
