// How the receivers, the store and the broker are doing.

import { ask, sentence } from "./api.js";
import { card, failure, h, hint, note, pill, refresh, withCode } from "./dom.js";
import { capital, digits, duration } from "./format.js";

const REFRESH_MS = 2000;
const TONES = { listening: "good", ended: "plain" };
const SILENT_S = 300;

function figures(entries) {
  return h(
    "dl",
    { class: "figures" },
    entries.map(([name, value]) => h("div", null, h("dt", null, name), h("dd", null, value))),
  );
}

function receiver(each) {
  const isDeaf =
    each.state === "listening" && each.frames === each.damaged && Number(each.silent_s) > SILENT_S;
  return card(
    [h("bdi", null, each.name), pill(TONES[each.state] ?? "bad", capital(each.state))],
    !(each.state in TONES) &&
      note(
        "bad",
        "Not receiving",
        "The gateway keeps trying to open it. Check its plug or its network; the log says what failed.",
      ),
    isDeaf &&
      note(
        "warn",
        `No telegram in ${duration(each.silent_s)}`,
        withCode(
          "The meters may send in another mode, which `wmbus scan` finds, or be too far from the antenna.",
        ),
      ),
    figures([
      ["Kind", each.kind ?? "–"],
      ["Mode", each.modes.join(", ") || "–"],
      ["Frames a minute", each.frames_per_minute],
      ["Frames", digits(each.frames)],
      ["Damaged", digits(each.damaged)],
      ["Reconnects", each.reconnects],
    ]),
  );
}

function store(state) {
  if (!state)
    return card(
      ["Store", pill("plain", "Off")],
      hint("Readings are forgotten when the gateway stops. Add `--db FILE` to keep them."),
    );
  if (state.problem)
    return card(
      ["Store", pill("bad", "Failing")],
      note("bad", "Nothing is being stored", sentence(state.problem)),
    );
  return card(["Store", pill("good", "Writing")], hint("Telegrams and readings are being kept."));
}

function broker(state) {
  if (!state)
    return card(
      ["MQTT", pill("plain", "Off")],
      hint("Add `--mqtt URL` to publish readings, as to Home Assistant."),
    );
  return card(
    ["MQTT", state.connected ? pill("good", "Connected") : pill("bad", "Not connected")],
    state.problem && note("bad", "Messages wait in the outbox", state.problem),
    figures([["In the outbox", digits(state.outbox)]]),
  );
}

export function receiversView(signal) {
  document.title = "Receivers · wmbus";
  const body = h("div", { class: "stack" });
  const cards = (status) => [
    status.receivers.map(receiver),
    h("div", { class: "pair" }, store(status.store), broker(status.mqtt)),
  ];

  async function load() {
    if (!document.hidden || !body.firstChild)
      refresh(body, await ask("status", {}, { signal }).then(cards, failure));
    if (!signal.aborted) setTimeout(load, REFRESH_MS);
  }

  load();
  const head = h(
    "div",
    null,
    h("h1", null, "Receivers"),
    h("p", { class: "lead" }, "Counts are since the gateway’s start."),
  );
  return { element: [h("div", { class: "head" }, head), body] };
}
