// What each of an index's charts draws, or null where it has nothing to draw.

import { DATES, columns, secondsOf } from "./charts.js";
import { fixed } from "./dom.js";

const MOST_LINES = 6;
const VOLATILITY_DAYS = 63;

const ofType = (events, type) => events.filter((event) => event.type === type);

export function historyChart({ levels, summary }) {
  if (!levels.length) return null;
  const data = [levels.map((each) => secondsOf(each.date)), levels.map((each) => each.level)];
  return { x: DATES, lines: [{ label: "Close", fill: true }], data, decimals: summary.decimals };
}

export function weightsChart({ holdings, levels }) {
  const rolls = ofType(holdings, "roll");
  if (rolls.length) return seriesWeights(rolls, levels);
  const weightsOf = (event) => (event.symbols ? event.symbols.map((name, at) => [name, event.weights[at]]) : Object.entries(event.weights));
  const days = holdings.map((event) => [secondsOf(event.date), new Map(weightsOf(event))]);
  if (!days.length) return null;
  const latest = [...days.at(-1)[1]];
  const names = (latest.length > MOST_LINES ? latest.sort((a, b) => b[1] - a[1]) : latest).slice(0, MOST_LINES).map(([name]) => name);
  const data = columns(...names.map((name) => days.map(([day, weights]) => [day, weights.get(name) ?? 0])));
  return {
    x: DATES,
    lines: names.map((label) => ({ label, stepped: true })),
    data,
    stacked: data.every((column) => column.every((weight) => weight >= 0)),
    shares: true,
    note: latest.length > MOST_LINES ? `The largest ${MOST_LINES} of ${latest.length}, at each rebalance` : "",
  };
}

function seriesWeights(rolls, levels) {
  const closes = new Map(levels.map((each) => [each.date, each.level]));
  const numbers = [...new Set(rolls.map((roll) => roll.series))].sort();
  const points = (number) =>
    rolls
      .filter((roll) => roll.series === number && closes.has(roll.date))
      .map((roll) => [secondsOf(roll.date), roll.value / closes.get(roll.date)]);
  return {
    x: DATES,
    lines: numbers.map((number) => ({ label: `Series ${number}`, points: true })),
    data: columns(...numbers.map(points)),
    shares: true,
    note: "Each series' share of the level, at its rolls",
  };
}

export function volatilityChart({ levels, holdings, summary }) {
  const returns = levels.slice(1).map((each, at) => Math.log(each.level / levels[at].level));
  const realised = levels.slice(VOLATILITY_DAYS).map((each, start) => {
    const recent = returns.slice(start, start + VOLATILITY_DAYS);
    const mean = recent.reduce((sum, value) => sum + value) / VOLATILITY_DAYS;
    const squares = recent.reduce((sum, value) => sum + (value - mean) ** 2, 0);
    return [secondsOf(each.date), Math.sqrt((252 * squares) / (VOLATILITY_DAYS - 1))];
  });
  const estimates = ofType(holdings, "rebalance")
    .filter((event) => "volatility" in event.signals)
    .map((event) => [secondsOf(event.date), event.signals.volatility]);
  const lines = [
    { label: `Index, ${VOLATILITY_DAYS} days`, values: realised },
    { label: "Before control", values: estimates },
  ].filter((line) => line.values.length);
  if (!lines.length) return null;
  const data = columns(...lines.map((line) => line.values));
  const { target } = summary.definition;
  if (typeof target === "number") {
    lines.push({ label: "Target", guide: true });
    data.push(data[0].map(() => target));
  }
  return { x: DATES, lines, data, shares: true };
}

// Each series' last roll.
export function runningSeries({ holdings }) {
  const latest = new Map(ofType(holdings, "roll").map((roll) => [roll.series, roll]));
  return [...latest.values()].sort((a, b) => a.series - b.series);
}

export function payoffChart(loaded) {
  const rolls = runningSeries(loaded);
  if (!rolls.length) return null;
  // A payoff runs straight between its points, and on past the last.
  const at = ({ payoff }, move) => {
    const after = payoff.findIndex(([x]) => x > move);
    const [[x0, y0], [x1, y1]] = after < 0 ? payoff.slice(-2) : payoff.slice(Math.max(after - 1, 0));
    return x1 === x0 ? y1 : y0 + ((y1 - y0) * (move - x0)) / (x1 - x0);
  };
  const spots = rolls.map((roll) => roll.spot);
  const [low, high] = [0.75 * Math.min(...spots), 1.25 * Math.max(...spots)];
  const strikes = rolls.flatMap((roll) => roll.legs.map((leg) => leg.strike)).filter((strike) => low < strike && strike < high);
  const steps = Array.from({ length: 61 }, (_, step) => low + ((high - low) * step) / 60);
  const prices = [...new Set([...steps, ...strikes])].sort((a, b) => a - b);
  return {
    x: { label: rolls[0].underlying, time: false, point: fixed, tick: (price, step) => fixed(price, step < 1 ? 2 : 0) },
    lines: rolls.map((roll) => ({ label: `Series ${roll.series}` })),
    data: [prices, ...rolls.map((roll) => prices.map((price) => at(roll, price / roll.spot - 1)))],
    shares: true,
    note: "Return by the underlying's price",
  };
}
