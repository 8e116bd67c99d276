// What each state means, and what to do about it.

import { sentence } from "./api.js";
import { note, pill, withCode } from "./dom.js";
import { duration } from "./format.js";

const STATES = {
  partial: [
    "warn",
    "Partly read",
    "Some of the telegram could not be read. What is shown is right. If a reading you need is missing, inspect the telegram and report where reading stopped.",
  ],
  no_key: [
    "plain",
    "No key",
    "This meter encrypts what it sends. If it is yours, ask its supplier or your landlord for the key and add it with `wmbus keys add`. If it is a neighbour’s, there is nothing to do.",
  ],
  wrong_key: [
    "bad",
    "Wrong key",
    "None of the known keys fits. Check that the key belongs to this id and has no typing error. A meter that was replaced has a new key.",
  ],
  unprotected: [
    "bad",
    "Unprotected",
    "This meter has a key, but the telegram came with too little protection, so anyone could have sent it. If the meter really sends like this, lower `min_security` in its key file.",
  ],
  replay: [
    "bad",
    "Old telegram",
    "Its counter went backwards, so it may be a recording and was not used. If the meter was reset or repaired, run `wmbus keys reset-counter`.",
  ],
  duplicate: [
    "plain",
    "Duplicate",
    "The same telegram came again, as through a repeater. There is nothing to do.",
  ],
  waiting: [
    "plain",
    "Waiting",
    "This frame can be read only together with another: the rest of its message, or a full telegram in the same format. That usually comes within minutes.",
  ],
  damaged: [
    "warn",
    "Damaged",
    "Bytes were lost or changed on the way. A few such frames are normal. If there are many, move the antenna closer to the meter and away from other electronics.",
  ],
  unsupported: [
    "warn",
    "Unsupported",
    "The meter uses a cipher or a format of its maker’s that wmbus does not read. Ask whether it can be switched to OMS, or report the telegram.",
  ],
};

const about = (state) => STATES[state] ?? ["warn", state];

/** The state, overdue and alarms of a meter or telegram. */
export function pills(item) {
  const [tone, title] = about(item.state);
  const found = [
    ...(item.alarms ?? []).map(({ alarm, label }) =>
      pill(alarm.endsWith("_earlier") ? "warn" : "bad", label),
    ),
    item.overdue && pill("warn", "Overdue"),
    item.state !== "ok" && pill(tone, title),
  ].filter(Boolean);
  return found.length ? found : [pill("good", "OK")];
}

export function stateNote(state, problem) {
  const [tone, title, advice] = about(state);
  return state !== "ok" && note(tone, title, withCode(advice), sentence(problem));
}

export const unheardNote = () =>
  note(
    "warn",
    "Not heard yet",
    withCode(
      "Many meters send only every 15 minutes, or only by day. If one stays silent, check its id, and find its mode with `wmbus scan`.",
    ),
  );

export function overdueNote(meter) {
  const usual = meter?.interval_s
    ? `It is usually heard every ${duration(meter.interval_s)}. `
    : "";
  return note(
    "warn",
    "Overdue",
    `${usual}Some meters are silent at night or at weekends. Otherwise look at the receivers, and then at the antenna and the meter’s battery.`,
  );
}
