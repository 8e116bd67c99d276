"""A store and an MQTT output, wired as the gateway wires them, and meters to feed them."""

import asyncio
import contextlib
import datetime
import functools
import json
import sqlite3
from decimal import Decimal

from tests.support.programs import system_program
from tools.mosquitto import Mosquitto
from wmbus import Address, Decoder, Radio, build_frames, build_record
from wmbus.gateway.mqtt.output import MqttOutput
from wmbus.gateway.mqtt.settings import MqttSettings
from wmbus.gateway.store.archive import Archive
from wmbus.gateway.store.output import Store
from wmbus.gateway.store.settings import StoreSettings

KEY = "00112233445566778899AABBCCDDEEFF"
WATER = Address("12345678", "ABC", 1, 7)
NEW_YEAR = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)


def minutes(count):
    return NEW_YEAR + datetime.timedelta(minutes=count)


def volume(m3):
    return build_record("volume", Decimal(str(m3)).quantize(Decimal("0.001")), "m3")


def water(m3, address=WATER, **options):
    return build_frames(address, volume(m3), **options)


def authentic(m3, counter, **options):
    return water(m3, security_mode=7, key=KEY, counter=counter, **options)


def in_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        return asyncio.run(test(*args, **kwargs))

    return run


async def until(condition):
    async with asyncio.timeout(30):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return result


def mosquitto(folder, *settings):
    system_program("mosquitto")
    return Mosquitto(folder, *settings)


def sql(path, query):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        return db.execute(query).fetchall()


def stored_volumes(path, meter_id=WATER.id):
    with Archive(path) as archive:
        meters = archive.meters(meter_id)
        return [s.value for meter in meters for s in archive.series(meter.number, "volume_m3")]


def published_volumes(subscriber, meter_id=WATER.id):
    telegrams = map(json.loads, subscriber.on(f"wmbus/{meter_id}"))
    return [telegram["readings"].get("volume_m3") for telegram in telegrams]


class Rig:
    def __init__(self, db=None, url=None, keys=None, store=None, **mqtt):
        self.store = Store(StoreSettings(str(db), **(store or {}))) if db else None
        self.mqtt = MqttOutput(MqttSettings(url, **mqtt), self.store) if url else None
        self._outputs = [output for output in (self.store, self.mqtt) if output]
        self._keys = keys
        self._heard = 0

    async def __aenter__(self):
        for output in self._outputs:
            await output.start()
        self.decoder = Decoder(self._keys, memory=self.store and self.store.memory)
        if self.store:
            self.store.attach(self.decoder, None, lambda telegram: True)
        return self

    async def __aexit__(self, *exception):
        for output in reversed(self._outputs):
            await output.stop()

    def hear(self, frames, time=None, ours=True, framing="auto"):
        """A minute after the one before, unless told."""
        self._heard += 1
        for frame in frames:
            telegram = self.decoder.decode(
                frame, framing, time=time or minutes(self._heard), radio=Radio("stick", "T1", -70.5)
            )
            for output in self._outputs:
                output.put(telegram, ours=ours)
        return telegram
