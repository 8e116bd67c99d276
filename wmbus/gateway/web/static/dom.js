// Building elements. A string always becomes a text node, so no text can turn into markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return show(element, children);
}

export function h(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replaces an element's children, leaving out null and false. */
export function show(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Like `show`, but leaves the element alone if it would look the same, so a selection stays. */
export function refresh(element, ...children) {
  const next = show(element.cloneNode(), children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

export function card(title, ...children) {
  return h("section", { class: "card" }, h("h2", null, title), children);
}

export function table(headings, rows) {
  const cells = (row) =>
    row.map((cell, n) => h(n ? "td" : "th", n ? null : { scope: "row" }, cell));
  return h(
    "table",
    null,
    headings &&
      h(
        "thead",
        null,
        h(
          "tr",
          null,
          headings.map((text) => h("th", null, text)),
        ),
      ),
    h(
      "tbody",
      null,
      rows.map((row) => h("tr", null, cells(row))),
    ),
  );
}

/** Our own words, in which `backticks` mark what to type. */
export const withCode = (text) =>
  text.split("`").map((part, n) => (n % 2 ? h("code", null, part) : part));

export function note(tone, title, ...texts) {
  return h(
    "div",
    { class: `note ${tone}` },
    h("strong", null, title),
    texts.filter(Boolean).map((text) => h("p", null, text)),
  );
}

export const hint = (text) => h("p", { class: "hint" }, withCode(text));
export const empty = (text) => h("p", { class: "empty" }, text);
export const pill = (tone, text) => h("span", { class: `pill ${tone}` }, text);
export const failure = (error) => note("bad", "This could not be shown", error.message);
