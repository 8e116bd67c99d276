"""Keeping a connection up, and the outbox flowing through it in order."""

import asyncio
import logging
import secrets
from collections.abc import Callable

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from wmbus.gateway.mqtt.broker import Broker
from wmbus.gateway.mqtt.connection import BrokerError, Connection
from wmbus.gateway.mqtt.topics import status_topic
from wmbus.gateway.store.outbox import STALLED_SECONDS, Losses, Message, Outbox
from wmbus.gateway.store.waiting import cancel, wait_for

logger = logging.getLogger(__name__)

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.5, 15
STOP_SECONDS = 10
PACKET_OVERHEAD = 16
ANNOUNCEMENT = 0
"""The number of a message that does not come from the outbox."""


class Sender:
    """Announcements go first, and are not queued: `announce` makes the next one that is due."""

    def __init__(
        self,
        broker: Broker,
        name: str,
        outbox: Outbox,
        birth_topic: str | None,
        announce: Callable[[], tuple[str, str] | None],
        announce_again: Callable[[], None],
    ) -> None:
        self.problem: str | None = None
        self._broker = broker
        self._status = status_topic(name)
        # Whatever names users choose, no two processes throw each other off the broker.
        self._client_id = f"wmbus{secrets.token_hex(9)}"
        self._outbox = outbox
        self._birth_topic = birth_topic
        self._announce, self._announce_again = announce, announce_again
        self._connection: Connection | None = None
        self._in_flight: dict[int, Message] = {}
        self._say_online = self._idle = self._told_of_refusal = False
        self._progress, self._hurry = asyncio.Event(), asyncio.Event()
        self._too_large = Losses(f"{broker} takes no message this large; raise its size limit")
        outbox.set_flowing(True)
        self._task = asyncio.create_task(self._keep_sending())

    @property
    def connected(self) -> bool:
        return self._connection is not None and not self._connection.problem

    async def _await_progress(self) -> bool:
        """Wait until the broker takes a message or fails. False if it does neither for a while."""
        self._progress.clear()
        return await wait_for(self._progress, STALLED_SECONDS)

    async def stop(self) -> None:
        if self.problem and self._outbox.waiting:
            self._hurry.set()  # The broker may be back.
            await self._await_progress()
        deadline = asyncio.get_running_loop().time() + STOP_SECONDS
        while (self.connected or not self.problem) and (self._outbox.waiting or not self._idle):
            if not await self._await_progress() or asyncio.get_running_loop().time() > deadline:
                break
        await cancel(self._task)
        self._outbox.set_flowing(False)
        self._too_large.report()
        if self._connection and self.connected:
            self._send(self._connection, Message(ANNOUNCEMENT, self._status, "offline", True))
            await self._await_progress()
            await self._connection.leave()

    async def _keep_sending(self) -> None:
        delay = FIRST_RETRY_SECONDS
        while True:
            try:
                await self._connect_and_send()
            except BrokerError as error:
                if self._connection:
                    self._connection.close()
                if not self.problem:
                    delay = FIRST_RETRY_SECONDS
                if str(error) != self.problem:
                    logger.warning("%s (messages wait, and reception goes on)", error)
                self.problem = str(error)
                self._outbox.set_flowing(False)
            if not self._hurry.is_set():  # Or else the try that `stop` waits for is still to come.
                self._progress.set()
            await wait_for(self._hurry, delay)
            self._hurry.clear()
            delay = min(2 * delay, LONGEST_RETRY_SECONDS)

    async def _connect_and_send(self) -> None:
        self._idle = False
        will = self._status, "offline"
        connection = await Connection.open(self._broker, self._client_id, self._heard, will=will)
        self._connection, self._in_flight = connection, {}
        connection.on_acknowledged = self._acknowledged
        self._outbox.added = connection.activity
        await connection.subscribe(list(filter(None, [self._status, self._birth_topic])))
        self._say_online = True
        self._announce_again()  # The broker may have lost what it had retained.
        sent = self._outbox.done
        while True:
            await self._send_announcements(connection)
            messages = await self._outbox.after(sent)
            for message in messages:
                await self._send_announcements(connection)
                self._send(connection, message)
                sent = message.number
            if not messages and not self._outbox.has_more(sent):
                if not connection.problem:
                    self._note_idleness(sent)
                await connection.wait()

    async def _send_announcements(self, connection: Connection) -> None:
        """Returns once none is due and the broker has room for one more message."""
        while True:
            self._idle = False
            while connection.problem or len(self._in_flight) >= connection.window:
                await connection.wait()
            announcement = (self._status, "online") if self._say_online else self._announce()
            self._say_online = False
            if not announcement:
                return
            self._send(connection, Message(ANNOUNCEMENT, *announcement, retain=True))

    def _send(self, connection: Connection, message: Message) -> None:
        _, topic, payload, retain = message
        if len(topic) + len(payload.encode()) + PACKET_OVERHEAD > connection.largest_packet:
            self._too_large.add()
        else:
            self._in_flight[connection.publish(topic, payload, retain=bool(retain))] = message

    def _note_idleness(self, sent: int) -> None:
        self._idle = not self._in_flight
        if self._idle:
            self._outbox.mark_done(sent)  # Past any that were too large to send.
            self._recovered()
            self._progress.set()

    def _acknowledged(self, mid: int, reason: ReasonCode) -> None:
        """A broker acknowledges in the order in which it was sent the messages."""
        message = self._in_flight.pop(mid, None)
        if not message or not self._connection or self._connection.problem:
            return
        if reason.is_failure:
            refusal = f"{self._broker} refuses {message.topic}: {str(reason).lower()}"
            refusal += "; let this user publish there"
            if message.number != ANNOUNCEMENT:
                self._connection.problem = BrokerError(refusal)
                return
            if not self._told_of_refusal:
                self._told_of_refusal = True
                logger.warning("%s", refusal)
        if message.number != ANNOUNCEMENT:
            self._outbox.mark_done(message.number)
            self._recovered()
        self._progress.set()

    def _recovered(self) -> None:
        if self.problem:
            self.problem = None
            self._outbox.set_flowing(True)
            logger.info("publishing to %s again", self._broker)

    def _heard(self, connection: Connection, message: MQTTMessage) -> None:
        connection.acknowledge(message.mid, message.qos)
        if message.retain:
            return
        if message.topic == self._status:
            # The will of an earlier run, which the broker has only now given up on.
            self._say_online |= message.payload == b"offline"
        elif message.payload == b"online":
            self._announce_again()
