// Consumption as bars. Every figure is the gateway's; nothing is added up here.

import { h, refresh, svg, table } from "./dom.js";
import { amount, dateInWords, now, unitText, wallClock, zone } from "./format.js";
import { axes, plot, tickText } from "./plot.js";

const DATE_LENGTH = { hour: 10, day: 10, month: 7 };
const WIDEST_BAR = 44;

const hasBegun = (bar) => Date.parse(bar.start) <= now();
const isRunning = (bar) => Date.parse(bar.end) > now();
const dateOf = (bar, per) => bar.start.slice(0, DATE_LENGTH[per]);

function nameOf(bar, { per, bars }) {
  if (per !== "hour") return dateInWords(dateOf(bar, per));
  // On the day that clocks change, only the offset tells two hours apart.
  return bar.start.slice(11, 16) + (bars.length === 24 ? "" : ` (${bar.start.slice(19)})`);
}

function remark(span, running) {
  if (span.state === "gap") return "not known";
  if (span.state === "restarted") return "or more: the counter restarted";
  if (span.state === "complete") return "";
  return running ? "so far" : "in the part that was heard";
}

function source(span, data) {
  const end = ({ time, value }) => [amount(value, data), ` at ${wallClock(time).slice(0, 16)}`];
  return span.from && ["From ", end(span.from), " to ", end(span.to), ` (${zone}). `];
}

function shapes(data, width, height) {
  const values = data.bars.map((bar) => Number(bar.value));
  const { x, y, grid, labels, top, floor } = axes(
    width,
    height,
    Math.min(0, ...values),
    Math.max(0, ...values),
  );
  const count = values.length;
  const slot = x(1 / count) - x(0);
  const thick = Math.min(slot * 0.72, WIDEST_BAR);
  const column = (n, kind) =>
    svg("rect", { class: kind, x: x(n / count), y: top, width: slot, height: floor - top });
  const bars = data.bars.map((bar, n) => {
    if (bar.value == null) return hasBegun(bar) && !isRunning(bar) && column(n, "gap");
    const tall = Math.max(Math.abs(y(values[n]) - y(0)), 1.5);
    return svg("rect", {
      class: `bar ${bar.state}`,
      "data-value": bar.value,
      x: x((n + 0.5) / count) - thick / 2,
      width: thick,
      y: values[n] < 0 ? y(0) : y(0) - tall,
      height: tall,
      rx: Math.min(3, thick / 4),
    });
  });
  const marks = data.bars.map((bar, n) => [(n + 0.5) / count, tickText(bar.start, data.per)]);
  const hatch = svg(
    "pattern",
    {
      id: "hatch",
      width: 6,
      height: 6,
      patternUnits: "userSpaceOnUse",
      patternTransform: "rotate(45)",
    },
    svg("line", { class: "grid", x1: 3, x2: 3, y2: 6 }),
  );
  const cursor = column(0, "cursor");
  const stops = data.bars.filter(hasBegun).map((_, n) => x((n + 0.5) / count));
  return { all: [hatch, cursor, grid, bars, labels(marks)], cursor, stops, slot };
}

function legend(data) {
  const past = data.bars.filter((bar) => !isRunning(bar));
  const key = (kind, text) => h("span", { class: `key ${kind}` }, text);
  return [
    data.bars.some((bar) => ["partial", "restarted"].includes(bar.state)) &&
      key("partial", "incomplete"),
    past.some((bar) => bar.state === "gap") && key("gap", "not known"),
    Number(data.in_gaps ?? 0) !== 0 &&
      h("span", null, "The total includes ", amount(data.in_gaps, data), " used during gaps."),
  ];
}

export function barChart(open, chooser, signal) {
  const [title, figure, caption] = [
    h("h2"),
    h("div", { class: "figure", "aria-live": "polite" }),
    h("p", { class: "hint source" }),
  ];
  const [keys, values] = [
    h("div", { class: "legend" }),
    h("div", { class: "scroll", tabindex: 0 }),
  ];
  let data = null;

  function tell(bar) {
    const span = bar ?? data.total;
    const words = [remark(span, isRunning(bar ?? data.bars.at(-1))), bar && nameOf(bar, data)];
    refresh(
      figure,
      h("span", { class: "big" }, amount(span.value, data)),
      words.filter(Boolean).join(" · "),
    );
    refresh(
      caption,
      source(span, data) || `It takes two readings within the ${bar ? data.per : "span"} to tell.`,
    );
  }

  const area = plot(
    (width, height) => {
      const { all, cursor, stops, slot } = shapes(data, width, height);
      const point = (n) => {
        cursor.setAttribute("visibility", n == null ? "hidden" : "visible");
        if (n != null) cursor.setAttribute("x", stops[n] - slot / 2);
        tell(data.bars[n]);
      };
      return { shapes: all, stops, point };
    },
    signal,
    (n) => data.per !== "hour" && open(dateOf(data.bars[n], data.per)),
  );

  const element = h(
    "section",
    { class: "card chart bars", hidden: true },
    h("div", { class: "chart-head" }, title, chooser),
    figure,
    area.element,
    keys,
    caption,
    h("details", null, h("summary", null, "As a table"), values),
  );

  function set(latest) {
    data = latest;
    element.hidden = false;
    element.removeAttribute("aria-busy");
    refresh(
      title,
      `${data.label} per ${data.per}`,
      h("small", null, [unitText(data.unit), data.time_zone].filter(Boolean).join(" · ")),
    );
    area.element.setAttribute(
      "aria-label",
      `${data.label} per ${data.per}. Arrow keys move through the bars.`,
    );
    refresh(keys, legend(data));
    const rows = data.bars
      .filter(hasBegun)
      .map((bar) => [nameOf(bar, data), remark(bar, isRunning(bar)), amount(bar.value, data)]);
    refresh(values, table(null, rows));
    area.redraw();
  }

  return { element, set };
}
