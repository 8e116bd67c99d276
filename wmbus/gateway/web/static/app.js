// Shows the view that the address names, as in #/meters/12345678-ABC-7/2026-12.

import { show } from "./dom.js";
import { updateAgos } from "./format.js";
import { inspectorView } from "./inspector.js";
import { onLink, start } from "./live.js";
import { meterView } from "./meter.js";
import { metersView } from "./meters.js";
import { receiversView } from "./receivers.js";

const main = document.querySelector("main");
let current = null;

function place() {
  try {
    return location.hash.split("/").slice(1).map(decodeURIComponent);
  } catch {
    return [];
  }
}

/** The section, the view, what tells one of its pages from another, and what it moves within. */
function route([section, first, second]) {
  if (section === "telegrams") return [section, inspectorView, null, first];
  if (section === "receivers") return [section, receiversView];
  return section === "meters" && first
    ? [section, meterView, first, second]
    : ["meters", metersView];
}

function navigate() {
  const [section, view, subject, within] = route(place());
  if (current?.view !== view || current.subject !== subject) {
    const isFirst = !current;
    current?.life.abort();
    const life = new AbortController();
    current = { view, subject, life, page: view(life.signal, subject) };
    show(main, current.page.element);
    if (!isFirst) main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  current.page.go?.(within);
  for (const link of document.querySelectorAll("nav [data-section]")) {
    link.setAttribute("aria-current", link.dataset.section === section && "page");
  }
}

onLink((isUp) => {
  const link = document.querySelector("#link");
  link.className = isUp ? "up" : "down";
  if (link.textContent !== (isUp ? "Live" : "Offline"))
    link.textContent = isUp ? "Live" : "Offline";
});
await start();
navigate();
addEventListener("hashchange", navigate);
setInterval(updateAgos, 1000);
