import asyncio
import json

import pytest

from dongles import DongleError, Frame
from tests.support.stores import (
    WATER,
    Rig,
    authentic,
    in_loop,
    minutes,
    mosquitto,
    stored_volumes,
    until,
    water,
)
from tools.mosquitto import Subscriber
from wmbus import Address, Radio, UsageError
from wmbus.gateway.mqtt.receiver import MqttReceiver
from wmbus.gateway.mqtt.settings import MqttSettings
from wmbus.gateway.mqtt.topics import bucket_of

(FRAME,) = water(1)


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as broker:
        yield broker


async def opened(url, store=None):
    receiver = MqttReceiver(url, MqttSettings(), store)
    await receiver.open()
    return receiver


async def read(receiver, count):
    frames = []
    async with asyncio.timeout(30):
        while len(frames) < count:
            frames += [event for event in await receiver.read() if isinstance(event, Frame)]
    return frames


async def forward(broker, *frames):
    async with Rig(url=broker.url, name="roof", forward=True) as site:
        for frame in frames:
            site.mqtt.forward(frame, "stripped", minutes(7), Radio("stick", "C1", -88.5))


@in_loop
async def test_a_forwarded_frame_arrives_with_all_that_was_known_of_it(broker):
    receiver = await opened(broker.url)
    await forward(broker, FRAME)
    assert await read(receiver, 1) == [
        Frame(FRAME, "stripped", "C1", -88.5, minutes(7), "roof:stick")
    ]
    await receiver.close()


@in_loop
async def test_shares_part_the_meters_between_them(broker):
    frames = [water(1, Address(f"{n:08}", "ABC", 1, 7))[0] for n in range(60)]
    shares = [[f for f in frames if bucket_of(f) % 3 == k] for k in range(3)]
    receivers = [await opened(f"{broker.url}?share={k}/3") for k in (1, 2, 3)]
    await forward(broker, *frames)
    with Subscriber(broker.port, "none") as bridge:
        for frame in frames:
            bridge.publish("wmbus/esp/telegram", frame.hex())
    for receiver, share in zip(receivers, shares, strict=True):
        assert [frame.data for frame in await read(receiver, 2 * len(share))] == share * 2
        await receiver.close()
    assert min(map(len, shares)) > 10


def test_all_frames_of_a_meter_are_in_one_bucket():
    frames = [f for framing in ("A", "B", "stripped", "wired") for f in water(1, framing=framing)]
    frames += authentic(1, counter=1, fragment_size=16)
    assert {bucket_of(frame) for frame in frames} == {0xD2}  # Gateways of all releases must agree.


@in_loop
async def test_the_bridges_topics_are_read_but_nothing_retained_or_decoded(broker):
    with Subscriber(broker.port, "none") as bridge:
        bridge.publish("wmbus/old/telegram", water(9)[0].hex(), retain=True)
        receiver = await opened(broker.url)
        own = await opened(f"{broker.url}/my/+/frames/#")
        bridge.publish(f"wmbus/{WATER.id}", json.dumps({"frame": water(8)[0].hex()}))
        for junk in (b"online", b'{"time": 1}', b"[" * 5000, bytes(70_000)):
            bridge.publish("wmbus/esp/telegram", junk)
        bridge.publish("wmbus/esp/telegram", FRAME.hex())
        bridge.publish(
            "esp/wmbus/raw", json.dumps({"mode": "T", "rssi": -71, "frame": FRAME.hex()})
        )
        bridge.publish(
            "home/esp/wmbus/raw/12345678", f"T1;1;1;1970-01-01 00:00:09.00Z;-72;;;0x{FRAME.hex()}"
        )
        bridge.publish("my/esp/frames", FRAME)
    frames = await read(receiver, 3) + await read(own, 1)
    assert [(frame.data, frame.rssi_dbm, frame.time) for frame in frames] == [
        (FRAME, rssi, None) for rssi in (None, -71, -72, None)
    ]
    assert frames[0].receiver == "wmbus/esp/telegram"
    await receiver.close()
    await own.close()


@in_loop
async def test_the_broker_keeps_a_frame_until_it_is_stored(tmp_path, broker, monkeypatch):
    db = tmp_path / "meters.db"
    async with Rig(db) as rig:
        await (await opened(broker.url, rig.store)).close()
        await forward(broker, *water(1), *water(2))
        for disk_works, expected in ((False, [1, 2]), (True, [1, 2]), (True, [2])):
            receiver = await opened(broker.url, rig.store)
            frames = await read(receiver, len(expected))
            assert [frame.data for frame in frames] == [water(m3)[0] for m3 in expected]
            with monkeypatch.context() as patch:
                if not disk_works:
                    patch.setattr("wmbus.gateway.store.output.write_batch", fail)
                rig.hear([frames[0].data], frames[0].time)
                receiver.handled(frames[0])
                await receiver.close()
            await until(lambda: not rig.store.problem)
    assert stored_volumes(db) == [1, 2]


@in_loop
async def test_a_long_backlog_stays_on_the_broker_while_the_disk_is_full(
    tmp_path, broker, monkeypatch
):
    for limit in ("MOST_UNREAD", "MOST_UNSTORED", "EVENTS_PER_READ"):
        monkeypatch.setattr(f"wmbus.gateway.mqtt.receiver.{limit}", 10)

    async def decode_all():
        while len(heard) < 200:
            for frame in await receiver.read():
                heard.append(rig.hear([frame.data], frame.time))
                receiver.handled(frame)

    db, heard = tmp_path / "meters.db", []
    async with Rig(db) as rig:
        await (await opened(broker.url, rig.store)).close()
        await forward(broker, *(water(n)[0] for n in range(200)))
        with monkeypatch.context() as patch:
            patch.setattr("wmbus.gateway.store.output.write_batch", fail)
            receiver = await opened(broker.url, rig.store)
            decoding = asyncio.create_task(decode_all())
            await until(lambda: rig.store.problem)
            assert len(heard) < 20
        await asyncio.wait_for(decoding, 60)
        await receiver.close()
    assert stored_volumes(db) == list(range(200))


def fail(*_):
    raise OSError(28, "No space left on device")


@in_loop
async def test_a_lost_broker_is_an_error_and_the_receiver_can_be_opened_again(broker):
    receiver = await opened(broker.url)
    broker.stop()
    with pytest.raises(DongleError, match="lost the connection"):
        await receiver.read()
    with pytest.raises(DongleError, match="cannot reach"):
        await receiver.open()
    broker.start()
    await forward(broker, FRAME)
    await receiver.open()
    assert (await read(receiver, 1))[0].data == FRAME
    await receiver.close()


@pytest.mark.parametrize("rest", ["?share=0/2", "?share=3/2", "?share=1/999", "?x", "/a#", "/#/a"])
def test_a_wrong_share_or_topic_is_refused(rest):
    with pytest.raises(UsageError):
        MqttReceiver(f"mqtt://host{rest}", MqttSettings())


def test_the_name_has_no_password():
    receiver = MqttReceiver("mqtt://pi:s3cret@host/a/#?share=1/2", MqttSettings())
    assert receiver.name == "mqtt://host:1883/a/#?share=1/2"
