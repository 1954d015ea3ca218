// The desk: the latest closes by standing, why each waits, and the buttons that settle it.

import { get } from "./api.js";
import { linkTo } from "./board.js";
import { Chart, DATES, secondsOf } from "./charts.js";
import * as controls from "./controls.js";
import { byId, el, empty, fixed, pill, signature, table, words } from "./dom.js";

const STANDINGS = {
  halted: ["Halted", "bad"],
  doubted: ["Doubted", "warn"],
  held: ["Held", "warn"],
  suspended: ["Suspended", "bad"],
  waiting: ["Waiting for a feed", ""],
  published: ["Published", "good"],
};
const NEEDING_A_PERSON = ["halted", "doubted", "held"];
const LISTED = 50;

let view = null;
let only = null;
let turns = 0;
let typing = null;
// By key, each part that is on the page and what it was drawn from. One that is unchanged keeps its focus.
let parts = new Map();

export async function refreshDesk(showing = true) {
  const turn = ++turns;
  const found = await get(`v1/desk?${new URLSearchParams({ q: showing ? byId("desk-filter").value : "", limit: showing ? LISTED : 0 })}`);
  if (turn !== turns) return;
  const count = NEEDING_A_PERSON.reduce((sum, standing) => sum + found.counts[standing], found.pending.length);
  Object.assign(byId("desk-count"), { textContent: fixed(count, 0), hidden: !count });
  view = showing ? found : null;
  if (showing) drawDesk();
}

// A failure shows in the header, by way of the stream.
const tryRefresh = () => refreshDesk().catch(() => {});

export function drawDesk() {
  controls.drawOperator(view);
  if (!view) return;
  const drawn = new Map();
  const part = (key, from, make) => {
    const text = JSON.stringify([from, controls.operator()]);
    const charts = [];
    drawn.set(key, parts.get(key)?.text === text ? parts.get(key) : { text, charts, node: make(charts) });
    return drawn.get(key).node;
  };
  const nodes = [part("tiles", [view.counts, only], tiles)];
  if (view.pending.length) nodes.push(part("pending", view.pending, pendingCard));
  for (const standing of only ? [only] : Object.keys(STANDINGS)) {
    const closes = view.closes.filter((close) => close.standing === standing);
    if (standing !== "waiting" && standing !== "published") {
      nodes.push(...closes.map((close) => part(`index ${close.index}`, close, (charts) => closeCard(close, charts))));
    } else if (closes.length) {
      nodes.push(part(standing, closes, () => listCard(standing, closes)));
    }
    const count = view.counts[standing];
    if (closes.length === LISTED && count > LISTED) {
      nodes.push(part(`more ${standing}`, count, () => empty(`These are the first ${LISTED} of ${fixed(count, 0)}. Type to find another.`)));
    }
  }
  if (!view.closes.some((close) => !only || close.standing === only)) nodes.push(part("none", null, () => empty("There is no such index.")));
  if (view.overrides.length) nodes.push(part("overrides", view.overrides, overridesCard));

  const body = byId("desk-body");
  for (const [key, old] of parts) {
    if (drawn.get(key) === old) continue;
    old.charts.forEach((chart) => chart.destroy());
    old.node.remove();
  }
  nodes.forEach((node, at) => body.children[at] === node || body.insertBefore(node, body.children[at] ?? null));
  parts = drawn;
}

function tiles() {
  const tile = ([standing, [name, tone]]) => {
    const count = view.counts[standing];
    const onclick = () => {
      only = only === standing ? null : standing;
      drawDesk();
      byId(`tile-${standing}`).focus();
    };
    const properties = { type: "button", id: `tile-${standing}`, className: count ? tone : "none", ariaPressed: only === standing, onclick };
    return el("button", properties, el("strong", {}, fixed(count, 0)), el("span", {}, name));
  };
  return el("div", { className: "tiles", role: "group", ariaLabel: "Closes by standing" }, Object.entries(STANDINGS).map(tile));
}

// Buttons are there only for an operator who has signed in.
const act = (text, onclick) => controls.operator() && el("button", { type: "button", onclick }, text);
const actions = (...buttons) => buttons.some(Boolean) && el("div", { className: "actions" }, buttons);
const item = (...children) => el("div", { className: "item" }, children);
const link = (close) => el("a", { href: linkTo(close.index) }, close.index);
const section = (title, heading, ...children) => el("section", { className: "card", ariaLabel: title }, el("header", {}, heading), ...children);
const given = (instruction) => el("p", { className: "muted" }, `By ${signature(instruction)}`);
const pause = (close) => (close.suspended ? act("Resume", () => controls.resume(close)) : act("Suspend", () => controls.suspend(close)));

function closeCard(close, charts) {
  const last = close.last_close ? `Last published: ${fixed(close.level, close.decimals)} on ${close.last_close}` : "Nothing published yet";
  const heading = [
    el("div", { className: "names" }, el("h2", {}, link(close), pill(...STANDINGS[close.standing])), el("p", { className: "muted" }, close.name && `${close.name} · `, last)),
    actions(close.doubts.length > 0 && act(`Approve ${close.doubts[0].date}`, () => controls.approve(close)), pause(close)),
  ];
  const hold = (held) =>
    item(
      el("div", {}, el("h3", {}, `A change to ${held.first === held.last ? held.first : `${held.first} to ${held.last}`} is held`), el("p", {}, held.cause)),
      actions(act("Apply", () => controls.apply(close, held)), act("Reject", () => controls.reject(close, held))),
    );
  const halted = close.standing === "halted";
  const overdue = !close.doubts.length && !close.suspended && (halted || !(close.last_close >= close.due));
  const waits = (what) => item(el("p", {}, `Waiting for ${what}`), halted && actions(act("Override an input", () => controls.override(null, close.due))));
  return section(
    close.index,
    heading,
    close.suspended && item(el("p", {}, close.suspended)),
    close.doubts.map((doubt) => doubtItem(doubt, charts)),
    overdue && close.waiting_for.map(waits),
    close.holds.toSorted((a, b) => a.first.localeCompare(b.first)).map(hold),
  );
}

function doubtItem(doubt, charts) {
  const figure = doubt.recent.length > 0 && el("div", { className: "small-chart" });
  if (figure) {
    const [days, values] = [doubt.recent.map(([date]) => secondsOf(date)), doubt.recent.map(([, value]) => value)];
    const marked = values.map((value, at) => (at === values.length - 1 ? value : null));
    const lines = [{ label: "Value" }, { label: "Doubted", points: true }];
    const decimals = Math.min(...values.map(Math.abs)) < 10 ? 4 : 2;
    charts.push(new Chart(figure, { title: `${doubt.symbol} up to ${doubt.date}`, x: DATES, lines, data: [days, values, marked], decimals, height: 110 }));
  }
  const text = el("div", {}, el("h3", {}, `${doubt.symbol} on ${doubt.date}`, pill(words(doubt.check))), el("p", {}, doubt.message));
  const button = actions(act("Override an input", () => controls.override(doubt.record, doubt.date)));
  if (button) text.append(button);
  return item(text, figure);
}

function listCard(standing, closes) {
  const waits = standing === "waiting";
  const row = (close) => [
    link(close),
    close.last_close ?? "–",
    fixed(close.level, close.decimals),
    ...(waits ? [el("span", { className: "prose" }, close.waiting_for.join("; ") || `the close of ${close.due}`)] : []),
    pause(close),
  ];
  const [name] = STANDINGS[standing];
  const rows = table(["Index", "Last close", ">Level", ...(waits ? ["Waiting for"] : []), ">"], closes.map(row));
  rows.classList.add("stacking");
  return section(name, el("h2", {}, name), rows);
}

function pendingCard() {
  const row = (pending) => {
    const own = pending.instruction.by === controls.operator();
    const buttons = actions(!own && act("Confirm", () => controls.confirm(pending)), act(own ? "Withdraw" : "Decline", () => controls.decline(pending)));
    return item(el("div", {}, el("h3", {}, pending.summary), given(pending.instruction)), buttons);
  };
  const title = "Waiting for a second operator";
  return section(title, el("h2", {}, title), view.pending.map(row));
}

function overridesCard() {
  const row = (standing) => item(el("div", {}, el("h3", {}, standing.summary), given(standing.instruction)), actions(act("Lift", () => controls.lift(standing))));
  return section("Overrides", el("h2", {}, "Overrides"), view.overrides.map(row));
}

controls.start(tryRefresh, drawDesk);
byId("desk-filter").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(tryRefresh, 200);
});
