"""A private Mosquitto on loopback, and a subscriber that records, for tests and measurements."""

import getpass
import os
import shutil
import socket
import subprocess
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

START_SECONDS = 30


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


class Mosquitto:
    """Runs inside `with`. It keeps its port and its sessions across `stop` and `start`."""

    def __init__(self, folder: Path, *settings: str) -> None:
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._process: subprocess.Popen[bytes] | None = None
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            "persistence true",
            f"persistence_file {self._config.with_suffix('.db')}",
            "max_queued_messages 1000000",
            *settings,
        ]
        if not any(line.startswith("password_file") for line in settings):
            lines.append("allow_anonymous true")
        self._config.write_text("\n".join(lines) + "\n")

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def start(self) -> None:
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if not program:
            raise SystemExit("this needs Mosquitto: apt install mosquitto")
        log = self._config.with_suffix(".log")
        with log.open("ab") as file:
            self._process = subprocess.Popen([program, "-c", self._config], stderr=file)
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        self.stop()
        raise RuntimeError(f"Mosquitto did not start:\n{log.read_text()}")

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.wait()


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Subscriber:
    """Records what comes, inside `with`. Its session outlasts a restart of the broker."""

    def __init__(
        self, port: int, *topics: str, login: tuple[str, str] | None = None, ca: Path | None = None
    ) -> None:
        self.heard: list[Heard] = []
        self._port, self._topics = port, topics or ("#",)
        self._ready = threading.Event()
        name = f"subscriber-{os.urandom(4).hex()}"
        self._client = paho.Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
        self._client.reconnect_delay_set(1, 1)
        self._client.on_subscribe = lambda *_: self._ready.set()
        self._client.on_message = self._record
        if login:
            self._client.username_pw_set(*login)
        if ca:
            self._client.tls_set(str(ca))

    def __enter__(self) -> Self:
        self._client.connect("127.0.0.1", self._port)
        self._client.subscribe([(topic, 1) for topic in self._topics])
        self._client.loop_start()
        if not self._ready.wait(START_SECONDS):
            raise RuntimeError("the broker did not take the subscription")
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def on(self, topic: str) -> list[bytes]:
        """The payloads so far under a topic filter."""
        return [m.payload for m in self.heard[:] if paho.topic_matches_sub(topic, m.topic)]

    def publish(self, topic: str, payload: str | bytes, *, retain: bool = False) -> None:
        self._client.publish(topic, payload, 1, retain).wait_for_publish(START_SECONDS)

    def _record(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        self.heard.append(Heard(message.topic, bytes(message.payload), message.retain))
