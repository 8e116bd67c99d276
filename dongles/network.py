"""Bridges on the network: those that send to us by TCP or UDP, and those that we connect to."""

import asyncio
import errno
import socket
from collections.abc import Iterator
from urllib.parse import urlsplit

from msgspec.structs import replace

from dongles.errors import ConnectionLostError, DongleError, SettingError
from dongles.events import Event, Frame
from dongles.inbox import InboxReceiver, heard_now
from dongles.port import Port
from dongles.receiver import Receiver
from dongles.text.messages import MESSAGE_LIMIT, BridgeStream, parse_message
from dongles.text.stream import TextStream, WarningLimit

CONNECTION_LIMIT = 64
LOOPBACK = "127.0.0.1"

_REMEDIES = {
    errno.EADDRINUSE: "another program has that port; stop it or choose another",
    errno.EACCES: "choose a port above 1023",
}
_OWN_ADDRESS = "give an address of this machine, or 0.0.0.0 for all of them"


class _Listener(InboxReceiver):
    kind = "text"

    def __init__(self, url: str) -> None:
        self._host, self._port = _parse_address(url)
        super().__init__(url)

    def hear(self, events: list[Event], peer: str) -> None:
        self._deliver(_from_peer(events, peer))

    def _cannot_listen(self, error: OSError | UnicodeError) -> DongleError:
        remedy = _REMEDIES.get(getattr(error, "errno", 0), _OWN_ADDRESS)
        return DongleError(f"cannot listen on {self._host} port {self._port}: {remedy}")


class TcpListener(_Listener):
    def __init__(self, url: str) -> None:
        super().__init__(url)
        self._server: asyncio.Server | None = None
        self._connections: dict[asyncio.BaseTransport, None] = {}
        """The one that has been silent longest comes first."""

    async def open(self) -> None:
        await self.close()
        loop = asyncio.get_running_loop()
        try:
            self._server = await loop.create_server(lambda: _Peer(self), self._host, self._port)
        except (OSError, UnicodeError) as error:
            raise self._cannot_listen(error) from error
        self._begin()

    async def close(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()
            for connection in list(self._connections):
                connection.close()
            self._finish(ConnectionLostError(f"{self.name} was closed"))
            await asyncio.sleep(0)  # the loop closes the sockets on its next turn

    def touch(self, connection: asyncio.BaseTransport) -> None:
        """A bridge that loses power never says so. Its old connections must not lock it out."""
        self.forget(connection)
        self._connections[connection] = None
        if len(self._connections) > CONNECTION_LIMIT:
            stalest = next(iter(self._connections))
            self.forget(stalest)
            stalest.close()

    def forget(self, connection: asyncio.BaseTransport) -> None:
        self._connections.pop(connection, None)


class _Peer(asyncio.Protocol):
    def __init__(self, listener: TcpListener) -> None:
        self._listener = listener
        self._stream = BridgeStream()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        self._host = (transport.get_extra_info("peername") or ["a bridge"])[0]
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._listener.touch(transport)

    def data_received(self, data: bytes) -> None:
        self._listener.touch(self._transport)
        self._listener.hear(self._stream.feed(data), self._host)
        if self._stream.is_lost:
            self._transport.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self._listener.forget(self._transport)
        self._listener.hear(self._stream.finish(), self._host)


class UdpListener(_Listener, asyncio.DatagramProtocol):
    _transport: asyncio.BaseTransport | None = None

    async def open(self) -> None:
        await self.close()
        loop = asyncio.get_running_loop()
        try:
            self._transport, _ = await loop.create_datagram_endpoint(
                lambda: self, (self._host, self._port)
            )
        except (OSError, UnicodeError) as error:
            raise self._cannot_listen(error) from error
        self._begin()

    async def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            transport.close()
            self._finish(ConnectionLostError(f"{self.name} was closed"))
            await asyncio.sleep(0)  # the loop closes the socket on its next turn

    def datagram_received(self, data: bytes, addr: tuple[object, ...]) -> None:
        self.hear(parse_message(data), str(addr[0]))


class TextPort(Receiver):
    """Lines that come from behind `socket://`, or out of a bridge's own serial port."""

    kind = "text"

    def __init__(self, device: str) -> None:
        self._port = Port(device, 115200)
        self.name = self._port.name
        self._stream = TextStream(MESSAGE_LIMIT)
        self._warnings = WarningLimit()

    async def open(self) -> None:
        await self._port.open()
        self._stream = TextStream(MESSAGE_LIMIT)

    async def read(self) -> list[Event]:
        while True:
            events = self._stream.feed(await self._port.read())
            if events := list(map(heard_now, self._warnings.thin_out(events))):
                return events

    async def close(self) -> None:
        await self._port.close()


def _from_peer(events: list[Event], peer: str) -> Iterator[Event]:
    for event in events:
        if isinstance(event, Frame):
            yield replace(event, receiver=peer)
        else:
            yield replace(event, text=f"from {peer}, {event.text}")


def _parse_address(url: str) -> tuple[str, int]:
    scheme = url.partition(":")[0].lower()
    try:
        parts = urlsplit(url)
        if parts.port and not (parts.path.strip("/") or parts.query or "@" in parts.netloc):
            return parts.hostname or LOOPBACK, parts.port
    except ValueError:
        pass
    raise SettingError(f"write {scheme}://:PORT, or {scheme}://0.0.0.0:PORT to let other hosts in")
