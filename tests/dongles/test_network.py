import asyncio
import contextlib
import socket

import pytest

from dongles import inbox, network
from dongles.errors import ConnectionLostError, DongleError, SettingError
from dongles.events import Frame, Notice
from dongles.sources import make_source
from dongles.text.messages import MESSAGE_LIMIT

WATER = bytes.fromhex("0F44AE0C785634120107780B13436587")
LINE = f"T1;1;1;2026-01-31 12:00:00.00Z;-71;;;0x{WATER.hex()}\n".encode()
HERE = "127.0.0.1"
FROM_LINE = Frame(WATER, "stripped", "T1", -71, receiver=HERE)
FROM_BYTES = Frame(WATER, "stripped", receiver=HERE)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind((HERE, 0))
        return probe.getsockname()[1]


def listening(scheme, scenario):
    async def run():
        port = free_port(socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM)
        receiver = make_source(f"{scheme}://:{port}")
        await receiver.open()
        with contextlib.ExitStack() as sockets:

            def connect():
                kind = socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM
                peer = sockets.enter_context(socket.socket(type=kind))
                peer.connect((HERE, port))
                return peer

            try:
                await asyncio.wait_for(scenario(receiver, connect), 60)
            finally:
                await receiver.close()

    asyncio.run(run())


async def read(receiver, count):
    events = []
    while len(events) < count:
        events += await receiver.read()
    return events


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_lines_and_raw_bytes_also_after_reopening(scheme):
    async def scenario(receiver, connect):
        connect().send(LINE * 2)
        assert await read(receiver, 2) == [FROM_LINE] * 2
        await receiver.close()
        with pytest.raises(ConnectionLostError):
            await receiver.read()
        await receiver.open()
        connect().send(WATER)
        assert await receiver.read() == [FROM_BYTES]

    listening(scheme, scenario)


def test_the_lines_of_two_bridges_do_not_mix_and_the_last_needs_no_end():
    async def scenario(receiver, connect):
        first, second = connect(), connect()
        first.send(LINE[:50])
        second.send(LINE)
        assert await receiver.read() == [FROM_LINE]
        first.send(LINE[50:-1])
        first.close()
        assert await receiver.read() == [FROM_LINE]

    listening("tcp", scenario)


def test_an_overlong_line_is_reported_and_the_next_is_read():
    async def scenario(receiver, connect):
        await asyncio.to_thread(connect().sendall, b"0" * 3 * MESSAGE_LIMIT + b"\n" + LINE)
        text = f"from {HERE}, line 1: longer than {MESSAGE_LIMIT} characters"
        assert await read(receiver, 2) == [Notice(text, "warning"), FROM_LINE]

    listening("tcp", scenario)


def test_the_longest_silent_connection_makes_room_for_a_new_one(monkeypatch):
    monkeypatch.setattr(network, "CONNECTION_LIMIT", 2)

    async def scenario(receiver, connect):
        lively, silent = connect(), connect()
        for peer in (silent, lively, None):
            (peer or connect()).send(LINE)
            assert await receiver.read() == [FROM_LINE]
        assert await asyncio.to_thread(silent.recv, 1) == b""
        lively.send(LINE)
        assert await receiver.read() == [FROM_LINE]

    listening("tcp", scenario)


def test_raw_bytes_out_of_step_end_the_connection():
    async def scenario(receiver, connect):
        peer = connect()
        peer.send(WATER + b"\x01\x02")
        assert [type(event) for event in await read(receiver, 2)] == [Frame, Notice]
        assert await asyncio.to_thread(peer.recv, 1) == b""

    listening("tcp", scenario)


def test_what_is_not_read_in_time_is_counted_and_not_kept(monkeypatch):
    monkeypatch.setattr(inbox, "EVENT_LIMIT", 3)

    async def scenario(receiver, connect):
        connect().send(LINE * 10)
        *frames, notice = await receiver.read()
        assert (frames, notice.text) == ([FROM_LINE] * 3, "7 frames came too fast to be read")

    listening("udp", scenario)


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_binds_to_loopback_alone_and_says_when_the_port_is_taken(scheme):
    async def scenario(receiver, connect):
        own = receiver._server.sockets[0] if scheme == "tcp" else receiver._transport._sock
        assert own.getsockname()[0] == HERE
        with pytest.raises(DongleError, match="another program has that port"):
            await make_source(receiver.name).open()

    listening(scheme, scenario)


@pytest.mark.parametrize(
    "url", ["tcp://", "udp://7000", "tcp://:0", "tcp://:99999", "tcp://a:b@:1"]
)
def test_a_malformed_address(url):
    with pytest.raises(SettingError, match="://:PORT"):
        make_source(url)


def test_lines_from_behind_a_socket():
    async def scenario():
        def serve(reader, writer):
            writer.write(LINE)
            writer.close()

        async with await asyncio.start_server(serve, HERE, 0) as server:
            receiver = make_source(f"socket://{HERE}:{server.sockets[0].getsockname()[1]}", "text")
            await receiver.open()
            assert await receiver.read() == [Frame(WATER, "stripped", "T1", -71)]
            with pytest.raises(ConnectionLostError):
                await receiver.read()
            await receiver.close()

    asyncio.run(asyncio.wait_for(scenario(), 60))
