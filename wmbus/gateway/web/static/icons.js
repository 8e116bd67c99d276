// A picture for each medium, and the bars of a signal.

import { h, svg } from "./dom.js";

const MEDIA = [
  [/water/, "water", "M12 3c3.5 4.2 6 7.4 6 11a6 6 0 0 1-12 0c0-3.6 2.5-6.8 6-11z"],
  [/electricity|breaker/, "electricity", "M13 3 5 14h6l-1 7 9-11h-6z"],
  [/gas|oil/, "gas", "M12 3c1 4 6 6 6 12a6 6 0 0 1-12 0c0-2 1-4 3-5 0 2 1 3 2 3-1-4-1-7 1-10z"],
  [/allocator/, "allocator", "M6 5v14M10 5v14M14 5v14M18 5v14M3 9h18M3 15h18"],
  [/heat|cooling|steam|room/, "heat", "M10 14V5a2 2 0 0 1 4 0v9a4 4 0 1 1-4 0zM12 11v6"],
  [/(?:)/, "other", "M5 18a8.5 8.5 0 1 1 14 0M12 14l4-5"],
];
const BARS_FROM_DBM = [-Infinity, -95, -85, -72];

const kindOf = (medium) => MEDIA.find(([pattern]) => pattern.test(medium ?? ""));

export const mediumClass = (medium) => `medium-${kindOf(medium)[1]}`;

export function mediumIcon(medium) {
  return h(
    "span",
    { class: `icon ${mediumClass(medium)}`, "aria-hidden": true },
    svg("svg", { viewBox: "0 0 24 24" }, svg("path", { d: kindOf(medium)[2] })),
  );
}

export function signal(rssi) {
  if (rssi == null) return h("span", { class: "signal" });
  const bars = BARS_FROM_DBM.map((least, n) =>
    svg("rect", {
      x: 4 * n,
      y: 9 - 3 * n,
      width: 3,
      height: 3 + 3 * n,
      rx: 1,
      class: Number(rssi) >= least && "on",
    }),
  );
  return h(
    "span",
    { class: "signal" },
    svg("svg", { viewBox: "0 0 15 12", "aria-hidden": true }, bars),
    `${Math.round(rssi)} dBm`,
  );
}
