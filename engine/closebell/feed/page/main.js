// Keeps the table and the chosen index in step with the feed.

import { followTicks, get, sleep } from "./api.js";
import { drawBoard, focusRow, listenToKeys } from "./board.js";
import { Detail } from "./detail.js";
import { byId, empty, fixed, longDate, timeOfDay } from "./dom.js";
import { isOpen, quoteOf } from "./quote.js";

// Ticks are pushed. Closes and the session are asked for, less often where there are many indices.
const pollMs = () => Math.min(60_000, 5000 + 5 * summaries.size);
const wide = matchMedia("(min-width: 900px)");

let summaries = new Map();
let feed = null;
let connected = null;
let detail = null;
let drawing = null;

const asked = () => new URLSearchParams(location.hash.slice(1)).get("index");

function drawSoon() {
  drawing ??= setTimeout(draw, 40);
}

function draw() {
  clearTimeout(drawing);
  drawing = null;
  const connection = byId("connection");
  const open = feed && isOpen(feed);
  const [text, tone] = connected === false ? ["Reconnecting", "bad"] : !feed ? ["Connecting", ""] : open ? ["Market open", "good"] : ["Market closed", ""];
  if (connection.textContent !== text) Object.assign(connection, { textContent: text, className: `pill ${tone}` });
  if (!feed) return;
  feed.connected = connected !== false;
  byId("simulated").hidden = !feed.simulated;
  byId("redis").hidden = feed.redis !== "away";
  const time = open || feed.simulated ? feed.time : feed.opens;
  byId("clock").textContent = `${time === feed.time ? "" : "Opens "}${longDate(time)}, ${timeOfDay(time)} New York`;

  const chosen = asked() ?? (wide.matches ? summaries.keys().next().value : undefined);
  const summary = summaries.get(chosen);
  document.body.classList.toggle("showing", Boolean(summary));
  drawBoard(summaries, feed, chosen);
  if (!summary || detail?.index !== chosen) {
    detail?.destroy();
    detail = summary ? new Detail(byId("detail"), chosen) : null;
    if (!summary) byId("detail").replaceChildren(empty(chosen ? `There is no index ${chosen}.` : ""));
  }
  detail?.update(summary, feed);
  document.title = summary ? `${chosen} ${fixed(quoteOf(summary, feed).level, summary.decimals)} · Closebell` : "Closebell";
}

async function refresh() {
  const [status, listed] = await Promise.all([get("v1/status"), get("v1/indices")]);
  for (const summary of listed) {
    const pushed = summaries.get(summary.index)?.tick;
    if (pushed && summary.tick && pushed.time > summary.tick.time) summary.tick = pushed;
  }
  summaries = new Map(listed.map((summary) => [summary.index, summary]));
  feed = status;
  draw();
}

// A failure shows in the header, by way of the stream.
const tryRefresh = () => refresh().catch(drawSoon);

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
  // On a phone the table and the index take turns on the screen, so the focus must follow.
  if (wide.matches) return;
  if (detail) {
    scrollTo(0, 0);
    detail.title.focus({ preventScroll: true });
  } else {
    focusRow(left);
  }
});
wide.addEventListener("change", draw);
byId("filter").addEventListener("input", draw);
listenToKeys();
followTicks({ onTick, onGap, onConnection });
for (;;) {
  await tryRefresh();
  await sleep(pollMs());
}
