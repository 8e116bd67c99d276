// Numbers, units and times for people. Times are the gateway's, wherever the browser is.

import { h } from "./dom.js";

export const MONTHS =
  "January February March April May June July August September October November December".split(
    " ",
  );

const STALE_MS = 600_000;

let ahead = 0;
let parts = clockOf("UTC");
export let zone = "UTC";

function clockOf(timeZone) {
  const digits = "2-digit";
  return new Intl.DateTimeFormat("en-GB", {
    timeZone,
    year: "numeric",
    month: digits,
    day: digits,
    hour: digits,
    minute: digits,
    second: digits,
    hourCycle: "h23",
  });
}

export function setClock(time, name) {
  ahead = Date.parse(time) - Date.now();
  try {
    parts = clockOf(name);
    zone = name;
  } catch {
    // A zone that browsers do not know, such as CET-1CEST: times stay in UTC, and say so.
  }
}

export const now = () => Date.now() + ahead;

/** Like 2026-12-20 10:15:02. */
export function wallClock(time) {
  const p = Object.fromEntries(
    parts.formatToParts(new Date(time)).map((part) => [part.type, part.value]),
  );
  return `${p.year}-${p.month}-${p.day} ${p.hour}:${p.minute}:${p.second}`;
}

/** 2026, 2026-12 or 2026-12-20 in words. */
export function dateInWords(date) {
  const [year, month, day] = date.split("-");
  return [day && Number(day), month && MONTHS[month - 1], year].filter(Boolean).join(" ");
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800
    ? `${Math.floor(seconds / 3600)} h`
    : `${Math.floor(seconds / 86_400)} days`;
}

function since(time) {
  const seconds = (now() - Date.parse(time)) / 1000;
  if (seconds < -60) return wallClock(time);
  return seconds < 2 ? "just now" : `${duration(seconds)} ago`;
}

export const ago = (time) => h("time", { datetime: time, class: "ago" }, since(time));

export function updateAgos() {
  for (const element of document.querySelectorAll("time.ago")) {
    const text = since(element.dateTime);
    if (element.firstChild.data !== text) element.firstChild.data = text;
  }
}

/** Groups the digits of a number's text, and changes none. */
export function digits(text) {
  const [whole, fraction] = String(text).split(".");
  const grouped = whole.replace(/\B(?=(\d{3})+$)/g, "\u202f");
  return fraction ? `${grouped}.${fraction}` : grouped;
}

export const unitText = (unit) => (unit ?? "").replace(/(m|ft)3/, "$1³").replace("m2", "m²");

export function amount(value, { unit, kind }) {
  if (value == null) return "–";
  if (kind === "time") return String(value).replace("T", " ");
  // Without a unit it may be a serial number, or text.
  if (!unit || !/^-?\d+(\.\d+)?$/.test(value)) return h("bdi", null, String(value));
  return h(
    "span",
    { class: "amount" },
    digits(value),
    " ",
    h("span", { class: "unit" }, unitText(unit)),
  );
}

/** Whether the meter has long been heard without this reading, as after a change of its key. */
export const isStale = (reading, meter) =>
  Date.parse(meter.time) - Date.parse(reading.time) > STALE_MS;

export function mainReading(meter) {
  const { main } = meter;
  return [
    amount(main.value, main),
    isStale(main, meter) && h("small", { class: "stale" }, "read ", ago(main.time)),
  ];
}

export const capital = (text) => text && text[0].toUpperCase() + text.slice(1);
export const titleOf = (meter) => meter.name || meter.id || "Unknown sender";
