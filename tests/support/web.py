"""A gateway with its web page on a thread of its own, and a way to let it hear frames."""

import asyncio
import contextlib
import datetime
import http.client
import json
import threading
from decimal import Decimal
from typing import NamedTuple
from urllib.parse import urlsplit

from wmbus import Decoder, Radio
from wmbus.gateway.keyring import LiveKeys
from wmbus.gateway.selection import Selection
from wmbus.gateway.service import Gateway
from wmbus.gateway.store.output import Store
from wmbus.gateway.store.settings import StoreSettings
from wmbus.gateway.web.output import WebOutput
from wmbus.gateway.web.settings import WebSettings
from wmbus.keys.ring import as_key_ring
from wmbus.memory import Memory


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text, parse_float=Decimal)


class Client:
    def __init__(self, url):
        self.url = url
        self.port = urlsplit(url).port

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)

    def request(self, path, body=None, headers=None):
        with contextlib.closing(self.connect()) as connection:
            connection.request("GET" if body is None else "POST", path, body, headers or {})
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read().decode())

    def get(self, path, body=None):
        answer = self.request(path, body)
        assert answer.status == 200, answer.text
        return answer.json


class Site(Client):
    """Meters with an id like 12* are ours."""

    def __init__(self, db=None, keys=None, **settings):
        self._db, self._keys = db, LiveKeys(as_key_ring(keys))
        self._settings = WebSettings(0, **{"time_zone": "UTC", **settings})
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self._run(self._start())
        super().__init__(self.web.url)
        return self

    def __exit__(self, *exception):
        self._run(self.gateway.__aexit__(None, None, None))
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        assert not self.gateway._failing

    def hear(self, frames, time=None):
        return self.hear_all([(frames, time)])

    def hear_all(self, transmissions, framing="stripped"):
        """Pairs of frames and a time. Returns the last telegram."""

        async def deliver():
            radio = Radio("stick", "T1", -70.5)
            for frames, time in transmissions:
                when = time or datetime.datetime.now(datetime.UTC)
                for frame in frames:
                    telegram = self._decoder.decode(frame, framing, time=when, radio=radio)
                    self.gateway.deliver(telegram)
            if self._store:
                await self._store.flush()
            return telegram

        return self._run(deliver())

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    async def _start(self):
        self.gateway = Gateway(self._keys, Selection())
        self.gateway.is_ours = lambda telegram: (telegram.id or "").startswith("12")
        self._store = self._db and Store(StoreSettings(str(self._db)))
        if self._store:
            await self.gateway.add_output(self._store)
        memory = self._store.memory if self._store else Memory(journal=False)
        self._decoder = Decoder(self._keys.ring, memory=memory)
        self.web = WebOutput(self._settings, self.gateway, Selection(), self._store)
        self.web.attach(memory, None)
        await self.gateway.add_output(self.web)


def at(text):
    """A time in UTC, unless it has an offset."""
    time = datetime.datetime.fromisoformat(text)
    return time if time.tzinfo else time.replace(tzinfo=datetime.UTC)


def every(minutes, start, count):
    return [at(start) + datetime.timedelta(minutes=minutes * n) for n in range(count)]


def text_record(text):
    """The customer's name, as a meter sends text: backwards."""
    return bytes.fromhex("0DFD11") + bytes([len(text)]) + text.encode("latin-1")[::-1]
