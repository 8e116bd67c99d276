"""The port on pseudo-terminals, and on loopback behind a raw and an RFC 2217 server."""

import asyncio
import contextlib
import errno
import os
import select
import socket
import threading
import types

import pytest
import serial
import serial.rfc2217

import dongles
from dongles import ConnectionLostError, DongleError, SettingError
from dongles.emulators import Emulator
from dongles.emulators.terminal import Terminal
from dongles.port import Port
from tests.support.sticks import GAS, WATER, opened, read_frames, run, stripped


@pytest.fixture
def terminal(tmp_path):
    with contextlib.closing(Terminal(tmp_path / "tty")) as terminal:
        yield terminal, str(tmp_path / "tty")


@run
async def test_waiting_bytes_are_kept_and_silence_is_empty(terminal):
    device, path = terminal
    device.write(b"early")
    port = Port(path, 2400, "E")
    await port.open()
    assert await port.read() == b"early"
    assert await port.read(0.01) == b""
    assert device.runs_at(2400)
    await port.set_baud(9600)
    assert device.runs_at(9600)
    await port.close()


@run
async def test_busy_port(terminal):
    first, second = Port(terminal[1]), Port(terminal[1])
    await first.open()
    with pytest.raises(DongleError, match="is busy: another program"):
        await second.open()
    await first.close()
    await second.open()
    await second.close()


@run
async def test_missing_port_and_one_that_is_none(tmp_path):
    with pytest.raises(DongleError, match=r"does not exist.*wmbus ports"):
        await Port(str(tmp_path / "ttyUSB9")).open()
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file"):
        with pytest.raises(DongleError, match="is not a serial port"):
            await Port(str(path)).open()


@run
async def test_no_permission_names_the_group(terminal, monkeypatch):
    def refuse(*_):  # File modes would not stop root.
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(DongleError, match="usermod -aG dialout"):
        patch.setattr(os, "open", refuse)
        await Port(terminal[1]).open()


@run
async def test_refused_connection_hides_the_password():
    with socket.socket() as unlistened:
        unlistened.bind(("127.0.0.1", 0))
        port = Port(f"socket://me:secret@127.0.0.1:{unlistened.getsockname()[1]}")
        with pytest.raises(DongleError, match=r"connect to socket://127.0.0.1:\d+: Connection ref"):
            await port.open()
    assert "secret" not in port.name


@run
async def test_peer_that_vanishes_without_a_word_is_probed_for():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = Port(f"socket://127.0.0.1:{server.getsockname()[1]}")
        await port.open()
        with socket.socket(fileno=os.dup(port._line.serial.fileno())) as ours:
            assert ours.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert ours.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 30
        await port.close()


@pytest.mark.parametrize(
    "device", ["", "tty?baud=fast", "tty?parity=x", "tty?speed=1", "socket://host", "spy://tty"]
)
def test_malformed_names_are_refused_before_opening(device):
    with pytest.raises(SettingError):
        Port(device)


class Server:
    """Passes one client at a time through to a terminal, as ser2net does."""

    def __init__(self, scheme, path):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"{scheme}://127.0.0.1:{self.listener.getsockname()[1]}"
        self.telnet = scheme == "rfc2217"
        self.descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY)
        self.settings = serial.serial_for_url("loop://")  # takes what a terminal has no lines for
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()

    def serve(self):
        with contextlib.suppress(OSError):
            while True:
                self.client, _ = self.listener.accept()
                with self.client, contextlib.suppress(OSError):
                    self.relay(self.client)

    def relay(self, client):
        link = types.SimpleNamespace(write=client.sendall)
        manager = self.telnet and serial.rfc2217.PortManager(self.settings, link)
        while ready := select.select([client, self.descriptor], [], [])[0]:
            if client in ready:
                if not (data := client.recv(4096)):
                    return
                os.write(self.descriptor, b"".join(manager.filter(data)) if manager else data)
            else:
                data = os.read(self.descriptor, 4096)
                client.sendall(b"".join(manager.escape(data)) if manager else data)

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.thread.join()
        self.listener.close()
        os.close(self.descriptor)


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
@pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")
@run
async def test_stick_over_the_network_is_detected_and_reconnected(scheme):
    with (
        Emulator("amb8465") as emulator,
        contextlib.closing(Server(scheme, emulator.path)) as server,
    ):
        supervisor = dongles.Supervisor(dongles.make_receiver(server.url))
        try:
            await supervisor.start()
            events = supervisor.events()
            assert emulator.hear(GAS)
            assert stripped([await anext(events)]) == [GAS]
            emulator.restart()
            server.client.shutdown(socket.SHUT_RDWR)
            assert "was lost" in (await anext(events)).text
            assert "is back" in (await anext(events)).text
            assert emulator.hear(WATER)
            assert stripped([await anext(events)]) == [WATER]
        finally:
            await supervisor.close()


@run
async def test_closing_ends_a_waiting_read():
    with Emulator("im871a") as emulator:
        async with opened(emulator.path, "im871a") as receiver:
            reading = asyncio.create_task(read_frames(receiver, 1))
            await asyncio.sleep(0)
        with pytest.raises(ConnectionLostError):
            await reading
