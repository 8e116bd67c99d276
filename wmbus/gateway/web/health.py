"""How the gateway is doing, for people, for a watchdog and for Prometheus."""

import datetime
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import TYPE_CHECKING, get_args

import msgspec

from wmbus.gateway.plain import csv_cell, printable
from wmbus.gateway.service import Gateway
from wmbus.gateway.web.roster import Entry, Json
from wmbus.telegram import State

if TYPE_CHECKING:
    from wmbus.gateway.mqtt.output import MqttOutput
    from wmbus.gateway.store.output import Store

METRICS = {
    "meter_reading": "The meter's main reading, in the unit that ends the label `reading`.",
    "meter_last_heard_timestamp_seconds": "When the meter's latest telegram came.",
    "meter_rssi_dbm": "The signal of that telegram.",
    "meter_ok": "1 if that telegram was read to its end.",
    "meter_overdue": "1 if the meter has been silent for too long.",
    "meter_alarms": "How many alarms the meter has raised.",
    "telegrams_total": "Telegrams since the start, without repeats.",
    "receiver_up": "1 while the receiver is listening.",
    "receiver_frames_total": "Frames since the start.",
    "receiver_damaged_total": "Damaged frames since the start.",
    "receiver_reconnects_total": "How often the receiver had to be opened again.",
    "store_up": "1 while the store can be written.",
    "mqtt_up": "1 while the broker is connected.",
    "mqtt_outbox_messages": "Messages that the broker has not acknowledged yet.",
}

Sample = tuple[str, str, object]
"""A name of `METRICS`, its labels as text, and its value."""


class Health:
    def __init__(self, gateway: Gateway, store: "Store | None", mqtt: "MqttOutput | None") -> None:
        self._gateway, self._store, self._mqtt = gateway, store, mqtt

    def is_well(self) -> bool:
        """A broker that is away does not count: the outbox waits for it."""
        states = {source.status().state for source in self._gateway.sources}
        receiving = "listening" in states and states <= {"listening", "ended"}
        return receiving and not (self._store and self._store.problem)

    def to_json(self) -> Json:
        store, mqtt = self._store, self._mqtt
        return {
            "healthy": self.is_well(),
            "receivers": [
                msgspec.structs.asdict(source.status())
                | {"name": printable(source.name), "silent_s": round(source.silent_s)}
                for source in self._gateway.sources
            ],
            "store": store and {"problem": store.problem and printable(store.problem)},
            "mqtt": mqtt
            and {"connected": mqtt.connected, "problem": mqtt.problem, "outbox": mqtt.waiting},
        }

    def samples(self) -> Iterator[Sample]:
        for state in get_args(State):
            yield "telegrams_total", _labels(state=state), self._gateway.reporter.states[state]
        for status in (source.status() for source in self._gateway.sources):
            labels = _labels(receiver=status.name)
            yield "receiver_up", labels, int(status.state == "listening")
            yield "receiver_frames_total", labels, status.frames
            yield "receiver_damaged_total", labels, status.damaged
            yield "receiver_reconnects_total", labels, status.reconnects
        if self._store:
            yield "store_up", "", int(not self._store.problem)
        if self._mqtt:
            yield "mqtt_up", "", int(self._mqtt.connected)
            yield "mqtt_outbox_messages", "", self._mqtt.waiting


def meter_samples(entry: Entry, now: datetime.datetime) -> Iterator[Sample]:
    last = entry.last
    who = {"meter": entry.key, "id": last.id, "medium": last.medium, "name": last.name}
    labels = _labels(**who)
    value, _ = entry.readings.get(entry.main or "", (None, None))
    if isinstance(value, Decimal | int):
        yield "meter_reading", _labels(**who, reading=entry.main), value
    yield "meter_last_heard_timestamp_seconds", labels, int(entry.heard.timestamp())
    if entry.rssi_dbm is not None:
        yield "meter_rssi_dbm", labels, entry.rssi_dbm
    yield "meter_ok", labels, int(last.state == "ok")
    yield "meter_overdue", labels, int(entry.is_overdue(now))
    yield "meter_alarms", labels, len(entry.alarms)


def exposition(samples: Iterable[Sample]) -> str:
    """Prometheus's text format, which wants the samples of one metric together."""
    lines: dict[str, list[str]] = {name: [] for name in METRICS}
    for name, labels, value in samples:
        lines[name].append(f"wmbus_{name}{labels} {csv_cell(value)}\n")
    return "".join(
        f"# HELP wmbus_{name} {METRICS[name]}\n"
        f"# TYPE wmbus_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        + "".join(found)
        for name, found in lines.items()
        if found
    )


def _labels(**labels: str | None) -> str:
    def quoted(text: str) -> str:
        return printable(text).replace("\\", "\\\\").replace('"', '\\"')

    return "{" + ",".join(f'{key}="{quoted(text or "")}"' for key, text in labels.items()) + "}"
