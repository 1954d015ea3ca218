// What to show as an index's level now, and what to call it.

import { direction, exchangeDate } from "./dom.js";

const STATES = { halted: ["Halted", "bad"], retired: ["Retired", ""], warming_up: ["Warming up", ""] };

export const isOpen = (feed) => Date.parse(feed.opens) <= Date.parse(feed.time) && Date.parse(feed.time) <= Date.parse(feed.closes);

export function quoteOf(summary, feed) {
  const { tick, close, previous_close: previous } = summary;
  // Once the day's close has been published, it stands in place of the day's ticks.
  const ticking = tick && tick.status !== "last_close" && !(close && close.date >= exchangeDate(tick.time));
  const level = ticking ? tick.level : (close?.level ?? null);
  const change = ticking ? tick.change : previous ? level - previous.level : null;
  const [status, tone] = STATES[summary.state] ?? (ticking ? tickStatus(tick, feed) : closeStatus(close));
  const share = change == null ? null : change / (level - change);
  // While others move, an earlier day's change must not pass for today's.
  const trend = !ticking && isOpen(feed) ? "muted" : direction(share);
  return { ticking, level, change, share, trend, status, tone };
}

function tickStatus(tick, feed) {
  if (!feed.connected) return ["Offline", "bad"];
  if (!isOpen(feed)) return ["Last tick", ""];
  const late = (Date.parse(feed.time) - Date.parse(tick.time)) / 1000;
  if (late > 2 * feed.interval + 5) return ["Delayed", "warn"];
  return tick.status === "ok" ? ["Live", "good"] : ["Stale", "warn"];
}

const closeStatus = (close) => (close?.status === "stale" ? ["Stale close", "warn"] : ["Last close", ""]);
