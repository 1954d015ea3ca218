// Keeps the table, the chosen index and the desk in step with the feed.

import { TickStream, get, indexPath, request, sleep } from "./api.js";
import { MOST_ROWS, drawBoard, focusRow, listenToKeys } from "./board.js";
import { drawDesk, refreshDesk } from "./desk.js";
import { Detail } from "./detail.js";
import { byId, cityOf, empty, fixed, longDate, timeOfDay } from "./dom.js";
import { isOpen, quoteOf } from "./quote.js";

// Ticks are pushed. Closes and the session are asked for, less often where there are many indices.
const pollMs = () => Math.min(30_000, (atDesk() ? 2000 : 5000) + total / 5);
const wide = matchMedia("(min-width: 900px)");
const stream = new TickStream({ onTick, onGap, onConnection });

// The table's indices and the chosen one. Beyond MOST_ROWS of them, the feed does the filtering.
let summaries = new Map();
let listed = [];
let total = 0;
let matching = 0;
let refreshes = 0;
// The chosen index, if the feed has been asked for it and has none.
let unknown = null;
let feed = null;
let connected = null;
let detail = null;
let drawing = null;
let typing = null;

const place = () => new URLSearchParams(location.hash.slice(1));
const asked = () => place().get("index");
const atDesk = () => place().has("desk");
const wanted = () => byId("filter").value.trim();

function drawSoon() {
  drawing ??= setTimeout(draw, 40);
}

function drawHeader() {
  const connection = byId("connection");
  const open = feed && isOpen(feed, feed);
  const [text, tone] = connected === false ? ["Reconnecting", "bad"] : !feed ? ["Connecting", ""] : open ? ["Market open", "good"] : ["Market closed", ""];
  if (connection.textContent !== text) Object.assign(connection, { textContent: text, className: `pill ${tone}` });
  byId("to-desk").ariaCurrent = atDesk() ? "page" : null;
  byId("to-indices").ariaCurrent = atDesk() ? null : "page";
  if (!feed) return;
  byId("simulated").hidden = !feed.simulated;
  byId("redis").hidden = feed.redis !== "away";
  byId("loading").hidden = !feed.loading.length;
  const time = open || feed.simulated ? feed.time : feed.opens;
  byId("clock").textContent = `${time === feed.time ? "" : "Opens "}${longDate(time, feed.zone)}, ${`${timeOfDay(time, feed.zone)} ${cityOf(feed.zone)}`.replaceAll(" ", "\u00a0")}`;
}

function draw() {
  clearTimeout(drawing);
  drawing = null;
  drawHeader();
  byId("indices").hidden = atDesk();
  byId("desk").hidden = !atDesk();
  if (atDesk()) {
    document.title = "Desk · Closebell";
    drawDesk();
  }
  if (!feed || atDesk()) return;
  feed.connected = connected !== false;
  const chosen = asked() ?? (wide.matches ? (detail?.index ?? listed[0]) : undefined);
  const summary = summaries.get(chosen);
  document.body.classList.toggle("showing", Boolean(summary));
  const text = wanted().toLowerCase();
  const shown = listed.map((index) => summaries.get(index)).filter((each) => `${each.index} ${each.name} ${each.family}`.toLowerCase().includes(text));
  drawBoard(shown, total > MOST_ROWS ? matching : shown.length, total, feed, chosen);
  if (!summary || detail?.index !== chosen) {
    detail?.destroy();
    detail = summary ? new Detail(byId("detail"), chosen) : null;
    if (!summary) byId("detail").replaceChildren(empty(chosen && chosen === unknown ? `There is no index ${chosen}.` : ""));
  }
  detail?.update(summary, feed);
  document.title = summary ? `${chosen} ${fixed(quoteOf(summary, feed).level, summary.decimals)} · Closebell` : "Closebell";
}

async function refresh() {
  const turn = ++refreshes;
  const filter = total > MOST_ROWS ? wanted() : "";
  const [status, reply] = await Promise.all([get("v1/status"), request(`v1/indices?${new URLSearchParams({ q: filter, limit: MOST_ROWS })}`)]);
  const page = await reply.json();
  const chosen = asked() ?? detail?.index;
  const apart = chosen && !page.some((each) => each.index === chosen);
  const extra = apart && (await get(indexPath(chosen)).catch((error) => (error.status === 404 ? null : Promise.reject(error))));
  if (turn !== refreshes) return;
  const all = extra ? [extra, ...page] : page;
  for (const summary of all) {
    const pushed = summaries.get(summary.index)?.tick;
    if (pushed && summary.tick && pushed.time > summary.tick.time) summary.tick = pushed;
  }
  summaries = new Map(all.map((summary) => [summary.index, summary]));
  listed = page.map((summary) => summary.index);
  matching = Number(reply.headers.get("X-Total-Count"));
  if (!filter) total = matching;
  unknown = apart && !extra ? chosen : null;
  feed = status;
  const first = summaries.has(chosen) ? [chosen] : [];
  if (total <= MOST_ROWS) stream.follow();
  else if (all.length) stream.follow([...new Set([...first, ...listed])]);
  draw();
  await refreshDesk(atDesk());
}

// Once the stream has started, it is what tells whether the feed is there.
function tryRefresh() {
  return refresh().catch(() => stream.path || onConnection(false));
}

function onTick(tick) {
  const summary = summaries.get(tick.index);
  if (summary) summary.tick = tick;
  if (feed && Date.parse(tick.time) > Date.parse(feed.time)) feed.time = tick.time;
  if (tick.index === detail?.index) detail.addTick(tick);
  drawSoon();
}

function onGap() {
  for (const summary of summaries.values()) summary.tick = null;
  detail?.forgetTicks();
  tryRefresh();
}

function onConnection(now) {
  if (now && connected === false) {
    detail?.reload();
    tryRefresh();
  }
  connected = now;
  drawSoon();
}

addEventListener("hashchange", () => {
  const left = detail?.index;
  draw();
  if (atDesk() || total > MOST_ROWS || (asked() && !summaries.has(asked()))) tryRefresh();
  // On a phone the table and the index take turns on the screen, so the focus must follow.
  if (wide.matches || atDesk()) return;
  if (detail) {
    scrollTo(0, 0);
    detail.title.focus({ preventScroll: true });
  } else {
    focusRow(left);
  }
});
wide.addEventListener("change", draw);
byId("filter").addEventListener("input", () => {
  draw();
  clearTimeout(typing);
  if (total > MOST_ROWS) typing = setTimeout(tryRefresh, 200);
});
listenToKeys();
for (;;) {
  await tryRefresh();
  await sleep(pollMs());
}
