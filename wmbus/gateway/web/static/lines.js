// Measurements as lines, which break off where nothing was heard.

import { h, refresh, svg } from "./dom.js";
import { amount, unitText, wallClock } from "./format.js";
import { axes, plot, tickText } from "./plot.js";

const HOUR = 3_600_000;
const USUAL_LENGTH = { hour: HOUR, day: 24 * HOUR, month: 730 * HOUR };
export const COLOURS = 4;
const SIGNAL_MARGIN = 10; // dB, so that ordinary fading does not fill the chart

/** Where each hour, day or month begins, as a share of the span, to within a pixel or two. */
function marks(start, end, per) {
  const step = USUAL_LENGTH[per];
  const found = [];
  for (let time = start; time + step / 2 < end; time += step) {
    const inside = per === "hour" ? time : time + step / 2;
    found.push([(time - start) / (end - start), tickText(wallClock(inside), per)]);
  }
  return found;
}

function nearest(points, time) {
  const distance = (point) => Math.abs(point.time - time);
  return points.reduce(
    (best, point) => (distance(point) < distance(best) ? point : best),
    points[0],
  );
}

export function lineChart(signal) {
  const [title, keys] = [h("h2"), h("div", { class: "legend", "aria-live": "polite" })];
  let series, start, end, labelled;

  function tell(time) {
    refresh(
      keys,
      series.map((line, n) => {
        const point = time != null && nearest(line.points, time);
        const isNear = point && Math.abs(point.time - time) <= (end - start) / 200;
        const shown = (series.length > 1 || isNear) && [
          series.length > 1 && `${line.label} `,
          isNear && amount(point.value, line),
        ];
        return shown && h("span", { class: `key line-${n}` }, shown);
      }),
      time != null && h("span", null, wallClock(time).slice(0, 16)),
    );
  }

  const area = plot((width, height) => {
    const all = series.flatMap((line) => line.points);
    const values = all.length ? all.map((point) => Number(point.value)) : [0];
    const margin = series[0].unit === "dBm" ? SIGNAL_MARGIN : 0;
    const { x, y, grid, labels, top, floor } = axes(
      width,
      height,
      Math.min(...values) - margin,
      Math.max(...values) + margin,
    );
    const across = (time) => x((time - start) / (end - start));
    // "h0" gives a lone value a dot.
    const stretch = (run) =>
      `M${run.map(([time, value]) => `${across(Date.parse(time)).toFixed(1)} ${y(value).toFixed(1)}`).join("L")}h0`;
    const paths = series.map((line, n) =>
      line.runs.map((run) =>
        svg("path", { class: `line line-${n} ${run.length < 3 ? "lone" : ""}`, d: stretch(run) }),
      ),
    );
    const cursor = svg("line", { class: "rule", y1: top, y2: floor });
    const times = [...new Set(all.map((point) => point.time))].sort((a, b) => a - b);
    const point = (n) => {
      cursor.setAttribute("visibility", n == null ? "hidden" : "visible");
      if (n != null) cursor.setAttribute("transform", `translate(${across(times[n])})`);
      tell(times[n]);
    };
    const nothing = svg(
      "text",
      { x: width / 2, y: height / 2, "text-anchor": "middle" },
      "Nothing was heard in this span.",
    );
    return {
      shapes: all.length ? [grid, labels(labelled), paths, cursor] : [nothing],
      stops: times.map(across),
      point,
    };
  }, signal);

  const element = h("section", { class: "card chart lines" }, title, area.element, keys);

  function set(latest, per) {
    const points = (line) =>
      line.runs.flat().map(([time, value]) => ({ time: Date.parse(time), value }));
    series = latest.map((line) => ({ ...line, points: points(line) }));
    [start, end] = [Date.parse(series[0].start), Date.parse(series[0].end)];
    labelled = marks(start, end, per);
    const [{ label, unit }] = series;
    const name =
      series.length > 1 && unit === "°C"
        ? "Temperatures"
        : label + (series.length > 1 ? " and others" : "");
    element.hidden = false;
    element.removeAttribute("aria-busy");
    refresh(title, name, h("small", null, unitText(unit)));
    area.element.setAttribute("aria-label", `${name}. Arrow keys move through the values.`);
    area.redraw();
  }

  return { element, set };
}
