// What to show as an index's level now, and what to call it.

import { dateIn, direction } from "./dom.js";

const STATES = { halted: ["Halted", "bad"], retired: ["Retired", ""], warming_up: ["Warming up", ""] };

// An index has hours of its own only where they are not the feed's.
export const hoursOf = (summary, feed) => summary.hours ?? feed;
export const isOpen = (hours, feed) => Date.parse(hours.opens) <= Date.parse(feed.time) && Date.parse(feed.time) <= Date.parse(hours.closes);

// A session is dated by its end: it may open the evening before, or close at midnight.
const sessionOf = (tick, hours) => dateIn(Date.parse(Date.parse(tick.time) >= Date.parse(hours.opens) ? hours.closes : tick.time) - 1000, hours.zone);

export function quoteOf(summary, feed) {
  const { tick, close, previous_close: previous } = summary;
  const hours = hoursOf(summary, feed);
  const stopped = summary.suspended ? ["Suspended", "bad"] : summary.doubts ? ["Doubted", "warn"] : null;
  // Once the day's close has been published, it stands in place of the day's ticks.
  const ticking = tick && !stopped && tick.status !== "last_close" && !(close && close.date >= sessionOf(tick, hours));
  const level = ticking ? tick.level : (close?.level ?? null);
  const change = ticking ? tick.change : previous ? level - previous.level : null;
  const [status, tone] = stopped ?? STATES[summary.state] ?? (ticking ? tickStatus(tick, hours, feed) : closeStatus(close));
  const share = change == null ? null : change / (level - change);
  // While others move, an earlier day's change must not pass for today's.
  const trend = !ticking && isOpen(hours, feed) ? "muted" : direction(share);
  return { ticking, level, change, share, trend, status, tone };
}

function tickStatus(tick, hours, feed) {
  if (!feed.connected) return ["Offline", "bad"];
  if (!isOpen(hours, feed)) return ["Last tick", ""];
  const late = (Date.parse(feed.time) - Date.parse(tick.time)) / 1000;
  if (late > 2 * feed.interval + 5) return ["Delayed", "warn"];
  if (tick.doubted) return ["Flagged", "warn"];
  return tick.status === "ok" ? ["Live", "good"] : ["Stale", "warn"];
}

const closeStatus = (close) => (close?.doubted ? ["Flagged close", "warn"] : close?.status === "stale" ? ["Stale close", "warn"] : ["Last close", ""]);
