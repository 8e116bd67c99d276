import datetime

import wmbus
from tests.support.frames import METER, VOLUME, frame
from wmbus.transport.fragments import MAX_UNFINISHED, MAX_WAITING_FRAMES

START = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)


def fragments(address=METER, **options):
    return wmbus.build_frames(address, VOLUME, fragment_size=4, **options)


def states(frames, decoder=None):
    decoder = decoder or wmbus.Decoder()
    return [decoder.decode(data).state for data in frames]


def test_a_repeated_fragment_is_skipped():
    first, second, third = fragments()
    assert states([first, second, second, third]) == ["waiting", "waiting", "duplicate", "ok"]


def test_a_gap_drops_the_message_and_the_next_one_reads():
    first, second, third = fragments()
    assert states([first, third, second, third, first, second, third]) == ["waiting"] * 6 + ["ok"]


def test_two_meters_may_interleave():
    pairs = zip(fragments(), fragments(wmbus.Address("87654321", "KAM")), strict=True)
    assert states([data for pair in pairs for data in pair])[-2:] == ["ok", "ok"]


def test_two_buses_may_use_one_primary_address():
    decoder = wmbus.Decoder()
    for data in fragments(framing="wired"):
        last = [decoder.decode(data, radio=wmbus.Radio(bus)).state for bus in ("one", "two")]
    assert last == ["ok", "ok"]


def test_a_receiver_that_lags_spoils_nothing_for_another():
    first, second, third = fragments()
    decoder = wmbus.Decoder()
    for receiver, data in (("near", first), ("near", second), ("far", first), ("near", third)):
        telegram = decoder.decode(data, radio=wmbus.Radio(receiver))
    assert telegram.state == "ok"


def test_a_wrong_total_length_is_damage():
    first, second, third = fragments()
    assert states([first, second, frame(third[10:], "2F")])[-1] == "damaged"


def test_old_fragments_are_forgotten():
    for pause, state in ((100, "ok"), (130, "waiting")):
        decoder = wmbus.Decoder()
        for index, data in enumerate(fragments()):
            telegram = decoder.decode(data, time=START + datetime.timedelta(seconds=index * pause))
        assert telegram.state == state


def test_only_so_many_messages_wait():
    first, second, third = fragments()
    for others, state in ((MAX_UNFINISHED - 1, "ok"), (MAX_UNFINISHED, "waiting")):
        flood = [fragments(wmbus.Address(f"{n:08}", "ABC"))[0] for n in range(others)]
        assert states([first, *flood, second, third])[-1] == state


def test_only_so_many_fragments_wait_however_little_they_carry():
    first, second, third = fragments()
    for others, state in (
        (MAX_WAITING_FRAMES // 250, "ok"),
        (MAX_WAITING_FRAMES // 240, "waiting"),
    ):
        flood = [
            frame("9002", bytes([number, 0x40]), address=sender.to_bytes(8))
            for sender in range(others)
            for number in range(1, 251)
        ]
        assert states([first, *flood, second, third])[-1] == state


def test_an_endless_message_is_refused():
    endless = [frame("9002", bytes([number, 0x40]), bytes(200)) for number in range(1, 100)]
    assert states(endless).count("damaged") == 1
