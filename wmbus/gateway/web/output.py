"""The web page as an output of the gateway. Taking a telegram only notes it."""

import asyncio
import datetime
import logging
from typing import TYPE_CHECKING

from aiohttp import web
from msgspec.structs import replace

from wmbus.errors import Error
from wmbus.gateway.output import Output
from wmbus.gateway.selection import Selection
from wmbus.gateway.service import Gateway, is_fragment
from wmbus.gateway.store.export import parse_zone
from wmbus.gateway.store.waiting import cancel
from wmbus.gateway.web.access import Access
from wmbus.gateway.web.events import Events
from wmbus.gateway.web.health import Health
from wmbus.gateway.web.inspector import Inspector
from wmbus.gateway.web.keeper import Keeper
from wmbus.gateway.web.roster import Roster, lightened, stored_entries
from wmbus.gateway.web.routes import Routes
from wmbus.gateway.web.server import Server
from wmbus.gateway.web.settings import WebSettings
from wmbus.gateway.web.unheard import unheard
from wmbus.memory import Memory
from wmbus.meters.models import Models
from wmbus.telegram import Telegram

if TYPE_CHECKING:
    from wmbus.gateway.mqtt.output import MqttOutput
    from wmbus.gateway.store.output import Store

log = logging.getLogger(__name__)

TICK_S = 0.5


class WebOutput(Output):
    def __init__(
        self,
        settings: WebSettings,
        gateway: Gateway,
        selection: Selection,
        store: "Store | None" = None,
        mqtt: "MqttOutput | None" = None,
        *,
        demo: bool = False,
    ) -> None:
        """Refuses wrong settings, and opens nothing."""
        self.url: str | None = None
        self._access = Access(settings)
        self._zone = parse_zone(settings.time_zone) if settings.time_zone else None
        self._gateway = gateway
        self._health = Health(gateway, store, mqtt)
        self._keeper = Keeper(store.path if store else None, self._zone, demo=demo)
        self._inspector = Inspector(gateway.keys)
        self._roster = Roster()
        self._events = Events()
        self._changed: set[str] = set()
        self._heard = asyncio.Event()
        routes = Routes(
            self._roster,
            self._keeper,
            self._inspector,
            self._health,
            self._zone,
            lambda: unheard(gateway.keys.ring, selection, self._roster),
        )
        table = [*routes.table(), web.get("/api/events", self._events.serve, allow_head=False)]
        self._server = Server(self._access, table, self._failed)
        self._ticker: asyncio.Task[None] | None = None

    def attach(self, memory: Memory, models: Models | None) -> None:
        """Let the inspector read what the gateway's decoder has to go by."""
        self._inspector.memory, self._inspector.models = memory, models

    async def start(self) -> None:
        await self._restore()
        self.url = await self._server.start()
        self._ticker = asyncio.create_task(self._keep_telling())
        log.info("the web page is at %s", self.url)

    def put(self, telegram: Telegram, *, ours: bool) -> None:
        if telegram.time is None:
            telegram = replace(telegram, time=datetime.datetime.now(datetime.UTC))
        telegram = lightened(telegram)
        self._inspector.add(telegram)
        self._heard.set()
        address = telegram.address
        if address and telegram.state not in ("damaged", "duplicate") and not is_fragment(telegram):
            self._changed.add(self._roster.add(telegram, address, ours=ours).key)
            self._keeper.put(telegram, address, ours=ours)

    async def stop(self) -> None:
        await cancel(self._ticker)
        await self._server.stop()
        await self._keeper.close()

    async def _restore(self) -> None:
        """A meter that fell silent before this start is the one that most needs showing."""
        try:
            entries = await self._keeper.ask(None, stored_entries) if self._keeper.store else []
        except Error as error:
            log.warning("the web page starts without the stored meters: %s", error)
            return
        for entry in entries:
            if self._gateway.admits(entry.last):
                self._roster.place(entry)

    async def _keep_telling(self) -> None:
        while True:
            await self._heard.wait()
            self._heard.clear()
            changed, self._changed = self._changed, set()
            try:
                self._tell(changed)
                self._keeper.flush()
            except Exception:
                self._failed()
            await asyncio.sleep(TICK_S)

    def _tell(self, keys: set[str]) -> None:
        if self._events:
            now = datetime.datetime.now(datetime.UTC)
            entries = filter(None, map(self._roster.get, keys))
            self._events.send("meters", {"meters": [entry.to_json(now) for entry in entries]})

    def _failed(self) -> None:
        self._gateway.failed(self, "the web page")
