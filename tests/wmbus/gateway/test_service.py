"""The gateway's rules, with frames from a scripted receiver."""

import asyncio
import datetime
import logging

import pytest

import wmbus
from dongles import Frame, Notice, Receiver
from tests.support.listening import KEY, water_frame
from wmbus.gateway import heard, repeats, reports
from wmbus.gateway.keyring import LiveKeys
from wmbus.gateway.output import Output
from wmbus.gateway.selection import Selection
from wmbus.gateway.service import Gateway
from wmbus.gateway.sources import ReceiverSource
from wmbus.keys.ring import as_key_ring

START = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)


def at(second, frame, framing="stripped"):
    return Frame(frame, framing, "T1", -70, START + datetime.timedelta(seconds=second))


class Script(Receiver):
    name, modes = "script", ("T1",)

    def __init__(self, events, until):
        self._events, self._until = list(events), until

    async def open(self):
        pass

    async def close(self):
        pass

    async def read(self):
        events, self._events = self._events, []
        if events:
            return events
        while not self._until():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        raise EOFError


class Collected(Output):
    def __init__(self):
        self.telegrams, self.ours = [], []

    async def start(self):
        pass

    def put(self, telegram, *, ours):
        self.telegrams.append(telegram)
        self.ours.append(ours)

    async def stop(self):
        pass


class Broken(Collected):
    def put(self, telegram, *, ours):
        raise RuntimeError("broken")


def run(events, keys=None, meters=(), before=(), until=lambda: True):
    async def main():
        live = LiveKeys(as_key_ring(keys))
        async with Gateway(live, Selection(meters)) as gateway:
            for output in (*before, Collected()):
                await gateway.add_output(output)
            gateway.sources.append(ReceiverSource(Script(events, until), wmbus.Decoder(live.ring)))
            await asyncio.wait_for(gateway.run(), 60)
        return gateway, gateway.outputs[-1]

    return asyncio.run(main())


def test_the_same_bytes_come_out_again_later_however_often_they_are_repeated():
    _, out = run(at(second, water_frame(1)) for second in range(0, 130, 10))
    assert [(t.time - START).seconds for t in out.telegrams] == [0, 30, 60, 90, 120]


def test_a_repeaters_copy_and_another_framing_are_the_same_telegram():
    frame = water_frame(1, security_mode=5, key=KEY)
    repeated = bytearray(frame)
    repeated[13] |= 1  # the hop counter
    with_crcs = water_frame(1, security_mode=5, key=KEY, framing="A")
    _, out = run([at(0, frame), at(1, with_crcs, "A"), at(25, bytes(repeated))], KEY)
    assert len(out.telegrams) == 1


def test_an_authenticated_telegram_heard_twice_comes_out_once():
    frame = water_frame(1, security_mode=7, key=KEY, counter=5)
    _, out = run([at(0, frame), at(0, frame), at(600, frame)], KEY)
    assert [t.state for t in out.telegrams] == ["ok", "duplicate"]


def test_messages_that_share_only_their_last_fragment_both_come_out():
    def fragments(volume):
        records = [wmbus.build_record("volume", volume), wmbus.build_record("flow", 0)]
        return wmbus.build_frames(wmbus.Address("12345678", "DMO", 1, 7), records, fragment_size=11)

    assert fragments(1)[-1] == fragments(2)[-1]
    twice = [frame for frame in fragments(1) for _ in range(2)]
    _, out = run([at(0, frame) for frame in twice] + [at(15, frame) for frame in fragments(2)])
    assert [t.readings["volume_m3"] for t in out.telegrams if t.state != "waiting"] == [1, 2]


def test_what_is_remembered_is_bounded_and_neighbours_never_push_ours_out(monkeypatch):
    monkeypatch.setattr(heard, "MOST_OTHERS", 5)
    monkeypatch.setattr(repeats, "REMEMBERED", 5)
    flood = [at(1, water_frame(1, f"{number:08}")) for number in range(50)]
    gateway, out = run([at(0, water_frame(1)), *flood, flood[0]], {"12345678": None})
    assert [meter.ours for meter in gateway.meters] == [True] + [False] * 5
    assert len(out.telegrams) == 52


def test_the_interval_survives_a_missed_telegram():
    gateway, _ = run(at(second, water_frame(second)) for second in (0, 16, 32, 64, 80))
    (meter,) = gateway.meters
    assert (meter.interval_s, meter.telegrams, meter.rssi_dbm) == (16, 5, -70)


def test_a_meter_that_sends_the_same_bytes_shows_its_true_interval_and_a_repeater_does_not():
    frame = water_frame(1, security_mode=5, key=KEY)
    repeated = frame[:13] + bytes([frame[13] | 1]) + frame[14:]
    heard_at = ((0, frame), (0.01, frame), (3, repeated))
    events = [at(sent + delay, copy) for sent in range(0, 40, 8) for delay, copy in heard_at]
    gateway, out = run(events, KEY)
    (meter,) = gateway.meters
    assert (meter.interval_s, meter.telegrams, len(out.telegrams)) == (8, 5, 2)


def test_ours_is_named_or_opened_by_a_key_for_many():
    frames = [
        water_frame(1, "11111111", security_mode=5, key=KEY),
        water_frame(1, "22222222", security_mode=5, key=KEY[::-1]),
        water_frame(1, "33333333"),
        water_frame(1, "44444444"),
    ]
    _, out = run([at(0, frame) for frame in frames], {"*": KEY, "44444444": None})
    assert out.ours == [True, False, False, True]


@pytest.mark.parametrize(
    ("meters", "ids", "ours"),
    [
        ([1234], ["00001234"], True),
        (["1234*", "!12340002"], ["12340001"], True),
        (["*0002,1234???1"], ["12340001", "12340002"], True),
        (["!1234*"], ["00001234"], False),
    ],
)
def test_meters_are_chosen_by_id(meters, ids, ours):
    frames = [at(0, water_frame(1, each)) for each in ("00001234", "12340001", "12340002")]
    _, out = run(frames, meters=meters)
    assert [t.id for t in out.telegrams] == ids
    assert set(out.ours) == {ours}


def test_a_broken_output_is_reported_once_and_stops_nothing(caplog):
    _, out = run([at(0, water_frame(1)), at(1, water_frame(2))], before=[Broken()])
    assert len(out.telegrams) == 2
    assert caplog.text.count("Broken failed") == 1


def test_a_frame_that_raises_does_not_cost_the_next(caplog):
    def keys(address):
        return 1 / 0 if address.id == "12345678" else None

    _, out = run([at(0, water_frame(1)), at(1, water_frame(2, "22222222"))], keys)
    assert [t.id for t in out.telegrams] == ["22222222"]
    assert "ZeroDivisionError" in caplog.text


def test_status_and_summary_count_damage_of_both_kinds(caplog):
    locked = [water_frame(n, "22222222", security_mode=5, key=KEY) for n in (1, 2)]
    events = [at(0, frame) for frame in (water_frame(1), *locked, water_frame(3)[:-2])]
    gateway, _ = run([*events, Notice("bad CRC", "damaged")], meters=["22222222"])
    status = gateway.sources[0].status()
    assert (status.frames, status.damaged, status.frames_per_minute) == (5, 2, 5)
    assert gateway.reporter.summary().endswith("2 ours, 2 unreadable, 2 damaged")
    assert caplog.text.count("wmbus keys add 22222222") == 1


def test_reports_come_by_themselves_and_silence_is_explained_once(monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(reports, "TICK_S", 0.005)
    monkeypatch.setattr(reports, "SILENT_LATER_S", 0)
    run([at(0, water_frame(1))], meters=[87654321], until=lambda: "not heard yet" in caplog.text)
    assert "heard 1 frame from 1 meter" in caplog.text
    assert "not heard yet: 87654321" in caplog.text
    assert caplog.text.count("does not send in T1") == 1


def test_a_receiver_that_raises_does_not_stop_another(caplog):
    class Faulty(Script):
        name = "faulty"

        async def open(self):
            raise RuntimeError("broken")

    class Impatient(Collected):
        def put(self, telegram, *, ours):
            super().put(telegram, ours=ours)
            gateway.stop()

    async def main():
        async with gateway:
            await gateway.add_output(Impatient())
            await gateway.run()

    gateway = Gateway(LiveKeys(wmbus.KeyRing()), Selection())
    receivers = [Faulty([], bool), Script([at(0, water_frame(1))], bool)]
    gateway.sources += [ReceiverSource(each, wmbus.Decoder()) for each in receivers]
    asyncio.run(main())
    assert len(gateway.outputs[0].telegrams) == 1
    assert "faulty failed" in caplog.text
