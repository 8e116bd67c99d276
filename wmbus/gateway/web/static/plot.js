// What bars and lines share: the axes, and a cursor that follows the pointer or the arrow keys.

import { h, show, svg } from "./dom.js";
import { digits, MONTHS } from "./format.js";

const [TOP, BOTTOM, DIGIT_WIDTH] = [10, 24, 7];

/** Round values that take in the range. They place things; no reading is ever shown from a float. */
function ticksFor(low, high) {
  if (!(high - low > 1e-9 * Math.abs(high))) [low, high] = low ? [low - 1, low + 1] : [0, 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 4.5);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const places = Math.min(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), 20);
  return Array.from({ length: last - first + 1 }, (_, n) => ((first + n) * step).toFixed(places));
}

/** The grid, and the functions that place a value and a share of the width. */
export function axes(width, height, low, high) {
  const ticks = ticksFor(low, high);
  const left = 12 + DIGIT_WIDTH * Math.max(...ticks.map((tick) => digits(tick).length));
  const floor = height - BOTTOM;
  const y = (value) => floor - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (floor - TOP);
  const x = (share) => left + share * (width - left - 2);
  const grid = ticks.map((tick) => [
    svg("line", { class: "grid", x1: left, x2: width, y1: y(tick), y2: y(tick) }),
    svg("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, digits(tick)),
  ]);
  /** Takes pairs of a share and a text, and leaves out as many as it must. */
  const labels = (marks) => {
    const room = 14 + DIGIT_WIDTH * Math.max(...marks.map(([, text]) => text.length));
    const every =
      [1, 2, 3, 4, 6, 12].find((n) => (n * (width - left)) / marks.length >= room) ?? 12;
    return marks
      .filter(([share], n) => n % every === 0 && x(share) + room / 4 < width)
      .map(([share, text]) =>
        svg("text", { x: x(share), y: height - 6, "text-anchor": "middle" }, text),
      );
  };
  return { x, y, grid, labels, top: TOP, floor };
}

/** The label of an hour, day or month, from its ISO time. */
export function tickText(time, per) {
  if (per === "hour") return time.slice(11, 16);
  return per === "day"
    ? String(Number(time.slice(8, 10)))
    : MONTHS[time.slice(5, 7) - 1].slice(0, 3);
}

/**
 * An area that redraws itself to fit. `draw(width, height)` returns `shapes`, the x of each of its
 * `stops`, and `point(index)`, which shows one of them, or none for null.
 */
export function plot(draw, signal, choose) {
  const picture = svg("svg", { "aria-hidden": true });
  const element = h("div", { class: "plot", tabindex: 0, role: "application" }, picture);
  let drawn, drawnWidth, at, lastPointer;

  function point(index) {
    at =
      index == null || !drawn?.stops.length
        ? null
        : Math.max(0, Math.min(index, drawn.stops.length - 1));
    drawn?.point(at);
  }

  function redraw() {
    drawnWidth = element.clientWidth;
    if (!drawnWidth) return;
    drawn = draw(drawnWidth, element.clientHeight);
    show(picture, drawn.shapes);
    point(at);
  }

  function follow(event) {
    lastPointer = event.pointerType;
    const x = event.clientX - element.getBoundingClientRect().left;
    const distances = drawn.stops.map((stop) => Math.abs(stop - x));
    point(distances.indexOf(Math.min(...distances)));
  }

  element.onpointermove = element.onpointerdown = follow;
  element.onpointerleave = (event) => event.pointerType === "mouse" && point(null);
  element.onblur = () => point(null);
  // A finger cannot hover, so its tap only shows the value.
  element.onclick = () => at != null && lastPointer === "mouse" && choose?.(at);
  element.onkeydown = (event) => {
    const moves = {
      ArrowLeft: (at ?? Infinity) - 1,
      ArrowRight: (at ?? -1) + 1,
      Home: 0,
      End: Infinity,
      Escape: null,
    };
    if (event.key === "Enter" && at != null) choose?.(at);
    if (!(event.key in moves) || event.altKey) return;
    event.preventDefault();
    point(moves[event.key]);
  };
  const observer = new ResizeObserver(() => element.clientWidth !== drawnWidth && redraw());
  observer.observe(element);
  signal.addEventListener("abort", () => observer.disconnect());
  return { element, redraw };
}
