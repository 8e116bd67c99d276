"""MQTT as an output of the gateway: what is published of each meter, and when."""

import datetime
import logging
import re
import time
from collections import OrderedDict
from collections.abc import Iterable

import msgspec

from wmbus.errors import UsageError
from wmbus.gateway.json_once import json_of
from wmbus.gateway.mqtt import topics
from wmbus.gateway.mqtt.broker import find_broker, split_url
from wmbus.gateway.mqtt.discovery import Device, announcement, device_id
from wmbus.gateway.mqtt.jumps import Guard, Sample, counters_of
from wmbus.gateway.mqtt.raw import build_raw
from wmbus.gateway.mqtt.sender import Sender
from wmbus.gateway.mqtt.settings import MqttSettings, is_broker
from wmbus.gateway.output import Output
from wmbus.gateway.store.outbox import Outbox
from wmbus.gateway.store.output import Store
from wmbus.link.address import Address
from wmbus.meters.names import describe
from wmbus.telegram import Radio, Readings, Telegram

logger = logging.getLogger(__name__)

MOST_OURS, MOST_NEIGHBOURS = 250_000, 10_000
UNPUBLISHED_STATES = ("damaged", "duplicate", "waiting")
# These differ in every telegram, so they are no reason to publish on change.
CLOCKS = ("on_time", "operating_time", "actuality_duration")


class _Meter(msgspec.Struct, array_like=True):
    """What publishing remembers of a meter. With a store, it lasts across restarts."""

    ours: bool
    device: Device
    guard: Guard


class _Published(msgspec.Struct):
    time: float
    condition: tuple[str, list[str]]
    readings: Readings


class MqttOutput(Output):
    def __init__(
        self, settings: MqttSettings, store: Store | None = None, devices: Iterable[str] = ()
    ) -> None:
        """`devices` only help to tell this gateway from another on the same machine."""
        url = settings.url or ""
        self._broker = find_broker(url, settings)
        if split_url(url)[2]:
            raise UsageError("--mqtt takes no topic; end the URL after the host or the port")
        if not re.fullmatch(r"[\w-]{1,64}(/[\w-]{1,64}){0,7}", settings.discovery_prefix):
            raise UsageError("discovery_prefix is a topic without wildcards, such as homeassistant")
        traits = ["".join(split_url(name)[::2]) if is_broker(name) else name for name in devices]
        self.name = topics.gateway_name(settings.name, traits)
        self._settings = settings
        self._store = store
        self._outbox = Outbox()
        self._sender: Sender | None = None
        self._meters: dict[str, _Meter] = {}
        self._ours: OrderedDict[str, None] = OrderedDict()
        self._neighbours: OrderedDict[str, None] = OrderedDict()
        self._published: dict[str, _Published] = {}
        # Only meters heard since the start, so that one which the user has deleted stays away.
        self._announced: dict[str, None] = {}
        self._unannounced: OrderedDict[str, None] = OrderedDict()
        self._hinted = settings.forward

    @property
    def connected(self) -> bool:
        return bool(self._sender and self._sender.connected)

    @property
    def problem(self) -> str | None:
        return self._sender.problem if self._sender else None

    @property
    def waiting(self) -> int:
        """Messages that the broker has not acknowledged yet."""
        return self._outbox.waiting

    async def start(self) -> None:
        settings = self._settings
        if self._store:
            self.name = topics.gateway_name(settings.name, [self._store.id])
            self._outbox = self._store.outbox
            self._restore(self._store.notes)
        birth = f"{settings.discovery_prefix}/status" if settings.discovery else None
        self._sender = Sender(
            self._broker, self.name, self._outbox, birth, self._announce, self._announce_all
        )

    def put(self, telegram: Telegram, *, ours: bool) -> None:
        if not telegram.address or telegram.state in UNPUBLISHED_STATES:
            return
        if not ours and not self._settings.all_meters:
            self._hint(telegram)
            return
        key, meter = self._meter(telegram.address, ours)
        now = telegram.time.timestamp() if telegram.time else time.time()
        if self._settings.on_change and not meter.guard.held and self._is_old(key, telegram, now):
            return
        if telegram.state in ("ok", "partial"):
            self._publish_readings(key, meter, telegram, now)
        else:
            # Not retained, so that a new subscriber still gets the last readings.
            self._outbox.add(topics.meter_topic(meter.device.id), json_of(telegram), False)

    def forward(self, data: bytes, framing: str, time: datetime.datetime, radio: Radio) -> None:
        """Pass a frame on, unread, to the decoder that has its meter."""
        if self._settings.forward:
            radio = msgspec.structs.replace(radio, receiver=f"{self.name}:{radio.receiver}")
            topic = topics.raw_topic(topics.bucket_of(data), self.name)
            self._outbox.add(topic, build_raw(data, framing, time, radio), False)

    async def drain(self) -> None:
        await self._outbox.drain()

    async def stop(self) -> None:
        if self._sender:
            await self._sender.stop()
        self._outbox.losses.report()
        if self.waiting:
            fate = (
                "they wait in the store" if self._store else "they are lost; --db would keep them"
            )
            logger.warning("%d messages have not reached %s; %s", self.waiting, self._broker, fate)

    def _publish_readings(self, key: str, meter: _Meter, telegram: Telegram, now: float) -> None:
        sample = Sample(now, counters_of(telegram.readings), json_of(telegram))
        authenticated = bool(telegram.security and telegram.security.authenticated)
        admitted = meter.guard.admit(sample, trusted=authenticated or not self._settings.hold_jumps)
        if sample.jumped and len(meter.guard.held) == 1:
            name = sample.jumped[0]
            logger.warning(
                "%s: %s jumped from %.15g to %.15g; held back from MQTT until a second "
                "telegram agrees",
                *(telegram.address, name, meter.guard.counters[name].value, sample.counters[name]),
            )
        grown = admitted and meter.device.learn(telegram)
        if admitted and self._settings.discovery and (grown or key not in self._announced):
            self._announced[key] = self._unannounced[key] = None
        for each in admitted:
            retain = bool(each.counters or telegram.readings)
            self._outbox.add(topics.meter_topic(meter.device.id), each.json, retain)
        if self._store:
            self._store.note(key, msgspec.json.encode(meter))

    def _is_old(self, key: str, telegram: Telegram, now: float) -> bool:
        """Whether it says nothing new, and no heartbeat is due. If not, it is remembered."""
        readings = {n: v for n, v in telegram.readings.items() if not _is_clock(n)}
        condition = telegram.state, telegram.alarms
        last = self._published.get(key)
        if last and abs(now - last.time) < self._settings.heartbeat_seconds:
            if condition == last.condition and readings.items() <= last.readings.items():
                return True
            readings = last.readings | readings  # Some meters take turns with two telegrams.
        self._published[key] = _Published(now, condition, readings)
        return False

    def _meter(self, address: Address, ours: bool) -> tuple[str, _Meter]:
        key = device_id(address)
        if not (meter := self._meters.get(key)):
            device = Device(address.id, address.manufacturer, address.device_type)
            meter = self._meters[key] = _Meter(ours, device, Guard())
        meter.ours |= ours
        self._make_room(key, meter)
        return key, meter

    def _make_room(self, key: str, meter: _Meter) -> None:
        """Ours and the neighbours are counted apart, so that those cannot push ours out."""
        self._neighbours.pop(key, None)
        recent = self._ours if meter.ours else self._neighbours
        recent[key] = None
        recent.move_to_end(key)
        if len(recent) > (MOST_OURS if meter.ours else MOST_NEIGHBOURS):
            self._forget(recent.popitem(last=False)[0])

    def _forget(self, key: str) -> None:
        for table in (self._meters, self._published, self._announced, self._unannounced):
            table.pop(key, None)
        if self._store:
            self._store.note(key, None)

    def _restore(self, notes: dict[str, bytes]) -> None:
        while notes:
            key, note = notes.popitem()
            self._meters[key] = meter = msgspec.json.decode(note, type=_Meter)
            self._make_room(key, meter)

    def _announce_all(self) -> None:
        self._unannounced |= self._announced

    def _announce(self) -> tuple[str, str] | None:
        if not self._unannounced:
            return None
        device = self._meters[self._unannounced.popitem(last=False)[0]].device
        return announcement(device, self._settings.discovery_prefix, topics.status_topic(self.name))

    def _hint(self, telegram: Telegram) -> None:
        if telegram.readings and not self._hinted and not self._meters:
            self._hinted = True
            logger.info(
                "%s is not published, as only your own meters are; "
                "name it with --meter or a key file, or use --mqtt-all",
                telegram.address,
            )


def _is_clock(name: str) -> bool:
    return name == "meter_time" or describe(name).quantity in CLOCKS
