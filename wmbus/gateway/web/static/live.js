// The meters as they are now, kept up to date by the gateway's events.

import { ask, parseExactly, url } from "./api.js";
import { setClock } from "./format.js";

const RESYNC_MS = 60_000;
const RETRY_MS = 3000;

export const meters = new Map();
let named = [];
export let isLoaded = false;
const bus = new EventTarget();
let source = null;
let early = null;

/** Calls back with the meters that changed, or with null if any may have. */
export function onMeters(callback, signal) {
  bus.addEventListener("meters", (event) => callback(event.detail), { signal });
}

/** The meters that the user has named, and of which no telegram has come. */
export function unheard() {
  const ids = new Set([...meters.values()].map((meter) => meter.id));
  return named.filter(({ id }) => !ids.has(id));
}

export function onLink(callback) {
  bus.addEventListener("link", (event) => callback(event.detail));
}

const tell = (name, detail) => bus.dispatchEvent(new CustomEvent(name, { detail }));

function take(changed) {
  for (const meter of changed) meters.set(meter.meter, meter);
}

async function askTheTime() {
  const status = await ask("status");
  setClock(status.time, status.time_zone);
}

/** No event says that a meter has become overdue or has been forgotten. */
async function resync() {
  if (early) return;
  early = [];
  try {
    const [list] = await Promise.all([ask("meters"), askTheTime()]);
    isLoaded = true;
    named = list.unheard;
    meters.clear();
    take([...list.meters, ...early]);
    tell("meters", null);
    tell("link", source?.readyState !== EventSource.CLOSED);
  } catch {
    tell("link", false);
  }
  early = null;
}

function connect() {
  source?.close();
  // A browser has only six connections for one host, so a hidden tab gives up its own.
  if (document.hidden) return;
  const own = (source = new EventSource(url("events")));
  own.addEventListener("open", resync);
  own.addEventListener("meters", (event) => {
    const changed = parseExactly(event.data).meters;
    early?.push(...changed);
    take(changed);
    tell("meters", changed);
  });
  own.addEventListener("error", () => {
    own.close();
    tell("link", false);
    if (!isLoaded) resync();
    setTimeout(() => source === own && connect(), RETRY_MS);
  });
}

export async function start() {
  connect();
  document.addEventListener("visibilitychange", connect);
  setInterval(() => document.hidden || resync(), RESYNC_MS);
  await askTheTime().catch(() => tell("link", false));
}
