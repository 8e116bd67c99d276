"""One connection to a broker: paho's client, driven by the event loop.

A connection is never reopened. Whoever holds the unacknowledged messages makes a new one and sends
them again, which keeps their order out of paho's hands.
"""

import asyncio
import concurrent.futures
import socket
import ssl
import sys
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

from paho.mqtt import MQTTException
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from wmbus.errors import Error
from wmbus.gateway.mqtt.broker import PASSWORD_VARIABLE, Broker
from wmbus.gateway.store.waiting import wait_for

KEEPALIVE_SECONDS = 30
ANSWER_SECONDS = 10
IN_FLIGHT = 1000
"""Unacknowledged messages, in each direction."""
PACKETS_PER_TURN = 50

_LOGIN = f"check the user in the URL, and the password (--mqtt-password-file, {PASSWORD_VARIABLE})"
_REMEDIES = {
    0x86: _LOGIN,
    0x87: _LOGIN,
    0x8E: "another client uses the same id; give each gateway its own --mqtt-name",
}
_UNSUPPORTED_PROTOCOL = 0x84


class BrokerError(Error):
    """The broker cannot be reached, has refused something, or is gone."""


class _OldBrokerError(BrokerError):
    """It may be one that speaks only MQTT 3.1.1."""


class Connection:
    def __init__(self, broker: Broker, client: paho.Client) -> None:
        self.broker = broker
        self.window = IN_FLIGHT
        """How many unacknowledged messages the broker takes."""
        self.largest_packet = 2**28
        self.problem: BrokerError | None = None
        """Why the connection has ended."""
        self.activity = asyncio.Event()
        self.on_acknowledged: Callable[[int, ReasonCode], None] = lambda mid, reason: None
        self.on_message: Callable[[paho.MQTTMessage], None] = lambda message: None
        self._client = client
        self._loop = asyncio.get_running_loop()
        self._socket: Any = None
        self._timer: asyncio.TimerHandle | None = None
        self._answer: Sequence[ReasonCode] | None = None
        self._accepted = self._paused = False
        self._packets = 0

    @classmethod
    async def open(
        cls,
        broker: Broker,
        client_id: str,
        on_message: Callable[[Self, paho.MQTTMessage], None],
        *,
        will: tuple[str, str] | None = None,
        session_seconds: int = 0,
    ) -> Self:
        """Connect. Each message must be acknowledged with `acknowledge`."""
        for protocol in (paho.MQTTv5, paho.MQTTv311):
            self = cls(broker, _make_client(broker, client_id, protocol, will, session_seconds))
            self.on_message = partial(on_message, self)
            try:
                await self._connect(session_seconds)
                break
            except BaseException as error:
                self.close()
                if not isinstance(error, _OldBrokerError) or protocol != paho.MQTTv5:
                    raise
        return self

    async def subscribe(self, topics: Sequence[str]) -> list[str]:
        """Subscribe at QoS 1. Gives the topics that the broker refuses, as far as is known."""
        self._answer = None
        self._client.subscribe([(topic, 1) for topic in topics])
        reasons = await self._await_answer()
        return [topic for topic, reason in zip(topics, reasons, strict=False) if reason.is_failure]

    def publish(self, topic: str, payload: str, *, retain: bool) -> int:
        """Send at QoS 1. Gives the id that `on_acknowledged` will be called with."""
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def pause(self, paused: bool) -> None:
        """Leave what comes in the socket, or take it again."""
        if self._socket and paused != self._paused:
            self._paused = paused
            if paused:
                self._loop.remove_reader(self._socket)
            else:
                self._loop.add_reader(self._socket, self._read)
                self._loop.call_soon(self._read)

    def acknowledge(self, mid: int, qos: int = 1) -> None:
        if not self.problem:
            self._client.ack(mid, qos)

    async def wait(self) -> None:
        """Wait for any activity, and raise if the connection has ended."""
        if not self.problem:
            await self.activity.wait()
            self.activity.clear()
        if self.problem:
            raise self.problem

    async def leave(self) -> None:
        """Send what is queued and say goodbye, so that the broker drops the will."""
        if not self.problem:
            self._client.disconnect()
        while not self.problem:
            self.activity.clear()
            if not await wait_for(self.activity, 2):
                break
        self.close()

    def close(self) -> None:
        self.problem = self.problem or BrokerError(f"the connection to {self.broker} is closed")
        if sock := self._socket:
            self._release()
            sock.close()

    async def _connect(self, session_seconds: int) -> None:
        try:
            await _in_daemon_thread(lambda: _dial(self._client, self.broker, session_seconds))
        except (OSError, ValueError) as error:
            raise BrokerError(f"cannot reach {self.broker}: {_explain(error)}") from None
        client = self._client
        client.on_connect, client.on_disconnect = self._connected, self._disconnected
        client.on_subscribe, client.on_publish = self._subscribed, self._published
        client.on_message = self._received
        client.on_socket_close = lambda *_: self._release()
        client.on_socket_register_write = self._write_soon
        self._socket = client.socket()
        if self._socket is None:
            raise self._hung_up()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._socket, self._read)
        self._write()
        self._tick()
        await self._await_answer()

    async def _await_answer(self) -> Sequence[ReasonCode]:
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                # An answer may lie behind a session's backlog, which is as good a sign of life.
                while self._answer is None and not self._paused:
                    await self.wait()
        except TimeoutError:
            raise BrokerError(f"{self.broker} does not answer; is it an MQTT broker?") from None
        return self._answer or ()

    def _read(self) -> None:
        for _ in range(PACKETS_PER_TURN):
            if self._paused or not self._socket:
                break
            before = self._packets
            try:
                self._client.loop_read()
            except (MQTTException, ValueError, KeyError, IndexError):
                self.problem = BrokerError(f"{self.broker} sent something that is not MQTT")
                self.close()
            if self._packets == before:
                break
        # What TLS has decrypted already does not make the socket readable.
        if isinstance(self._socket, ssl.SSLSocket) and self._socket.pending() and not self._paused:
            self._loop.call_soon(self._read)
        self.activity.set()

    def _write_soon(self, *_: Any) -> None:
        self._loop.call_soon(self._write)

    def _write(self) -> None:
        """paho sends each packet by itself. Corked, they leave together, which costs far less."""
        if self._socket:
            self._cork(True)
            self._client.loop_write()
            self._cork(False)
        if self._socket and self._client.want_write():
            self._loop.add_writer(self._socket, self._write)
        elif self._socket:
            self._loop.remove_writer(self._socket)

    def _cork(self, on: bool) -> None:
        if self._socket and sys.platform == "linux":
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, on)

    def _tick(self) -> None:
        self._timer = self._loop.call_later(KEEPALIVE_SECONDS / 6, self._tick)
        self._client.loop_misc()

    def _release(self) -> None:
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            self._socket = None
        if self._timer:
            self._timer.cancel()
        self.activity.set()

    def _connected(self, _: Any, __: Any, flags: Any, reason: ReasonCode, limits: Any) -> None:
        if reason.is_failure:
            kind = _OldBrokerError if reason.value == _UNSUPPORTED_PROTOCOL else BrokerError
            self.problem = kind(f"{self.broker} refuses us: {_describe(reason)}")
            return
        self.window = min(IN_FLIGHT, getattr(limits, "ReceiveMaximum", IN_FLIGHT))
        self.largest_packet = getattr(limits, "MaximumPacketSize", self.largest_packet)
        self._accepted, self._answer = True, [reason]

    def _disconnected(self, _: Any, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
        why = f": {_describe(reason)}" if flags.is_disconnect_packet_from_server else ""
        lost = BrokerError(f"lost the connection to {self.broker}{why}")
        self.problem = self.problem or (lost if self._accepted else self._hung_up())
        self.activity.set()

    def _hung_up(self) -> BrokerError:
        hint = "does it want a client certificate?" if self.broker.tls else "does it want mqtts://?"
        return _OldBrokerError(f"{self.broker} hung up without an answer; {hint}")

    def _subscribed(self, _: Any, __: Any, mid: int, reasons: list[ReasonCode], ___: Any) -> None:
        self._answer = reasons

    def _published(self, _: Any, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        self._packets += 1
        self.on_acknowledged(mid, reason)

    def _received(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        self._packets += 1
        self.on_message(message)


def _make_client(
    broker: Broker,
    client_id: str,
    protocol: MQTTProtocolVersion,
    will: tuple[str, str] | None,
    session_seconds: int,
) -> paho.Client:
    client = paho.Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if protocol == paho.MQTTv5 else not session_seconds,
        protocol=protocol,
        reconnect_on_failure=False,
        manual_ack=True,
    )
    client.max_inflight_messages = 0  # Senders keep to `Connection.window` themselves.
    if broker.user:
        client.username_pw_set(broker.user, broker.password)  # type: ignore[arg-type]
    if broker.tls:
        client.tls_set_context(broker.tls)
    if will:
        client.will_set(*will, qos=1, retain=True)
    return client


def _dial(client: paho.Client, broker: Broker, session_seconds: int) -> None:
    options: dict[str, Any] = {}
    if client.protocol == paho.MQTTv5:
        wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        wishes.ReceiveMaximum = IN_FLIGHT
        wishes.SessionExpiryInterval = session_seconds
        options = {"clean_start": not session_seconds, "properties": wishes}
    client.connect(broker.host, broker.port, KEEPALIVE_SECONDS, **options)


async def _in_daemon_thread(call: Callable[[], None]) -> None:
    """Unlike `asyncio.to_thread`, a name server that hangs does not keep the program alive."""
    future = concurrent.futures.Future[None]()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                call()
                future.set_result(None)
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, name="wmbus-connect", daemon=True).start()
    await asyncio.wrap_future(future)


def _describe(reason: ReasonCode) -> str:
    return "; ".join(filter(None, [str(reason).lower(), _REMEDIES.get(reason.value)]))


def _explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); "
            "use the host name in the certificate, and name its authority with --mqtt-ca-file"
        )
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return "the TLS handshake failed; is this the broker's TLS port?"
    cause = getattr(error, "strerror", None) or error
    return f"{cause}; check the host, the port and that the broker runs"
