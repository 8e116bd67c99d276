"""`--device mqtt://...`: raw frames from other gateways and from bridges, each kept by the broker
until it is in our store.
"""

import asyncio
import re
from collections import deque
from functools import partial
from urllib.parse import unquote

import msgspec
from paho.mqtt.client import MQTTMessage

from dongles.errors import ConnectionLostError, DongleError
from dongles.events import Event, Frame, Notice
from dongles.receiver import Receiver
from dongles.text import parse_message
from wmbus.errors import UsageError
from wmbus.gateway.mqtt import topics
from wmbus.gateway.mqtt.broker import find_broker, split_url
from wmbus.gateway.mqtt.connection import BrokerError, Connection
from wmbus.gateway.mqtt.raw import parse_raw
from wmbus.gateway.mqtt.settings import MqttSettings
from wmbus.gateway.store.output import Store

SESSION_SECONDS = 7 * 86_400
LARGEST_MESSAGE = 65_536
# Our own limits, as not every broker keeps to the number in flight that we ask for.
MOST_UNREAD = 1000
MOST_UNSTORED = 4000
EVENTS_PER_READ = 200
_FILTER = r"(?:(?:\+|[^/+#]*)/)*(?:\+|#|[^/+#]*)"


class MqttReceiver(Receiver):
    kind = "mqtt"

    def __init__(self, url: str, settings: MqttSettings, store: Store | None = None) -> None:
        self._broker = find_broker(url, settings)
        rest = split_url(url)[2]
        topic, _, query = rest.partition("?")
        self._buckets = _share(query)
        self._topics = _filters(unquote(topic), self._buckets)
        self.name = f"{self._broker}/{rest}".removesuffix("/")
        self._gateway = topics.gateway_name(settings.name, ())
        self._named = settings.name is not None
        self._store = store
        self._connection: Connection | None = None
        self._events: list[Event] = []
        self._unhandled: deque[tuple[int, bytes | None]] = deque()
        """Each message's id and last frame, in the order that they must be acknowledged.

        paho's own message holds dozens of objects, which would keep the garbage collector busy.
        """
        self._unstored = 0
        self._stored = asyncio.Event()

    async def open(self) -> None:
        await self.close()
        # The session follows the store, so a decoder can move to another machine with its file.
        owner = self._store.id if self._store and not self._named else self._gateway
        share = [*self._topics, *map(str, self._buckets)]
        client_id = f"wmbus{topics.digest([owner])}{topics.digest(share)}"
        try:
            self._connection = await Connection.open(
                self._broker, client_id, self._received, session_seconds=SESSION_SECONDS
            )
            if refused := await self._connection.subscribe(self._topics):
                self._check_refusal(refused)
        except BrokerError as error:
            await self.close()
            raise DongleError(str(error)) from None

    async def read(self) -> list[Event]:
        if self._store:
            await self._store.outbox.drain()  # A backlog is better left on the broker.
        while self._unstored >= MOST_UNSTORED:
            self._stored.clear()
            await self._stored.wait()
        try:
            while not self._events and self._connection:
                await self._connection.wait()
        except BrokerError as error:
            raise ConnectionLostError(str(error)) from None
        if not self._connection:
            raise ConnectionLostError(f"{self.name} is not open")
        events, self._events = self._events[:EVENTS_PER_READ], self._events[EVENTS_PER_READ:]
        self._connection.pause(len(self._events) >= MOST_UNREAD)
        return events

    def handled(self, frame: Frame) -> None:
        """The frame has gone to every output, or was dropped on purpose."""
        for position, (_, data) in enumerate(self._unhandled):
            if data is frame.data:
                self._acknowledge(position + 1)
                return

    async def close(self) -> None:
        if connection := self._connection:
            if self._store and not connection.problem:
                await self._store.flush()
            await connection.leave()
        self._connection = None
        self._events.clear()
        self._unhandled.clear()

    def _check_refusal(self, refused: list[str]) -> None:
        if len(refused) == len(self._topics) or not set(refused) <= set(topics.BRIDGES):
            raise BrokerError(f"{self._broker} refuses {refused[0]}; let this user subscribe to it")

    def _received(self, connection: Connection, message: MQTTMessage) -> None:
        self._connection = connection  # A session's backlog can come before `open` has returned.
        events = self._parse(message)
        self._events += events
        connection.pause(len(self._events) >= MOST_UNREAD)
        if message.qos:
            frames = [event.data for event in events if isinstance(event, Frame)]
            self._unhandled.append((message.mid, frames[-1] if frames else None))
            self._acknowledge(0)

    def _parse(self, message: MQTTMessage) -> list[Event]:
        # A retained frame was heard at some unknown time, and would come again at every start.
        if message.retain or not message.payload:
            return []
        if len(message.payload) > LARGEST_MESSAGE:
            return [
                Notice(f"a message of more than {LARGEST_MESSAGE} bytes was skipped", "damaged")
            ]
        payload = bytes(message.payload)
        frame = parse_raw(payload)
        events = [frame] if frame else parse_message(payload)
        return [
            _heard_by(event, message.topic)
            for event in events
            if not isinstance(event, Frame) or topics.bucket_of(event.data) in self._buckets
        ]

    def _acknowledge(self, count: int) -> None:
        """The oldest messages, and those behind them that held no frame for us."""
        assert self._connection
        mids = [self._unhandled.popleft()[0] for _ in range(count)]
        while self._unhandled and self._unhandled[0][1] is None:
            mids.append(self._unhandled.popleft()[0])
        for mid in mids:
            if self._store:
                self._unstored += 1
                self._store.when_stored(partial(self._on_disk, self._connection, mid))
            else:
                self._connection.acknowledge(mid)

    def _on_disk(self, connection: Connection, mid: int) -> None:
        connection.acknowledge(mid)
        self._unstored -= 1
        self._stored.set()


def _heard_by(event: Event, topic: str) -> Event:
    if isinstance(event, Frame) and not event.receiver:
        return msgspec.structs.replace(event, receiver=topic[:200])
    return event


def _share(query: str) -> range:
    if not query:
        return range(topics.BUCKETS)
    match = re.fullmatch(r"share=([0-9]{1,3})/([0-9]{1,3})", unquote(query))
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= topics.BUCKETS:
        raise UsageError(
            "an mqtt:// device takes only ?share=K/N, "
            f"as in ?share=1/2 for the first of two decoders; N is at most {topics.BUCKETS}"
        )
    return range(int(match[1]) - 1, topics.BUCKETS, int(match[2]))


def _filters(topic: str, buckets: range) -> list[str]:
    if not topic:
        if len(buckets) == topics.BUCKETS:
            return [f"{topics.RAW}+/+", *topics.BRIDGES]
        return [*(topics.raw_topic(bucket, "+") for bucket in buckets), *topics.BRIDGES]
    if len(topic) > 1000 or not topic.isprintable() or not re.fullmatch(_FILTER, topic):
        raise UsageError("that is not an MQTT topic: + stands for a whole level, and # comes last")
    return [topic]
