// One meter: its readings, its charts and the values that it keeps itself.

import { ask, meterPath, paced } from "./api.js";
import { card, empty, failure, h, note, refresh, table } from "./dom.js";
import {
  ago,
  amount,
  capital,
  duration,
  isStale,
  mainReading,
  titleOf,
  wallClock,
} from "./format.js";
import { mediumClass, mediumIcon, signal as signalBars } from "./icons.js";
import { onMeters } from "./live.js";
import { overdueNote, pills, stateNote } from "./states.js";
import { timeline } from "./timeline.js";

const HISTORY_MS = 60_000;

function heading(meter) {
  const details = [capital(meter.medium), meter.maker ?? meter.manufacturer, meter.model, meter.id];
  return [
    mediumIcon(meter.medium),
    h(
      "div",
      { class: "who" },
      h("h1", null, h("bdi", null, titleOf(meter))),
      h("p", { class: "lead" }, details.filter(Boolean).join(" · ")),
    ),
    meter.main && h("div", { class: "big" }, mainReading(meter)),
  ];
}

function notes(meter) {
  const alarms = meter.alarms.map((alarm) => alarm.label).join(", ");
  return [
    alarms &&
      note(
        "bad",
        `The meter reports: ${alarms}`,
        "Look at the meter and its display, or tell whoever maintains it.",
      ),
    meter.overdue && overdueNote(meter),
    stateNote(meter.state, meter.problem),
  ];
}

function readings(meter) {
  if (!meter.readings.length) return empty("Nothing has been read from this meter.");
  const age = (reading) => isStale(reading, meter) && h("small", null, " ", ago(reading.time));
  return table(
    null,
    meter.readings.map((reading) => [
      [reading.label, age(reading)],
      amount(reading.value, reading),
    ]),
  );
}

function reception(meter) {
  const rows = [
    ["State", h("span", { class: "pills" }, pills(meter))],
    ["Last heard", h("span", { title: wallClock(meter.time) }, ago(meter.time))],
    ["Heard every", meter.interval_s && duration(meter.interval_s)],
    ["Signal", meter.rssi_dbm && signalBars(meter.rssi_dbm)],
    ["Receiver", [meter.receiver, meter.mode].filter(Boolean).join(", ")],
  ];
  return table(
    null,
    rows.filter(([, value]) => value),
  );
}

function history({ readings: columns, history: points }) {
  if (!points.length || !columns.length) return null;
  const when = (point) => {
    if (point.time?.endsWith("Z")) return wallClock(point.time);
    return (
      point.time?.replace("T", " ") ??
      [`Storage ${point.storage}`, point.step && `step ${point.step}`].filter(Boolean).join(", ")
    );
  };
  const rows = points.map((point) => [
    when(point),
    ...columns.map((column) => amount(point[column.reading], column)),
  ]);
  return card(
    "Kept by the meter",
    h("p", { class: "hint" }, "Its own values for billing dates, by its own clock."),
    h(
      "div",
      { class: "scroll", tabindex: 0 },
      table(["Date", ...columns.map((column) => column.label)], rows),
    ),
  );
}

export function meterView(signal, key) {
  const path = meterPath(key);
  const [head, alerts, values, radio, kept] = [
    h("div", { class: "head meter-head" }),
    h("div"),
    h("div"),
    h("div"),
    h("div"),
  ];
  const charts = timeline(key, signal);
  const inspect = h("a", { class: "button" }, "Inspect the last telegram");
  const side = h(
    "div",
    { class: "stack" },
    card("Readings", values),
    card("Reception", radio, inspect),
    kept,
  );
  const body = h("div", { class: "columns", hidden: true }, charts.element, side);
  const element = h("div", null, head, alerts, body);

  const loadHistory = paced(
    async () => {
      refresh(kept, await ask(`${path}/history`, {}, { signal }).then(history, failure));
    },
    HISTORY_MS,
    signal,
  );

  const load = paced(
    async () => {
      const meter = await ask(path, {}, { signal }).catch((error) =>
        refresh(alerts, failure(error)),
      );
      if (!meter || signal.aborted) return;
      document.title = `${titleOf(meter)} · wmbus`;
      element.className = mediumClass(meter.medium);
      inspect.href = `#/telegrams/${encodeURIComponent(meter.meter)}`;
      body.hidden = false;
      refresh(head, heading(meter));
      refresh(alerts, notes(meter));
      refresh(values, readings(meter));
      refresh(radio, reception(meter));
      charts.update(meter);
      loadHistory();
    },
    500,
    signal,
  );

  onMeters(
    (changed) =>
      (changed?.some((meter) => key === meter.meter || key === meter.id) ?? true) && load(),
    signal,
  );
  load();
  return { element, go: charts.go };
}
