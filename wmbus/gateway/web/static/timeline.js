// A meter's charts for one day, month or year, and the controls that choose it.

import { ask, meterPath, paced, url } from "./api.js";
import { barChart } from "./bars.js";
import { failure, h, refresh, show, withCode } from "./dom.js";
import { dateInWords, now, wallClock } from "./format.js";
import { COLOURS, lineChart } from "./lines.js";

const SCALES = [
  ["Day", 10, "hour"],
  ["Month", 7, "day"],
  ["Year", 4, "month"],
];
const SIGNAL = { reading: "rssi_dbm", label: "Signal", unit: "dBm" };
const MOST_SERIES = 12;
const REFRESH_MS = 10_000;
const PASTS = {
  memory: "These charts reach back to the gateway’s start. Run it with `--db FILE` to keep them.",
  demo: "This meter and its past are simulated.",
};

const today = () => wallClock(now()).slice(0, 10);

function moved(date, by) {
  const fields = date.split("-").map(Number);
  fields[fields.length - 1] += by;
  const [year, month = 1, day = 1] = fields;
  return new Date(Date.UTC(year, month - 1, day)).toISOString().slice(0, date.length);
}

/** The same time on another scale: the present if it lies within, or else the beginning. */
const rescaled = (date, length) =>
  (today().startsWith(date) ? today() : `${date}-01-01`).slice(0, length);

/** The readings to draw as lines. Those of one unit share a chart. */
function lineGroups(meter) {
  const isLine = ({ reading, kind, unit, value }) =>
    kind === "measurement" && unit && !isNaN(value) && !reading.includes("vendor");
  const groups = new Map();
  let room = MOST_SERIES;
  for (const line of meter.readings.filter(isLine)) {
    const group = groups.get(line.unit) ?? [];
    if (group.length < COLOURS && room-- > 0) groups.set(line.unit, [...group, line]);
  }
  return [...groups.values(), ...(meter.rssi_dbm ? [[SIGNAL]] : [])];
}

function controls(open) {
  const button = (text, label) => h("button", { type: "button", "aria-label": label }, text);
  const scales = SCALES.map(([name]) => button(name));
  const [earlier, later, title] = [
    button("‹", "Earlier"),
    button("›", "Later"),
    h("strong", { "aria-live": "polite" }),
  ];
  const download = h("a", { class: "button", download: "" }, "Download CSV");
  const element = h(
    "div",
    { class: "controls" },
    h("div", { class: "segments", role: "group", "aria-label": "Span" }, scales),
    h("div", { class: "stepper" }, earlier, title, later),
    download,
  );
  function set(date, csv) {
    SCALES.forEach(([, length], n) => {
      scales[n].setAttribute("aria-pressed", date.length === length);
      scales[n].onclick = () => open(rescaled(date, length));
    });
    const isLatest = date >= today().slice(0, date.length);
    earlier.onclick = () => open(moved(date, -1));
    later.onclick = () => isLatest || open(moved(date, 1));
    later.setAttribute("aria-disabled", isLatest);
    title.textContent = dateInWords(date);
    download.href = csv;
  }
  return { element, set };
}

export function timeline(key, signal) {
  const path = meterPath(key);
  const open = (date) => (location.hash = `#/meters/${encodeURIComponent(key)}/${date}`);
  const bar = controls(open);
  const counter = h("select", { "aria-label": "Counter", onchange: () => restart() });
  const bars = barChart(open, counter, signal);
  const [trouble, lines, hint] = [
    h("div"),
    h("div", { class: "line-charts" }),
    h("p", { class: "hint" }),
  ];
  const charts = new Map();
  let meter, wanted, life, load;

  async function draw(date, signal) {
    const span = { from: date, to: date };
    const get = (route, more) => ask(`${path}/${route}`, { ...span, ...more }, { signal });
    bar.set(date, url(`${path}/readings.csv`, span));
    try {
      const [, , per] = SCALES.find(([, length]) => length === date.length);
      const series = async (line) => ({
        ...(await get("series", { reading: line.reading })),
        ...line,
      });
      const [problem, groups] = await Promise.all([
        counter.value &&
          get("consumption", { reading: counter.value, per }).then(bars.set, (error) => error),
        Promise.all(lineGroups(meter).map((group) => Promise.all(group.map(series)))),
      ]);
      if (problem) bars.element.hidden = true;
      show(trouble, problem && failure(problem));
      // All are in place before the first is drawn, so that none has to be drawn twice.
      groups
        .map((group) => chartFor(group[0].unit))
        .forEach((chart, n) => chart.set(groups[n], per));
    } catch (error) {
      if (signal.aborted) return;
      // What the charts hold may belong to another span.
      for (const chart of [bars, ...charts.values()]) chart.element.hidden = true;
      show(trouble, failure(error));
    }
  }

  function chartFor(unit) {
    if (!charts.has(unit)) {
      charts.set(unit, lineChart(signal));
      lines.append(charts.get(unit).element);
    }
    return charts.get(unit);
  }

  function restart() {
    life?.abort();
    const own = (life = new AbortController()).signal;
    const usual = () => today().slice(0, meter.past === "memory" || !meter.main ? 10 : 7);
    for (const chart of [bars, ...charts.values()]) chart.element.setAttribute("aria-busy", true);
    load = paced(() => draw(wanted ?? usual(), own), REFRESH_MS, own);
    load();
  }

  function update(latest) {
    const names = (each) => each?.readings.map(({ reading }) => reading).join();
    const hasOtherReadings = names(latest) !== names(meter);
    meter = latest;
    refresh(hint, withCode(PASTS[meter.past] ?? ""));
    if (!hasOtherReadings) return load();
    const chosen = counter.value || meter.main?.reading;
    const counters = meter.readings.filter((each) => each.kind === "counter");
    show(
      counter,
      counters.map(({ reading, label }) =>
        h("option", { value: reading, selected: reading === chosen }, label),
      ),
    );
    counter.hidden = counters.length < 2;
    restart();
  }

  function go(date) {
    wanted = /^2\d{3}(-\d\d){0,2}$/.test(date) ? date : null;
    if (meter) restart();
  }

  signal.addEventListener("abort", () => life?.abort());
  return {
    element: h("div", { class: "stack" }, bar.element, trouble, bars.element, lines, hint),
    update,
    go,
  };
}
