"""Application data in; a telegram's records, readings, history and alarms out.

A meter sends the same headers every time, so the plan for a layout is made once and shared by
all meters that send it. For the next telegram it is only confirmed, with one masked comparison.
"""

import datetime
from collections import deque

from msgspec.structs import replace

from wmbus.meters.history import Storage, Values
from wmbus.meters.model import Model
from wmbus.meters.models import Models
from wmbus.meters.naming import add_totals
from wmbus.meters.plan import Context, Plan, make_plan
from wmbus.records.fixed import FIXED_SIZE, parse_fixed
from wmbus.records.layout import parse_layout
from wmbus.records.numbers import from_bytes
from wmbus.records.record import NoValueError
from wmbus.telegram import Telegram

REMEMBERED_METERS = 32_768
"""Pairs of a meter and a size of message whose last plan is at hand without splitting the data."""
REMEMBERED_RECORDS = 32_768
"""Over all plans. A plan also counts for four records itself, and one for 32 bytes of data."""
PLANS_TO_TRY = 32
"""For a new meter, before its data is split: the latest of those for its kind and size."""

_DAY_BOUNDARIES = ((0, 0), (23, 59))
_FRESH = datetime.timedelta(days=1)


class RecordReader:
    def __init__(self, models: Models | None = None) -> None:
        self.models = models or Models()
        self._recent: dict[tuple[object, ...], tuple[Plan, Model | None]] = {}
        self._plans: dict[tuple[object, ...], Plan] = {}
        self._alike: dict[tuple[Context, int], deque[Plan]] = {}
        self._weight = 0

    def read(
        self,
        telegram: Telegram,
        data: bytes,
        *,
        trusted: int | None = None,
        downlink: bool = False,
        msb_first: bool = False,
    ) -> bytes:
        """Fill in the telegram from any bytes, and return their compact format.

        `trusted` is the number of leading bytes that were protected, if not all of them were.
        """
        address = telegram.address
        meter = None if address is None else address.raw
        key = (meter, len(data), telegram.model, trusted, downlink, msb_first)
        known = self._recent.get(key)
        if known is None or from_bytes(data) & known[0].mask != known[0].pattern:
            model = self.models.find(address, telegram.model)
            context = Context(telegram.device_type, model, trusted, downlink, msb_first)
            known = self._plan(data, context), model
            if len(self._recent) >= REMEMBERED_METERS:
                self._recent.clear()
            self._recent[key] = known
        plan, model = known
        _follow(plan, telegram, data)
        if model is not None:
            telegram.model, telegram.medium = model.name, model.medium or telegram.medium
            if telegram.status and model.status and not downlink:
                model.status.add_to(telegram.alarms, telegram.status)
        return plan.format

    def read_fixed(self, telegram: Telegram, data: bytes, *, msb_first: bool = False) -> None:
        """Fill in the telegram, its address included, from the legacy fixed structure."""
        if len(data) != FIXED_SIZE:
            telegram.state = "damaged"
            telegram.problem = f"a fixed data structure has {FIXED_SIZE} bytes, not {len(data)}"
            return
        fixed = parse_fixed(data, msb_first)
        telegram.address, telegram.medium = fixed.address, fixed.address.medium
        telegram.access_number, telegram.status = fixed.access_number, fixed.status
        self.read(telegram, fixed.records)
        for record in telegram.records:
            record.dib = record.vib = ""  # The meter sent none.

    def _plan(self, data: bytes, context: Context) -> Plan:
        number, kind = from_bytes(data), (context, len(data))
        for fitting in self._alike.get(kind, ()):
            if number & fitting.mask == fitting.pattern:
                return fitting
        layout = parse_layout(data, context.downlink)
        key = (kind, layout.mask, number & layout.mask)
        plan = self._plans.get(key)
        if plan is None:
            if self._weight >= REMEMBERED_RECORDS:  # Only a flood gets here; real plans come back.
                self._plans.clear()
                self._alike.clear()
                self._recent.clear()
                self._weight = 0
            plan = self._plans[key] = make_plan(layout, data, context)
            self._weight += len(plan.steps) + 4 + len(data) // 32
        self._alike.setdefault(kind, deque(maxlen=PLANS_TO_TRY)).appendleft(plan)
        return plan


def _follow(plan: Plan, telegram: Telegram, data: bytes) -> None:
    records = telegram.records = []
    values: Values = []
    for place, convert, blank, no_data in plan.steps:
        raw = data[place]
        try:
            value = convert(raw)
        except NoValueError as error:
            records.append(replace(blank, problem=str(error)))
            values.append(None)
        else:
            records.append(replace(blank, value=value))
            # Text in the place of a reading is a recurring date.
            values.append(None if raw in no_data or type(value) is str else value)
    for index, rule in plan.derived:
        values.append(rule.apply(values[index]))
    readings = telegram.readings = {}
    for name, index in plan.readings:
        if (value := values[index]) is not None:
            readings[name] = value
    if plan.totals:
        add_totals(readings, plan.totals)
    if plan.history is not None or plan.alarms:
        _add_history_and_alarms(plan, telegram, data, values)
    if plan.manufacturer_start is not None:
        telegram.manufacturer_data = data[plan.manufacturer_start :] or None
        telegram.more_records = plan.more_records
    if plan.has_secret:
        telegram.payload = None
    if plan.problem:
        telegram.state, telegram.problem = "partial", plan.problem


def _add_history_and_alarms(plan: Plan, telegram: Telegram, data: bytes, values: Values) -> None:
    for index, alarms in plan.alarms:
        if (flags := values[index]) and isinstance(flags, int):
            alarms.add_to(telegram.alarms, flags)
    if plan.history:
        clock = telegram.readings.get("meter_time") or telegram.readings.get("meter_date")
        telegram.history = plan.history.read(data, telegram.records, values, clock, telegram.time)
    if plan.latest:
        _add_latest(plan.latest, telegram, values)


def _add_latest(storage: Storage, telegram: Telegram, values: Values) -> None:
    """Take storage 1 as the current values, unless its time could be that of a billing date."""
    time = None if storage.time is None else values[storage.time]
    if not isinstance(time, datetime.datetime):
        return
    fresh = telegram.time and abs(telegram.time.replace(tzinfo=None) - time) < _FRESH
    starts_month = (time.day, time.minute, time.second) == (1, 0, 0)  # A gas day starts at 06:00.
    if (starts_month or (time.hour, time.minute) in _DAY_BOUNDARIES) and not fresh:
        return
    latest = {name: v for name, n in storage.members.items() if (v := values[n]) is not None}
    add_totals(latest, storage.totals)
    if latest:
        telegram.readings |= latest | {"reading_time": time}
