// One telegram's bytes, coloured by layer, above the list of what they mean.

import { card, h, table } from "./dom.js";
import { amount, capital, titleOf, wallClock } from "./format.js";
import { pills, stateNote } from "./states.js";

const LAYERS = {
  link: "Link",
  ell: "Extended link",
  afl: "Authentication",
  tpl: "Transport",
  record: "Records",
  encrypted: "Encrypted",
  crc: "Checksum",
  other: "Other",
  unread: "Not read",
};

const pairs = (hex) => hex.match(/../g) ?? [];

function section({ title, fields }) {
  const readout = h("p", { class: "hint readout" });
  const parts = fields.map((field) => {
    const kind = `layer-${field.layer}`;
    const run = h(
      "span",
      { class: kind },
      pairs(field.hex).map((byte) => h("span", null, byte)),
    );
    const row = h(
      "tr",
      { class: kind },
      h("td", { class: "offset" }, field.offset),
      h("td", { class: "hex" }, pairs(field.hex).join(" ")),
      h("td", null, capital(field.meaning)),
      h("td", null, h("bdi", null, field.value)),
    );
    const light = (on) => () => {
      for (const element of [run, row]) element.classList.toggle("lit", on);
      readout.textContent = on
        ? [`${LAYERS[field.layer]}: ${field.meaning}`, field.value].filter(Boolean).join(" · ")
        : "";
    };
    run.onmouseenter = row.onmouseenter = light(true);
    run.onmouseleave = row.onmouseleave = light(false);
    return { run, row };
  });
  const layers = [...new Set(fields.map((field) => field.layer))];
  return card(
    title,
    h(
      "div",
      { class: "legend" },
      layers.map((layer) => h("span", { class: `key layer-${layer}` }, LAYERS[layer] ?? layer)),
    ),
    h(
      "div",
      { class: "bytes", "aria-hidden": true },
      parts.map((part) => part.run),
    ),
    readout,
    h(
      "table",
      { class: "fields" },
      h(
        "thead",
        null,
        h(
          "tr",
          null,
          ["At", "Bytes", "Meaning", "Value"].map((text) => h("th", null, text)),
        ),
      ),
      h(
        "tbody",
        null,
        parts.map((part) => part.row),
      ),
    ),
  );
}

export function explanation(telegram) {
  const facts = [
    capital(telegram.medium),
    telegram.manufacturer,
    telegram.name && telegram.id,
    telegram.mode,
    telegram.time ? wallClock(telegram.time) : "pasted",
  ];
  const readings = telegram.readings.map((reading) => [
    reading.label,
    amount(reading.value, reading),
  ]);
  return [
    card(
      [h("bdi", null, titleOf(telegram)), h("span", { class: "pills" }, pills(telegram))],
      h("p", { class: "hint" }, facts.filter(Boolean).join(" · ")),
      stateNote(telegram.state, telegram.problem),
      readings.length > 0 && table(null, readings),
    ),
    telegram.sections.map(section),
  ];
}
