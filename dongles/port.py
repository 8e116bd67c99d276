"""The one place that opens serial ports: local ones, `socket://` and `rfc2217://`, on asyncio."""

import asyncio
import contextlib
import errno
import os
import re
import socket
import termios
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

import serial

from dongles.errors import ConnectionLostError, DongleError, SettingError

_SCHEMES = ("socket", "rfc2217")
_PARITIES = {"n": "N", "none": "N", "e": "E", "even": "E", "o": "O", "odd": "O"}
_WRITE_TIMEOUT = 5.0
_FAILURES = (OSError, ValueError, termios.error)
# A peer that loses power says nothing. With these, the system notices within a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}

_MISSING = "{name} does not exist. Is it plugged in? `wmbus ports` lists the serial ports"
_BUSY = "{name} is busy: another program is using it. Stop that program (`fuser -v {name}`)"
_FORBIDDEN = (
    "no permission to open {name}. Join the dialout group "
    "(`sudo usermod -aG dialout $USER`) and log in again"
)
_NOT_SERIAL = "{name} is not a serial port. `wmbus ports` lists the serial ports"
_OTHER_REASON = "cannot open {name}: {reason}. Plug it in again"
_WHY_NOT_OPEN = {
    errno.ENOENT: _MISSING,
    errno.ENODEV: _MISSING,
    errno.ENXIO: _MISSING,
    errno.EAGAIN: _BUSY,
    errno.EBUSY: _BUSY,
    errno.EACCES: _FORBIDDEN,
    errno.EPERM: _FORBIDDEN,
    errno.ENOTTY: _NOT_SERIAL,
    errno.EISDIR: _NOT_SERIAL,
}


class Port:
    """A serial line, opened exclusively. `?baud=2400&parity=even` in the name beats the arguments.

    One task at a time may read, and one may write. Bytes that wait at opening are kept.
    """

    def __init__(self, device: str, baud: int = 9600, parity: str = "N") -> None:
        self.name = re.sub(r"(?<=://)[^/]*@", "", device)
        self.path, _, query = self.name.partition("?")
        options = dict(parse_qsl(query, keep_blank_values=True))
        self.baud_is_fixed = "baud" in options
        self.baud = _parse_baud(options.pop("baud", str(baud)))
        self.parity = _parse_parity(options.pop("parity", parity))
        self._url = _pyserial_url(self.path, options)
        self._line: _Line | None = None

    async def open(self) -> None:
        """Raises `DongleError`, with the cause and the remedy."""
        await self.close()
        opening = asyncio.get_running_loop().run_in_executor(None, self._connect)
        try:
            line = await asyncio.shield(opening)
        except asyncio.CancelledError:
            opening.add_done_callback(_close_unwanted)
            raise
        except _FAILURES as error:
            raise self._why_not_open(error) from error
        self._line = _ThreadLine(line) if self._url.startswith("rfc2217") else _DescriptorLine(line)

    async def read(self, wait: float | None = None) -> bytes:
        """The next bytes, or none after `wait` seconds of silence. Cancelling loses nothing."""
        try:
            return await self._open_line().read(wait)
        except _FAILURES as error:
            raise self._lost() from error

    async def write(self, data: bytes) -> None:
        try:
            await self._open_line().write(data)
        except _FAILURES as error:
            raise self._lost() from error

    async def set_baud(self, baud: int) -> None:
        """Change the speed, now or for the next `open`. Behind `socket://` it has no effect."""
        if self._line and baud != self.baud:
            try:
                await asyncio.to_thread(setattr, self._line.serial, "baudrate", baud)
            except _FAILURES as error:
                raise self._lost() from error
        self.baud = baud

    async def close(self) -> None:
        line, self._line = self._line, None
        if line:
            line.release()
            with contextlib.suppress(*_FAILURES):
                await asyncio.shield(asyncio.to_thread(line.serial.close))

    def _connect(self) -> serial.Serial:
        # A pseudo-terminal has no parity, and refuses to be given one.
        is_pty = Path(self.path).resolve().is_relative_to("/dev/pts")
        parity = "N" if is_pty else self.parity
        line = serial.serial_for_url(
            self._url, self.baud, parity=parity, timeout=0.5, exclusive=True, do_not_open=True
        )
        # pyserial's open() throws waiting input away, and with it whole frames.
        vars(line).update(reset_input_buffer=lambda: None, _reset_input_buffer=lambda: None)
        line.open()
        if connection := getattr(line, "_socket", None):
            _keep_alive(connection)
        return line

    def _open_line(self) -> "_Line":
        if self._line is None:
            raise ConnectionLostError(f"{self.name} is not open")
        return self._line

    def _lost(self) -> ConnectionLostError:
        if "://" in self.path:
            return ConnectionLostError(f"the connection to {self.name} was lost")
        return ConnectionLostError(f"{self.name} was unplugged, or another program took it")

    def _why_not_open(self, error: BaseException) -> DongleError:
        cause = error.__context__ or error  # pyserial wraps what the system said
        reason = getattr(cause, "strerror", None) or str(cause)
        if "://" in self.path:
            return ConnectionLostError(
                f"cannot connect to {self.path}: {reason}. Check the host, the port and its server"
            )
        template = _WHY_NOT_OPEN.get(cause.args[0] if cause.args else 0, _OTHER_REASON)
        kind = ConnectionLostError if template is _MISSING else DongleError
        return kind(template.format(name=self.path, reason=reason))


def _keep_alive(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _close_unwanted(opening: "asyncio.Future[serial.Serial]") -> None:
    if not opening.exception():
        opening.result().close()


def _parse_baud(text: str) -> int:
    if not re.fullmatch("[1-9][0-9]{1,6}", text):
        raise SettingError(f"{text!r} is not a baud rate; write it like ?baud=9600")
    return int(text)


def _parse_parity(text: str) -> str:
    if text.lower() not in _PARITIES:
        raise SettingError(f"{text!r} is not a parity; use none, even or odd")
    return _PARITIES[text.lower()]


def _pyserial_url(path: str, options: dict[str, str]) -> str:
    scheme, is_url, rest = path.partition("://")
    scheme = scheme.lower()
    if not path or "\0" in path:
        raise SettingError("name a device, such as /dev/ttyUSB0; `wmbus ports` lists them")
    if is_url and (scheme not in _SCHEMES or not _has_host_and_port(path)):
        raise SettingError(f"{path} is not socket://HOST:PORT or rfc2217://HOST:PORT")
    if is_url and scheme == "rfc2217":
        # Many servers never confirm a change of the modem lines, which we do not need.
        return f"{scheme}://{rest}?{urlencode({'ign_set_control': '', **options})}"
    if options:
        raise SettingError(f"{path} has no option {min(options)!r}; try ?baud= or ?parity=")
    return f"{scheme}://{rest}" if is_url else path


def _has_host_and_port(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(parts.hostname and parts.port)
    except ValueError:
        return False


class _DescriptorLine:
    """A terminal or a socket, which the event loop can wait for."""

    def __init__(self, line: serial.Serial) -> None:
        self.serial = line
        self._descriptor = line.fileno()
        self._loop = asyncio.get_running_loop()
        self._readable = asyncio.Event()
        self._released = False

    async def read(self, wait: float | None) -> bytes:
        self._readable.clear()
        self._loop.add_reader(self._descriptor, self._readable.set)
        try:
            # Even a wait of 0 lets the loop look at the descriptor before the timer fires.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if wait is None else max(wait, 0.001)):
                    await self._readable.wait()
        finally:
            if not self._released:
                self._loop.remove_reader(self._descriptor)
        if self._released:
            raise OSError("closed")
        with contextlib.suppress(BlockingIOError):
            data = os.read(self._descriptor, 4096)
            if not data and self._readable.is_set():
                raise OSError("end of file")
            return data
        return b""

    async def write(self, data: bytes) -> None:
        async with asyncio.timeout(_WRITE_TIMEOUT):
            while data:
                try:
                    data = data[os.write(self._descriptor, data) :]
                except BlockingIOError:
                    await self._writable()

    async def _writable(self) -> None:
        writable = asyncio.Event()
        self._loop.add_writer(self._descriptor, writable.set)
        try:
            await writable.wait()
        finally:
            if not self._released:
                self._loop.remove_writer(self._descriptor)

    def release(self) -> None:
        self._released = True
        self._loop.remove_reader(self._descriptor)
        self._loop.remove_writer(self._descriptor)
        self._readable.set()


class _ThreadLine:
    """pyserial's RFC 2217 client has no descriptor to wait for, so a thread waits instead."""

    def __init__(self, line: serial.Serial) -> None:
        self.serial = line
        self._thread = ThreadPoolExecutor(1, "rfc2217")
        self._reading: asyncio.Future[bytes] | None = None

    async def read(self, wait: float | None) -> bytes:
        loop = asyncio.get_running_loop()
        deadline = None if wait is None else loop.time() + wait
        while True:
            if not self.serial.is_open:
                raise OSError("closed")
            if self._reading is None:
                self._reading = loop.run_in_executor(self._thread, self._read)
                self._reading.add_done_callback(lambda done: done.exception())
            reading = self._reading
            await asyncio.wait([reading], timeout=deadline and deadline - loop.time())
            if not reading.done():
                return b""
            self._reading = None
            if data := reading.result():
                return data

    def _read(self) -> bytes:
        return self.serial.read(max(1, self.serial.in_waiting))

    async def write(self, data: bytes) -> None:
        await asyncio.to_thread(self.serial.write, data)

    def release(self) -> None:
        self.serial.is_open = False
        self._thread.shutdown(wait=False)


_Line = _DescriptorLine | _ThreadLine
