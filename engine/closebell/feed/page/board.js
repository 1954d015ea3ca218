// The live table of all indices.

import { byId, el, fixed, signed, signedPercent } from "./dom.js";
import { quoteOf } from "./quote.js";

export const MOST_ROWS = 200;
const rows = new Map();

export const linkTo = (index) => `#${new URLSearchParams({ index })}`;

function rowOf(index) {
  if (!rows.has(index)) {
    const link = el("a", { href: linkTo(index) }, index);
    const [name, level, share, points, status] = ["small", "span", "span", "small", "span"].map((tag) => el(tag));
    const node = el(
      "tr",
      { onclick: (event) => event.target === link || link.click() },
      el("th", { scope: "row" }, link, name),
      el("td", { className: "number level" }, level),
      el("td", { className: "number" }, share, points),
      el("td", {}, status),
    );
    rows.set(index, { node, link, name, level, share, points, status });
  }
  return rows.get(index);
}

// `shown` are the first of the `matching` indices, among a `total`.
export function drawBoard(shown, matching, total, feed, chosen) {
  const nodes = shown.map((summary) => {
    const row = rowOf(summary.index);
    const quote = quoteOf(summary, feed);
    row.name.textContent = row.name.title = summary.name || summary.family;
    row.level.textContent = fixed(quote.level, summary.decimals);
    row.share.textContent = signedPercent(quote.share);
    row.share.className = quote.trend;
    row.points.textContent = quote.change == null ? "" : signed(quote.change, summary.decimals);
    row.status.textContent = quote.status;
    row.status.className = `pill ${quote.tone}`;
    row.link.ariaCurrent = summary.index === chosen ? "true" : null;
    row.node.className = summary.index === chosen ? "chosen" : "";
    return row.node;
  });
  // Rows that are put in again lose the keyboard's focus, so only do it when the list has changed.
  const body = byId("rows");
  if (nodes.length !== body.children.length || nodes.some((node, at) => node !== body.children[at])) {
    body.replaceChildren(...nodes);
  }
  const note = byId("board-note");
  note.hidden = matching > 0 && matching <= MOST_ROWS;
  if (!total) note.textContent = "No index has been published yet.";
  else if (!matching) note.textContent = "No index matches.";
  else note.textContent = `These are the first ${MOST_ROWS} of ${fixed(matching, 0)}. Type to find another.`;
}

export function focusRow(index) {
  rows.get(index)?.link.focus();
}

export function listenToKeys() {
  document.addEventListener("keydown", (event) => {
    if (event.key === "/" && !event.target.closest("input, select, dialog")) {
      event.preventDefault();
      byId(byId("desk").hidden ? "filter" : "desk-filter").focus();
    }
  });
  byId("board").addEventListener("keydown", (event) => {
    const stops = [byId("filter"), ...byId("rows").querySelectorAll("a")];
    const at = stops.indexOf(event.target);
    if (event.key === "Enter" && at === 0) stops[1]?.click();
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      stops[at + step]?.focus();
    }
  });
}
