import asyncio
import datetime
import ipaddress
import json
import logging
import socket
import subprocess

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt.client import topic_matches_sub

from tests.support.programs import WMBUS, system_program, wait_until
from tests.support.stores import (
    KEY,
    WATER,
    Rig,
    authentic,
    in_loop,
    minutes,
    mosquitto,
    published_volumes,
    sql,
    until,
    volume,
    water,
)
from tools.mosquitto import Subscriber
from wmbus import Address, UsageError, build_frames, build_record
from wmbus.gateway.mqtt import connection
from wmbus.gateway.mqtt.broker import find_broker
from wmbus.gateway.mqtt.output import MqttOutput
from wmbus.gateway.mqtt.settings import MqttSettings
from wmbus.gateway.store import outbox

PASSWORD = "s3cret/#?@:word"
NEIGHBOUR = Address("87654321", "NBR", 1, 7)
CONFIG = "homeassistant/device/wmbus_abc_12345678_07/config"


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as subscriber:
        yield subscriber


def said_goodbye(subscriber, times=1):
    return until(lambda: subscriber.on("wmbus/gateway/+/status").count(b"offline") >= times)


@in_loop
async def test_our_telegrams_are_published_after_their_discovery(broker, subscriber):
    async with Rig(url=broker.url, name="cellar") as rig:
        rig.hear(water(5, NEIGHBOUR), ours=False)
        telegram = rig.hear(water(1))
    await said_goodbye(subscriber)
    status = "wmbus/gateway/cellar/status"
    assert [m.topic for m in subscriber.heard] == [status, CONFIG, "wmbus/12345678", status]
    assert subscriber.on("wmbus/12345678") == [telegram.to_json().encode()]
    assert subscriber.on(status) == [b"online", b"offline"]
    assert not any(topic_matches_sub("wmbus/+/telegram", m.topic) for m in subscriber.heard)


@in_loop
async def test_an_unreadable_telegram_does_not_displace_the_retained_readings(broker, subscriber):
    async with Rig(url=broker.url, all_meters=True, discovery=False) as rig:
        rig.hear(water(1), ours=False)
        rig.hear(authentic(2, counter=1), ours=False)
    await said_goodbye(subscriber)
    assert [json.loads(m)["state"] for m in subscriber.on("wmbus/+")] == ["ok", "no_key"]
    assert not subscriber.on("homeassistant/#")
    with Subscriber(broker.port, "wmbus/+") as late:
        assert await until(lambda: published_volumes(late)) == [1]


@in_loop
async def test_every_reading_arrives_in_order_across_outages_and_restarts(
    tmp_path, broker, subscriber
):
    db = tmp_path / "meters.db"

    def hear(rig, numbers):
        for n in numbers:
            rig.hear(water(n), minutes(n))

    async with Rig(db, broker.url) as rig:
        hear(rig, range(600))
        await until(lambda: 0 < rig.mqtt.waiting < 600 or not rig.mqtt.waiting)
        broker.stop()
        hear(rig, range(600, 1200))
    async with Rig(db, broker.url) as rig:
        hear(rig, range(1200, 1300))
        await until(lambda: rig.mqtt.problem)
        assert rig.mqtt.waiting >= 700
        broker.start()
        await until(lambda: rig.mqtt.connected)
        hear(rig, range(1300, 1400))
        await until(lambda: not rig.mqtt.waiting)
    await until(lambda: 1399 in published_volumes(subscriber))
    assert list(dict.fromkeys(published_volumes(subscriber))) == list(range(1400))
    assert sql(db, "SELECT count(*) FROM outbox") == [(0,)]


@in_loop
async def test_a_broker_that_is_back_at_the_end_gets_what_a_slow_disk_holds(
    tmp_path, broker, subscriber
):
    async def slowly(after):
        await asyncio.sleep(0.1)  # Long enough for the broker to acknowledge `online` first.
        return await load(after)

    broker.stop()
    async with Rig(tmp_path / "meters.db", broker.url) as rig:
        load, rig.store.outbox._load = rig.store.outbox._load, slowly
        rig.hear(water(1))
        await rig.store.flush()
        await until(lambda: rig.mqtt.problem)
        broker.start()
    assert rig.mqtt.waiting == 0


@pytest.mark.parametrize("with_store", [False, True])
@in_loop
async def test_a_full_queue_drops_the_oldest_and_says_so(
    tmp_path, broker, subscriber, monkeypatch, caplog, with_store
):
    monkeypatch.setattr(outbox, "IN_MEMORY", 100 if with_store else 3)
    broker.stop()
    db = tmp_path / "meters.db" if with_store else None
    async with Rig(db, broker.url, store={"outbox_limit": 3}) as rig:
        for n in range(10):
            rig.hear(water(n))
        await until(lambda: rig.mqtt.problem and rig.mqtt.waiting == 3)
        broker.start()
    await until(lambda: published_volumes(subscriber) == [7, 8, 9])
    assert "dropped" in caplog.text
    assert "(7 so far)" in caplog.text


@in_loop
async def test_on_change_ignores_the_clock_but_keeps_a_heartbeat(broker, subscriber):
    async with Rig(url=broker.url, on_change=True, heartbeat_seconds=600) as rig:
        for minute, m3, status in (
            (0, 1, 0),
            (1, 1, 0),
            (2, 2, 0),
            (3, 2, 4),
            (9, 2, 4),
            (13, 2, 4),
        ):
            clock = build_record("time", minutes(minute).replace(tzinfo=None))
            rig.hear(build_frames(WATER, [volume(m3), clock], status=status), minutes(minute))
    await said_goodbye(subscriber)
    times = [json.loads(m)["time"][14:16] for m in subscriber.on("wmbus/+")]
    assert times == ["00", "02", "03", "13"]


@in_loop
async def test_a_jump_waits_for_a_second_telegram_even_across_a_restart(
    tmp_path, broker, subscriber, caplog
):
    for volumes in ([100, 90_000, 101], [0], [1]):
        async with Rig(tmp_path / "meters.db", broker.url) as rig:
            for m3 in volumes:
                rig.hear(water(m3), datetime.datetime.now(datetime.UTC))
    await said_goodbye(subscriber, 3)
    assert published_volumes(subscriber) == [100, 101, 0, 1]
    assert "ABC 12345678: volume_m3 jumped from 100 to 90000" in caplog.text


@in_loop
async def test_a_flood_of_neighbours_is_forgotten_and_our_meter_is_not(
    tmp_path, broker, subscriber, monkeypatch
):
    monkeypatch.setattr("wmbus.gateway.mqtt.output.MOST_NEIGHBOURS", 5)
    async with Rig(tmp_path / "meters.db", broker.url, all_meters=True) as rig:
        rig.hear(water(1))
        for n in range(50):
            rig.hear(water(n, Address(f"{n:08}", "NBR", 1, 7)), ours=False)
        rig.hear(water(90_000))
    await said_goodbye(subscriber)
    assert published_volumes(subscriber) == [1]
    assert sql(tmp_path / "meters.db", "SELECT count(*) FROM memory WHERE kind = 'mqtt'") == [(6,)]


@in_loop
async def test_an_authenticated_jump_is_not_held(broker, subscriber):
    async with Rig(url=broker.url, keys=KEY) as rig:
        rig.hear(authentic(1, counter=1))
        rig.hear(authentic(90_000, counter=2))
    await until(lambda: published_volumes(subscriber) == [1, 90_000])


@in_loop
async def test_discovery_grows_never_shrinks_and_follows_a_birth(tmp_path, broker, subscriber):
    def announced():
        return [set(json.loads(config)["components"]) for config in subscriber.on(CONFIG)]

    async with Rig(tmp_path / "meters.db", broker.url) as rig:
        rig.hear(water(1))
        await until(announced)
        rig.hear(water(2))
        rig.hear(build_frames(WATER, build_record("flow", 1, "m3/h")))
    async with Rig(tmp_path / "meters.db", broker.url) as rig:
        rig.hear(water(3), minutes(9))
        await until(lambda: len(announced()) == 3)
        subscriber.publish("homeassistant/status", "online")
        await until(lambda: len(announced()) == 4)
    first = {"volume_m3", "problem", "rssi"}
    assert announced() == [first, *[first | {"flow_m3h"}] * 3]


def test_a_killed_gateway_leaves_its_own_will_and_disturbs_no_other(tmp_path, broker, subscriber):
    def states():
        statuses = (m for m in subscriber.heard[:] if m.topic.endswith("/status"))
        return [(m.topic, m.payload) for m in statuses]

    command = [WMBUS, "listen", "--device", "-", "--mqtt", broker.url, "--db"]
    with (
        subprocess.Popen([*command, tmp_path / "a.db"], stdin=subprocess.PIPE) as first,
        subprocess.Popen([*command, tmp_path / "b.db"], stdin=subprocess.PIPE),
    ):
        wait_until(lambda: len(states()) == 2)
        first.kill()
        wait_until(lambda: len(states()) == 3)
        assert sorted(dict(states()).values()) == [b"offline", b"online"]


@in_loop
async def test_the_late_will_of_an_earlier_run_is_set_right(broker, subscriber):
    status = "wmbus/gateway/cellar/status"
    async with Rig(url=broker.url, name="cellar"):
        await until(lambda: subscriber.on(status))
        subscriber.publish(status, "offline", retain=True)
        await until(lambda: subscriber.on(status) == [b"online", b"offline", b"online"])


@pytest.fixture
def password_file(tmp_path):
    path = tmp_path / "passwords"
    subprocess.run(
        [system_program("mosquitto_passwd"), "-c", "-b", path, "pi", PASSWORD], check=True
    )
    return f"password_file {path}"


@pytest.mark.parametrize("source", ["url", "file", "environment", "wrong"])
@in_loop
async def test_a_password_gets_us_in_and_is_never_logged(
    tmp_path, password_file, monkeypatch, caplog, source
):
    caplog.set_level(logging.DEBUG)
    (tmp_path / "secret").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")
    monkeypatch.setenv("WMBUS_MQTT_PASSWORD", PASSWORD if source == "environment" else "s3cret!")
    user = f"pi:{PASSWORD}" if source == "url" else "pi"
    file = str(tmp_path / "secret") if source == "file" else None
    with mosquitto(tmp_path, password_file) as broker:
        async with Rig(url=f"mqtt://{user}@127.0.0.1:{broker.port}", password_file=file) as rig:
            rig.hear(water(1))
    assert rig.mqtt.waiting == (source == "wrong")
    assert ("check the user in the URL" in caplog.text) == (source == "wrong")
    assert "s3cret" not in caplog.text


@in_loop
async def test_what_the_broker_refuses_is_kept_and_reported(tmp_path, caplog):
    (tmp_path / "rules").write_text("topic readwrite wmbus/gateway/#\n")
    with mosquitto(tmp_path, f"acl_file {tmp_path / 'rules'}") as broker:
        async with Rig(url=broker.url) as rig:
            rig.hear(water(1))
    assert rig.mqtt.waiting == 1
    assert "refuses wmbus/12345678: not authorized" in caplog.text


@in_loop
async def test_a_message_too_large_for_the_broker_does_not_block_the_rest(tmp_path, caplog):
    large = build_frames(WATER, [build_record("flow", 1, "m3/h", tariff=n) for n in range(30)])
    with (
        mosquitto(tmp_path, "max_packet_size 1500") as broker,
        Subscriber(broker.port) as subscriber,
    ):
        async with Rig(url=broker.url, discovery=False) as rig:
            for frames in (large, water(1), large):
                rig.hear(frames)
        assert await until(lambda: published_volumes(subscriber)) == [1]
    assert not rig.mqtt.waiting
    assert "raise its size limit" in caplog.text


@pytest.fixture
def certificate(tmp_path):
    """Self-signed, for 127.0.0.1 only."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test broker")])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem, path = serialization.Encoding.PEM, tmp_path / "broker.pem"
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(signed.public_bytes(pem) + private)
    return path


@pytest.mark.parametrize(
    ("place", "trusted", "complaint"),
    [
        ("mqtts://127.0.0.1", True, None),
        ("mqtts://127.0.0.1", False, "certificate is not trusted"),
        ("mqtts://localhost", True, "mismatch"),
        ("mqtt://127.0.0.1", False, "mqtts://"),
    ],
)
@in_loop
async def test_tls_verifies_the_certificate(tmp_path, certificate, place, trusted, complaint):
    with mosquitto(tmp_path, f"certfile {certificate}", f"keyfile {certificate}") as broker:
        ca_file = str(certificate) if trusted else None
        async with Rig(url=f"{place}:{broker.port}", ca_file=ca_file) as rig:
            for n in range(200):
                rig.hear(water(n))
    assert rig.mqtt.waiting == (200 if complaint else 0)
    assert complaint in rig.mqtt.problem if complaint else not rig.mqtt.problem


@in_loop
async def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(broker, subscriber):
    async def relay(reader, writer):
        while data := await reader.read(4096):
            writer.write(data)
        writer.close()

    async def old_broker(reader, writer):
        connect = await reader.read(4096)
        if b"MQTT\x05" in connect:
            writer.write(bytes.fromhex("20020001"))
            writer.close()
            return
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker.port)
        to_broker.write(connect)
        await asyncio.gather(relay(reader, to_broker), relay(from_broker, writer))

    async with await asyncio.start_server(old_broker, "127.0.0.1") as server:
        async with Rig(url=f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}") as rig:
            rig.hear(water(1))
        assert await until(lambda: published_volumes(subscriber)) == [1]


@in_loop
async def test_a_server_that_never_answers_is_named(monkeypatch):
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as server:
        async with Rig(url=f"mqtt://127.0.0.1:{server.getsockname()[1]}") as rig:
            assert "does not answer" in await until(lambda: rig.mqtt.problem)


@pytest.mark.parametrize(
    "settings",
    [
        {"url": "pi:s3cret@host"},
        {"url": "mqtt://pi:s3cret"},
        {"url": "mqtt://pi:s3cret@"},
        {"url": "mqtt://pi:s3cret@host:99999"},
        {"url": "mqtt://:s3cret@host"},
        {"url": "mqtt://pi:s3cret@host/topic"},
        {"url": "mqtt://pi@host", "password_file": "s3cret"},
        {"url": "mqtts://host", "ca_file": __file__},
        {"url": "mqtt://host", "ca_file": __file__},
        {"url": "mqtt://host", "name": "a/#"},
        {"url": "mqtt://host", "discovery_prefix": "a/+"},
    ],
)
def test_wrong_settings_are_refused_without_showing_a_password(settings):
    with pytest.raises(UsageError) as refusal:
        MqttOutput(MqttSettings(**settings))
    assert "s3cret" not in f"{refusal.value} {MqttSettings(**settings)!r}"


def test_one_brokers_password_is_not_sent_to_another(monkeypatch):
    monkeypatch.setenv("WMBUS_MQTT_PASSWORD", "s3cret")
    settings = MqttSettings("mqtt://pi@ours")
    assert find_broker("mqtt://pi@ours/topic", settings).password == b"s3cret"
    assert find_broker("mqtt://pi@theirs", settings).password is None


@in_loop
async def test_a_broker_that_hangs_holds_input_up_once_and_not_for_long(monkeypatch):
    monkeypatch.setattr(outbox, "STALLED_SECONDS", 0.01)
    queue = outbox.Outbox()
    queue.set_flowing(True)
    for _ in range(2 * outbox.LONG_QUEUE):
        queue.add("topic", "payload", False)
    await asyncio.wait_for(queue.drain(), 30)
    monkeypatch.setattr(outbox, "STALLED_SECONDS", 3600)
    await asyncio.wait_for(queue.drain(), 30)

    queue.mark_done(1)
    draining = asyncio.create_task(queue.drain())
    await asyncio.sleep(0)
    assert not draining.done()
    queue.mark_done(queue.last)
    await asyncio.wait_for(draining, 30)
