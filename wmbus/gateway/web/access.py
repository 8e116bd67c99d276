"""Who may see the page: where it listens, the names that it answers to, and its password."""

import base64
import hashlib
import hmac
import ipaddress
import os
import re
import socket
import time
from pathlib import Path

from wmbus.errors import UsageError
from wmbus.gateway.web.settings import WebSettings
from wmbus.keys.source import decode_text

PASSWORD_VARIABLE = "WMBUS_WEB_PASSWORD"
LONGEST_PASSWORD = 1000
MOST_GUESSES = 10
GUESS_WINDOW_S = 60
MOST_GUESSERS = 1000

_HOST = r"\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]{1,253})"


class Access:
    """Refuses to exist for an address that others can reach, unless there is a password."""

    def __init__(self, settings: WebSettings) -> None:
        self.host, self.port = parse_listen(str(settings.listen))
        password = _find_password(settings.password_file)
        if password is None and not _is_loopback(self.host):
            raise UsageError(
                f"others could see your consumption on {self.host}, so the page needs a password; "
                f"give --web-password-file FILE, or set {PASSWORD_VARIABLE}"
            )
        self._digest = password and hashlib.sha256(password).digest()
        self._names = {"localhost", self.host, *map(_allowed_name, settings.allowed_hosts)}
        if password:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine.partition('.')[0]}.local"}
        self._guesses: dict[str, int] = {}
        self._window_start = time.monotonic()

    def knows_host(self, header: str) -> bool:
        """A stranger's site can point its own name at us, but it cannot come as a bare address."""
        name = _host_name(header)
        return name is not None and (name in self._names or _address(name) is not None)

    def is_locked_out(self, client: str) -> bool:
        if time.monotonic() - self._window_start > GUESS_WINDOW_S:
            self._guesses, self._window_start = {}, time.monotonic()
        return self._guesses.get(client, 0) >= MOST_GUESSES or len(self._guesses) >= MOST_GUESSERS

    def admits(self, client: str, authorization: str | None) -> bool:
        """Checks the password of HTTP Basic authentication. The user name does not matter."""
        if not self._digest:
            return True
        if authorization is None:
            return False
        if hmac.compare_digest(hashlib.sha256(_password_in(authorization)).digest(), self._digest):
            return True
        self._guesses[client] = self._guesses.get(client, 0) + 1
        return False


def parse_listen(text: str) -> tuple[str, int]:
    found = re.fullmatch(rf"(?:(?:{_HOST}):)?(?P<port>[0-9]{{1,5}})", text.strip().lower())
    if not found or int(found["port"]) > 65_535:
        raise UsageError("--web takes a port or HOST:PORT, such as 8080, 0.0.0.0:8080 or [::]:8080")
    return found["ipv6"] or found["name"] or "127.0.0.1", int(found["port"])


def _host_name(text: str) -> str | None:
    found = re.fullmatch(rf"(?:{_HOST})(?::[0-9]{{1,5}})?", text.lower())
    return found and (found["ipv6"] or found["name"].removesuffix("."))


def _allowed_name(text: str) -> str:
    if name := _host_name(text):
        return name
    raise UsageError("an allowed host is a bare name, such as meters.example.org")


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def _password_in(authorization: str) -> bytes:
    scheme, _, credentials = authorization.partition(" ")
    try:
        return (
            base64.b64decode(credentials).partition(b":")[2] if scheme.lower() == "basic" else b""
        )
    except ValueError:
        return b""


def _find_password(path: str | None) -> bytes | None:
    password = _first_line(path) if path else os.fsencode(os.environ.get(PASSWORD_VARIABLE, ""))
    if len(password) > LONGEST_PASSWORD:
        raise UsageError(f"the web password is longer than {LONGEST_PASSWORD} bytes")
    return password or None


def _first_line(path: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            lines = decode_text(file.read(4 * LONGEST_PASSWORD)).strip().splitlines()
    except OSError as error:
        # The name is left out: it may be the password itself, given by mistake.
        raise UsageError(f"cannot read the web password file: {error.strerror}") from None
    if not lines:
        raise UsageError(f"{path} is empty; put the web page's password in it")
    return lines[0].strip().encode()
