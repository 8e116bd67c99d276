"""Where a broker is and how to get in, from its URL and the settings."""

import os
import ssl
from pathlib import Path
from urllib.parse import unquote, urlsplit

import msgspec

from wmbus.errors import UsageError
from wmbus.gateway.mqtt.settings import MqttSettings, is_broker

PASSWORD_VARIABLE = "WMBUS_MQTT_PASSWORD"
LONGEST_PASSWORD = 65_535
_FORM = "write it as mqtt://[USER@]HOST[:PORT], or mqtts://... for TLS"


class Broker(msgspec.Struct, frozen=True):
    host: str
    port: int
    user: str | None = None
    password: bytes | None = None
    tls: ssl.SSLContext | None = None

    def __repr__(self) -> str:
        """The URL, without the user and the password."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def __rich_repr__(self) -> list[tuple[str, object]]:
        return [("url", repr(self))]


def split_url(url: str) -> tuple[str, str | None, str]:
    """The scheme with host and port, the credentials, and what follows the host.

    The last `@` ends the credentials, so a password needs no escaping, whatever else is in it.
    """
    if not is_broker(url):
        raise UsageError(f"the broker's URL has no mqtt:// in front; {_FORM}")
    scheme, _, rest = url.strip().partition("://")
    credentials, _, rest = rest.rpartition("@")
    end = min((rest.index(mark) for mark in "/?" if mark in rest), default=len(rest))
    return f"{scheme.lower()}://{rest[:end]}", credentials or None, rest[end:].removeprefix("/")


def find_broker(url: str, settings: MqttSettings) -> Broker:
    place, credentials, _ = split_url(url)
    host, port, secure = _locate(place)
    user, has_password, password = (credentials or "").partition(":")
    secret = os.fsencode(unquote(password, errors="surrogateescape")) if has_password else None
    # The password of the broker that we publish to is not for any other.
    if secret is None and (not settings.url or _locate(split_url(settings.url)[0])[0] == host):
        secret = _configured_password(settings)
    if secret is not None and not user:
        raise UsageError("there is an MQTT password but no user; write mqtt://USER@HOST")
    if not unquote(user).isprintable() or max(len(user), len(secret or b"")) > LONGEST_PASSWORD:
        raise UsageError("the MQTT user or password is too long, or the user is not plain text")
    if settings.ca_file and not secure and url == settings.url:
        raise UsageError("a certificate authority is given, but mqtt:// is not TLS; use mqtts://")
    return Broker(host, port, unquote(user) or None, secret, _tls(settings) if secure else None)


def _locate(place: str) -> tuple[str, int, bool]:
    secure = place.startswith("mqtts")
    try:
        parts = urlsplit(place)
        if parts.hostname and parts.hostname.encode("idna") and parts.port != 0:
            return parts.hostname, parts.port or (8883 if secure else 1883), secure
    except ValueError:
        pass
    raise UsageError(f"the broker's URL has no valid host and port; {_FORM}")


def _configured_password(settings: MqttSettings) -> bytes | None:
    if not settings.password_file:
        return os.fsencode(os.environ.get(PASSWORD_VARIABLE, "")) or None
    try:
        with Path(settings.password_file).open("rb") as file:
            content = file.read(2 * LONGEST_PASSWORD + 4)
    except OSError as error:
        # The name is left out: it may be the password itself, given by mistake.
        raise UsageError(f"cannot read the MQTT password file: {error.strerror}") from None
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16", "replace").encode()
    lines = [line for line in content.removeprefix(b"\xef\xbb\xbf").splitlines() if line]
    if not lines:
        raise UsageError(f"{settings.password_file} is empty; put the MQTT password in it")
    return lines[0]


def _tls(settings: MqttSettings) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except ssl.SSLError:
        raise UsageError(f"{settings.ca_file} holds no certificate in PEM format") from None
    except OSError as error:
        raise UsageError(f"cannot read {settings.ca_file}: {error.strerror}") from None
