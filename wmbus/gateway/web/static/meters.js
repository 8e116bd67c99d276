// The list of meters. A telegram redraws only its own row.

import { empty, h, pill, refresh, show, withCode } from "./dom.js";
import { ago, capital, mainReading, titleOf } from "./format.js";
import { mediumIcon, signal as signalBars } from "./icons.js";
import { isLoaded, meters, onMeters, unheard } from "./live.js";
import { overdueNote, pills, stateNote, unheardNote } from "./states.js";

const byTitle = new Intl.Collator(undefined, { numeric: true }).compare;
let query = "";

function cells(meter) {
  const details = [
    capital(meter.medium),
    meter.maker ?? meter.manufacturer,
    meter.name && meter.id,
  ];
  return [
    mediumIcon(meter.medium),
    h(
      "span",
      { class: "who" },
      h("bdi", null, titleOf(meter)),
      h("small", null, details.filter(Boolean).join(" · ")),
    ),
    h("span", { class: "main" }, meter.main && mainReading(meter)),
    h("span", { class: "pills" }, pills(meter)),
    signalBars(meter.rssi_dbm),
    ago(meter.time),
  ];
}

function updateRow(row, meter) {
  const status = pills(meter).map((each) => each.textContent);
  const facts = [
    meter.name,
    meter.id,
    meter.manufacturer,
    meter.maker,
    meter.model,
    meter.medium,
    ...status,
  ];
  const words = facts.join(" ").toLowerCase();
  const moved = row.words !== words || row.meter?.ours !== meter.ours;
  Object.assign(row, { meter, words });
  refresh(row.link, cells(meter));
  return moved;
}

function newRow(key) {
  const link = h("a", { class: "meter-row", href: `#/meters/${encodeURIComponent(key)}` });
  return { link, item: h("li", null, link) };
}

/** It has no page of its own to link to. */
function unheardRow(meter) {
  const who = [h("bdi", null, titleOf(meter)), h("small", null, meter.name && meter.id)];
  const words = [meter.name, meter.id, "not heard yet"].join(" ").toLowerCase();
  const row = h(
    "div",
    { class: "meter-row" },
    mediumIcon(null),
    h("span", { class: "who" }, who),
    h("span", { class: "main" }),
    h("span", { class: "pills" }, pill("warn", "Not heard yet")),
  );
  return { item: h("li", null, row), words };
}

/** Moves only what is out of place, so that the keyboard's focus stays. */
function arrange(list, items) {
  const wanted = new Set(items);
  for (const child of [...list.children]) if (!wanted.has(child)) child.remove();
  let next = list.firstChild;
  for (const item of items) {
    if (item === next) next = next.nextSibling;
    else list.insertBefore(item, next);
  }
}

function group(title) {
  const [count, list] = [h("span", { class: "count" }), h("ul", { class: "card rows" })];
  const element = h("section", null, h("h2", { class: "group" }, title, count), list);
  return (rows) => {
    element.hidden = !rows.length;
    count.textContent = rows.length;
    arrange(
      list,
      rows.map((row) => row.item),
    );
    return element;
  };
}

function summary(all, silent) {
  const ours = all.filter((meter) => meter.ours);
  const isTroubled = (meter) => meter.overdue || meter.alarms.length || meter.state !== "ok";
  const troubled = ours.filter(isTroubled).length + silent;
  if (!ours.length && !silent)
    return "A meter becomes yours when you add its key or name it with `--meter`.";
  return troubled
    ? `${troubled} of yours ${troubled > 1 ? "need" : "needs"} a look.`
    : "All of yours are being read.";
}

export function metersView(signal) {
  document.title = "Meters · wmbus";
  const rows = new Map();
  const [ours, others] = [group("Yours"), group("Others in range")];
  const [lead, nothing, advice] = [
    h("p", { class: "lead" }),
    h("div"),
    h("div", { class: "advice" }),
  ];
  const search = h("input", {
    type: "search",
    placeholder: "Search name, id, medium or state",
    "aria-label": "Search meters",
    value: query,
    "aria-keyshortcuts": "/",
    oninput: () => ((query = search.value), layOut()),
  });

  function layOut() {
    const words = query.toLowerCase().split(/\s+/);
    const fits = (row) => words.every((word) => row.words.includes(word));
    const named = unheard().map(unheardRow);
    const [found, silent] = [[...rows.values()].filter(fits), named.filter(fits)];
    const isAny = rows.size + named.length > 0;
    found.sort(
      (a, b) => !a.meter.name - !b.meter.name || byTitle(titleOf(a.meter), titleOf(b.meter)),
    );
    ours([...found.filter((row) => row.meter.ours), ...silent]);
    others(found.filter((row) => !row.meter.ours));
    const why = isAny
      ? "No meter matches."
      : "No meter has been heard yet. Many send only every few minutes; each appears here by itself.";
    show(nothing, isLoaded && !found.length && !silent.length && empty(why));
    refresh(lead, isAny && withCode(summary([...meters.values()], named.length)));
    const states = new Set(found.map((row) => row.meter.state));
    refresh(
      advice,
      found.some((row) => row.meter.overdue) && overdueNote(),
      silent.length > 0 && unheardNote(),
      [...states].map((state) => stateNote(state)),
    );
  }

  function update(changed) {
    let moved = !changed;
    if (!changed) for (const key of rows.keys()) if (!meters.has(key)) rows.delete(key);
    for (const meter of changed ?? meters.values()) {
      if (!rows.has(meter.meter)) rows.set(meter.meter, newRow(meter.meter));
      moved = updateRow(rows.get(meter.meter), meter) || moved;
    }
    if (moved) layOut();
  }

  addEventListener(
    "keydown",
    (event) => {
      if (event.key !== "/" || event.target === search) return;
      event.preventDefault();
      search.focus();
    },
    { signal },
  );
  const head = h("div", { class: "head" }, h("div", null, h("h1", null, "Meters"), lead), search);
  const element = [head, ours([]), others([]), nothing, advice];
  onMeters(update, signal);
  update(null);
  return { element };
}
