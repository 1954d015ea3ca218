// An index's tables: holdings, option series, closes, events and restatements.

import { direction, el, empty, fixed, percent, pill, signedPercent, table, words } from "./dom.js";

const RECENT_CLOSES = 30;
const NAMED_WEIGHTS = 3;
const COMMON_FIELDS = ["type", "index", "date", "revision"];

export function holdingsList(held) {
  if (!held) return empty("It holds nothing yet.");
  const rows = held.holdings
    .toSorted((a, b) => Math.abs(b.weight) - Math.abs(a.weight))
    .map((each) => [each.symbol, fixed(each.units, 4), fixed(each.price), percent(each.weight)]);
  const rest = held.constant / held.level;
  if (Math.abs(rest) >= 0.00005) rows.push([el("span", { className: "muted" }, "Cash and accruals"), "", "", percent(rest)]);
  return table(["Symbol", ">Units", ">Last close", ">Weight"], rows);
}

export function seriesList(rolls) {
  const share = (value) => (value == null ? "none" : percent(value, 1));
  const leg = (each) => el("span", { className: "leg" }, `${each.quantity > 0 ? "+" : "−"}${+Math.abs(each.quantity).toFixed(2)} ${each.right === "C" ? "call" : "put"} ${fixed(each.strike)}`);
  return table(
    ["Series", "Struck", "Expires", "Options", ">Cap", ">Floor", ">Buffer"],
    rolls.map((roll) => [String(roll.series), roll.struck, roll.expiry, roll.legs.map(leg), share(roll.cap), share(roll.floor), share(roll.buffer)]),
  );
}

const explainButton = (text, onclick) => el("button", { type: "button", className: "link", title: "Explain this level", onclick }, text);

export function closesList(levels, decimals, explain) {
  if (!levels.length) return empty("There is no close yet.");
  const rows = levels.slice(-RECENT_CLOSES).map((each, at, recent) => {
    const before = levels[levels.length - recent.length + at - 1];
    const change = before ? each.level / before.level - 1 : null;
    return [
      explainButton(each.date, () => explain(each.date)),
      [each.status === "stale" && pill("Stale", "warn"), each.doubted && pill("Flagged", "warn"), each.revision > 0 && pill(`Revision ${each.revision}`)],
      fixed(each.level, decimals),
      el("span", { className: direction(change) }, signedPercent(change)),
    ];
  });
  return table(["Date", "", ">Close", ">Change"], rows.reverse());
}

export function restatementsList(events, decimals, explain) {
  if (!events.length) return empty("No level has been restated.");
  const rows = events.map((event) => [
    explainButton(event.date, () => explain(event.date, event.revision)),
    fixed(event.old, decimals),
    fixed(event.new, decimals),
    el("span", { className: "prose" }, event.cause),
  ]);
  return table(["Date", ">Was", ">Became", "Cause"], rows.reverse());
}

export function eventsList(events) {
  if (!events.length) return empty("There are no such events.");
  const rows = events.map((event) => [
    event.date,
    pill(words(event.type), ["alert", "doubt"].includes(event.type) ? "warn" : ""),
    el("span", { className: "prose" }, describe(event), event.revision > 0 && ` (revision ${event.revision})`),
  ]);
  return table(["Date", "Event", "Details"], rows.reverse());
}

function describe(event) {
  switch (event.type) {
    case "rebalance": {
      const weights = Object.entries(event.weights);
      const named = weights.length > NAMED_WEIGHTS ? weights.toSorted((a, b) => b[1] - a[1]).slice(0, NAMED_WEIGHTS) : weights;
      const rest = weights.length > named.length ? ` and ${weights.length - named.length} more` : "";
      return named.map(([name, weight]) => `${name} ${percent(weight, 1)}`).join(", ") + rest;
    }
    case "constituents":
      return `${event.symbols.length} stocks`;
    case "pro_forma":
      return `${event.symbols.length} stocks from the close of ${event.effective}`;
    case "selection":
      return `${event.selected} of ${event.members} stocks, effective ${event.effective}`;
    case "corporate_action":
      return [event.symbol, event.action.replace("_", " "), event.ratio, event.amount, event.other].filter((part) => part != null).join(" ");
    case "roll":
      return `Series ${event.series} to ${event.expiry}, ${event.cap == null ? "with no cap" : `capped at ${percent(event.cap, 1)}`}`;
    case "series_reset":
      return `Made equal, from ${event.weights.map((weight) => percent(weight, 1)).join(", ")}`;
    case "bond_rebalance":
      return `${Object.keys(event.weights).length} bonds: ${event.added.length} added, ${event.removed.length} removed`;
    case "restatement":
      return `${fixed(event.old, 4)} became ${fixed(event.new, 4)}: ${event.cause}`;
    case "defined":
      return `As a ${event.definition.family} index`;
    default:
      return event.message ?? event.reason ?? Object.entries(event)
        .filter(([key]) => !COMMON_FIELDS.includes(key))
        .map(([key, value]) => `${key}: ${JSON.stringify(value).slice(0, 80)}`)
        .join(", ");
  }
}
