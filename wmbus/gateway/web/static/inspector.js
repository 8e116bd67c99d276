// Choosing a telegram to look into: one that was received, or one that is pasted.

import { ask, meterPath, paced } from "./api.js";
import { explanation } from "./bytes.js";
import { card, empty, failure, h, show } from "./dom.js";
import { titleOf, wallClock } from "./format.js";
import { onMeters } from "./live.js";
import { pills } from "./states.js";

function row(telegram) {
  const link = h(
    "a",
    { href: `#/telegrams/${telegram.number}` },
    h("time", null, wallClock(telegram.time).slice(11)),
    h("bdi", null, titleOf(telegram)),
    pills(telegram),
  );
  return h("li", { "data-key": `${telegram.number} ${telegram.time}` }, link);
}

export function inspectorView(signal) {
  document.title = "Telegrams · wmbus";
  const [result, list] = [h("div", { class: "stack" }), h("ul", { class: "recent" })];
  const text = h("textarea", {
    rows: 3,
    spellcheck: "false",
    autocomplete: "off",
    autocapitalize: "off",
    "aria-label": "Frames as hex",
    placeholder: "2E44931578563412…",
    onkeydown: (event) =>
      event.key === "Enter" && (event.ctrlKey || event.metaKey) && explainPasted(),
  });
  let [asked, chosen] = [0, null];

  async function explain(path, wasChosen, options) {
    const turn = ++asked;
    const shown = await ask(path, {}, { signal, ...options }).then(explanation, failure);
    if (turn !== asked) return;
    show(result, shown);
    // On a phone it lies below the list. What nobody chose does not move the page.
    const { top } = result.getBoundingClientRect();
    if (wasChosen && (top < 0 || top > innerHeight / 2)) result.scrollIntoView();
  }

  function mark(href) {
    chosen = href;
    for (const link of list.querySelectorAll("a"))
      link.setAttribute("aria-current", link.getAttribute("href") === chosen);
  }

  function explainPasted() {
    history.replaceState(null, "", "#/telegrams");
    mark(null);
    explain("explain", true, { method: "POST", body: text.value });
  }

  function go(what, wasChosen = true) {
    if (!what) return;
    mark(`#/telegrams/${what}`);
    explain(/^\d+$/.test(what) ? `telegrams/${what}` : `${meterPath(what)}/telegram`, wasChosen);
  }

  const load = paced(
    async () => {
      // Rows that move under the pointer cannot be hit.
      if (list.children.length && list.matches(":hover") && matchMedia("(hover: hover)").matches)
        return;
      const { telegrams } = await ask("telegrams", {}, { signal }).catch(() => ({}));
      if (!telegrams) return;
      const known = new Map([...list.children].map((item) => [item.dataset.key, item]));
      const items = telegrams.map(row).map((item) => known.get(item.dataset.key) ?? item);
      for (const item of known.values()) if (!items.includes(item)) item.remove();
      list.prepend(...items.filter((item) => !item.parentNode));
      if (!asked && telegrams.length) go(telegrams[0].number, false);
      mark(chosen);
    },
    500,
    signal,
  );

  list.onpointerleave = load;
  onMeters(load, signal);
  setTimeout(load);
  show(result, empty("No telegram has been received yet. Paste one, or wait for a meter."));
  const paste = card(
    "Paste a telegram",
    text,
    h(
      "p",
      { class: "hint" },
      "Hex, one frame a line; the last is explained. The gateway’s keys are used.",
    ),
    h("button", { type: "button", class: "button primary", onclick: explainPasted }, "Explain"),
  );
  const element = [
    h(
      "div",
      { class: "head" },
      h(
        "div",
        null,
        h("h1", null, "Telegrams"),
        h("p", { class: "lead" }, "Every byte, with its meaning."),
      ),
    ),
    h(
      "div",
      { class: "columns inspector" },
      h("div", { class: "stack" }, paste, card("Received", list)),
      result,
    ),
  ];
  return { element, go };
}
