"""The routes. Their paths, parameters and JSON keys are a promise: add, but never rename."""

import contextlib
import datetime
import zoneinfo
from collections.abc import Callable
from functools import partial
from itertools import chain, islice
from typing import cast, get_args

from aiohttp import web

from wmbus.errors import Error, UsageError
from wmbus.gateway.store.archive import Period
from wmbus.gateway.store.consumption import boundaries, consumption
from wmbus.gateway.store.export import Query, parse_span, zone_name
from wmbus.gateway.store.past import SIGNAL, Past
from wmbus.gateway.web import download, lines
from wmbus.gateway.web.health import Health, exposition, meter_samples
from wmbus.gateway.web.inspector import Inspector, explained, parse_frames
from wmbus.gateway.web.keeper import Keeper
from wmbus.gateway.web.roster import Entry, Json, Roster, about_reading
from wmbus.keys.source import decode_text
from wmbus.meters.names import POINT_KEYS, describe
from wmbus.telegram import Telegram, format_time, to_json

LISTED_TELEGRAMS = 100
MOST_BARS = 1000
MOST_HISTORY = 1000
YEARS = range(1970, 3000)
_PRESENT = {"hour": "%Y-%m-%d", "day": "%Y-%m", "month": "%Y"}


class NotFoundError(Error):
    """What the path names is not there."""


class Routes:
    def __init__(
        self,
        roster: Roster,
        keeper: Keeper,
        inspector: Inspector,
        health: Health,
        zone: zoneinfo.ZoneInfo | None,
        unheard: Callable[[], list[Json]],
    ) -> None:
        self._roster, self._keeper, self._inspector = roster, keeper, inspector
        self._health, self._zone, self._unheard = health, zone, unheard

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/api/meters", self.meters),
            web.get("/api/meters/{meter}", self.meter),
            web.get("/api/meters/{meter}/consumption", self.consumption),
            web.get("/api/meters/{meter}/series", self.series),
            web.get("/api/meters/{meter}/history", self.history),
            web.get("/api/meters/{meter}/readings.csv", self.csv, allow_head=False),
            web.get("/api/meters/{meter}/telegram", self.latest_telegram),
            web.get("/api/telegrams", self.telegrams),
            web.get("/api/telegrams/{number:[0-9]{1,18}}", self.telegram),
            web.post("/api/explain", self.explain),
            web.get("/api/status", self.status),
            web.get("/metrics", self.metrics),
            web.get("/healthz", self.healthz),
        ]

    async def meters(self, request: web.Request) -> web.Response:
        now = _now()
        meters = [entry.to_json(now) for entry in self._roster]
        return json_response({"meters": meters, "unheard": self._unheard()})

    async def meter(self, request: web.Request) -> web.Response:
        entry = self._entry(request)
        past = "store" if self._keeper.store else "memory"
        more = {
            "readings": [entry.reading(name) for name in entry.readings],
            "past": "demo" if self._keeper.is_invented(entry.address) else past,
        }
        return json_response(entry.to_json(_now()) | more)

    async def consumption(self, request: web.Request) -> web.Response:
        entry = self._entry(request)
        name = request.query.get("reading") or entry.main or ""
        if not describe(name).counter:
            raise UsageError("consumption needs a counter; name one, as in ?reading=volume_m3")
        per = cast(Period, request.query.get("per", "day"))
        if per not in get_args(Period):
            raise UsageError("per is hour, day or month")
        span = self._span(request, _PRESENT[per])

        def bars(past: Past, meter: int) -> Json:
            times = boundaries(per, *span, self._zone, MOST_BARS)
            return consumption(past, meter, name, per, times).to_json()

        head = {**about_reading(name), "per": per, "time_zone": zone_name(self._zone)}
        return json_response(head | await self._ask(entry, bars))

    async def series(self, request: web.Request) -> web.Response:
        entry, name = self._entry(request), request.query.get("reading")
        if not name:
            raise UsageError(f"name a reading, as in ?reading=flow_m3h or ?reading={SIGNAL}")
        start, end = self._span(request, _PRESENT["hour"])

        def runs(past: Past, meter: int) -> Json:
            return {"runs": lines.runs(past, meter, name, start, end)}

        head = about_reading(name) | {"start": format_time(start), "end": format_time(end)}
        return json_response(head | await self._ask(entry, runs))

    async def history(self, request: web.Request) -> web.Response:
        """The store keeps it only for our meters, and only where the meter has dated it."""
        entry = self._entry(request)
        sent = entry.last_read.history if entry.last_read else []

        def merged(past: Past, meter: int) -> Json:
            stored = past.history(meter)
            points: list[Json] = [{"time": time, **stored[time]} for time in reversed(stored)]
            points += (dict(p) for p in sent if to_json(p.get("time")).strip('"') not in stored)
            points = points[:MOST_HISTORY]
            names = dict.fromkeys(key for point in points for key in point if key not in POINT_KEYS)
            return {"readings": list(map(about_reading, names)), "history": points}

        return json_response(await self._ask(entry, merged))

    async def csv(self, request: web.Request) -> web.StreamResponse:
        address = self._entry(request).address
        first, last = request.query.get("from"), request.query.get("to")
        query = Query(
            self._dates(first)[0] if first else None, self._dates(last)[1] if last else None
        )
        headers = {
            "Content-Type": "text/csv; charset=utf-8",
            "Content-Disposition": f'attachment; filename="{download.file_name(address)}"',
        }
        response = web.StreamResponse(headers=headers)
        try:
            async for page in download.csv_pages(self._keeper, address, query):
                await response.prepare(request)
                await response.write(page)
        except Exception:
            if not response.prepared:
                raise
            if request.transport:
                request.transport.abort()  # Half a file must not pass for the whole.
        return response

    async def latest_telegram(self, request: web.Request) -> web.Response:
        last = self._entry(request).last
        if not last.frames:
            raise NotFoundError("the store no longer has a telegram of this meter")
        return await self._explain(last)

    async def telegrams(self, request: web.Request) -> web.Response:
        newest = islice(self._inspector.newest_first(), LISTED_TELEGRAMS)
        return json_response({"telegrams": list(newest)})

    async def telegram(self, request: web.Request) -> web.Response:
        telegram = self._inspector.get(int(request.match_info["number"]))
        if telegram is None:
            raise NotFoundError("that telegram is no longer kept; pick a newer one")
        return await self._explain(telegram)

    async def explain(self, request: web.Request) -> web.Response:
        text = decode_text(await request.read())
        framing = request.query.get("framing", "auto")

        def explain() -> Json:
            return explained(self._inspector.decode(parse_frames(text), framing))

        return json_response(await self._keeper.run(explain))

    async def status(self, request: web.Request) -> web.Response:
        clock = {"time": format_time(_now()), "time_zone": zone_name(self._zone)}
        return json_response(clock | self._health.to_json())

    async def metrics(self, request: web.Request) -> web.Response:
        """Only our meters, as anyone with a transmitter could add series without end."""
        now = _now()
        meters = (meter_samples(entry, now) for entry in self._roster if entry.ours)
        text = exposition(chain(*meters, self._health.samples()))
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=text.encode(), headers={"Content-Type": kind})

    async def healthz(self, request: web.Request) -> web.Response:
        well = self._health.is_well()
        return web.Response(text="ok\n" if well else "failing\n", status=200 if well else 503)

    def _entry(self, request: web.Request) -> Entry:
        wanted = request.match_info["meter"].upper()
        if entry := self._roster.get(wanted):
            return entry
        found = [entry for entry in self._roster if entry.address.id == wanted]
        if len(found) > 1:
            raise UsageError(f"several meters have this id; ask for one like {found[0].key}")
        if not found:
            raise NotFoundError("no such meter has been heard")
        return found[0]

    async def _explain(self, telegram: Telegram) -> web.Response:
        job = partial(self._inspector.explain_received, telegram)
        return json_response(await self._keeper.run(job))

    async def _ask(self, entry: Entry, question: Callable[[Past, int], Json]) -> Json:
        def answer(past: Past) -> Json:
            meter = past.find(entry.address)
            return question(past, meter.number if meter else -1)  # Not committed yet.

        return await self._keeper.ask(entry.address, answer)

    def _span(
        self, request: web.Request, present: str
    ) -> tuple[datetime.datetime, datetime.datetime]:
        """`from` and `to`, each of which is the other if it is left out."""
        first = request.query.get("from") or request.query.get("to")
        first = first or datetime.datetime.now(self._zone).strftime(present)
        start, end = self._dates(first)[0], self._dates(request.query.get("to") or first)[1]
        if start >= end:
            raise UsageError("from lies after to; swap them")
        return start, end

    def _dates(self, text: str) -> tuple[datetime.datetime, datetime.datetime]:
        with contextlib.suppress(UsageError):
            start, end = parse_span(text, self._zone)
            if start.year in YEARS:
                return start, end
        raise UsageError("write from and to like 2026, 2026-01, 2026-01-31 or 2026-01-31T18:00")


def json_response(data: object, status: int = 200) -> web.Response:
    return web.Response(text=to_json(data), status=status, content_type="application/json")


def _now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)
