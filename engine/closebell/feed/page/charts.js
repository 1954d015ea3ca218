// Line charts on uPlot, in the page's colours.

import { cityOf, el, fixed, timeOfDay } from "./dom.js";

const HEIGHT = 190;
const DAY = 86_400;
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const secondsOf = (dateOrTime) => Date.parse(dateOrTime) / 1000;
export const dateOf = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 10);

const inUtc = (options) => {
  const format = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options });
  return (seconds) => format.format(seconds * 1000);
};
const [year, month, day] = [{ year: "numeric" }, { month: "short", year: "numeric" }, { day: "numeric", month: "short" }].map(inUtc);

// How each kind of horizontal axis names a point, and labels a tick given the step between ticks.
export const DATES = {
  label: "Date",
  time: true,
  space: 72,
  point: dateOf,
  tick: (seconds, step) => (step > 360 * DAY ? year : step > 27 * DAY ? month : day)(seconds),
};
export const timesIn = (zone) => ({
  label: cityOf(zone),
  time: true,
  point: (seconds) => timeOfDay(seconds * 1000, zone),
  tick: (seconds, step) => timeOfDay(seconds * 1000, zone).slice(0, step < 60 ? 8 : 5),
});

const decimalsFor = (step) => {
  let decimals = 0;
  while (decimals < 8 && Math.abs(step * 10 ** decimals - Math.round(step * 10 ** decimals)) > 1e-6) decimals += 1;
  return decimals;
};

export class Chart {
  // `lines` are { label, guide, fill, stepped }. A guide is a dashed line to measure the others against.
  constructor(parent, { title, x, lines, data, decimals = 2, shares = false, stacked = false, range, onPick, height = HEIGHT }) {
    const figure = (value, places) => (shares ? `${fixed(value * 100, places)}%` : fixed(value, places));
    const font = `11px ${colour("font")}`;
    const axis = { font, stroke: () => colour("muted"), grid: { stroke: () => colour("grid"), width: 1 }, ticks: { show: false } };
    this.data = data;
    // With no cursor on the chart, the legend shows the latest values.
    const legend = (show) => (plot, value, line, at) => {
      const shown = at == null ? (x.time ? this.data[line].findLast((each) => each != null) : null) : this.data[line][at];
      return shown == null ? "–" : show(shown);
    };
    const series = lines.map((line, number) => {
      const stroke = () => colour(line.guide ? "muted" : `line-${number % 6}`);
      return {
        label: line.label,
        stroke,
        width: line.guide || stacked ? 1 : 1.5,
        dash: line.guide ? [4, 4] : undefined,
        fill: stacked ? () => tint(stroke()) : line.fill ? () => `${stroke()}18` : undefined,
        paths: line.stepped ? uPlot.paths.stepped({ align: 1 }) : undefined,
        points: { show: line.points || ((plot) => plot.data[0].length === 1), size: 5, fill: stroke },
        spanGaps: true,
        value: legend((value) => figure(value, decimals)),
      };
    });
    this.node = el("div", { className: "chart", role: "group", ariaLabel: title });
    parent.replaceChildren(this.node);
    const options = {
      width: this.node.clientWidth,
      height,
      padding: [10, 26, 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "UTC"),
      scales: { x: { time: x.time, range }, y: stacked ? { range: (plot, low, high) => [0, high * 1.03 || 1] } : {} },
      cursor: { y: false, drag: { x: false } },
      series: [{ label: x.label, value: legend(x.point) }, ...series],
      axes: [
        { ...axis, size: 26, space: x.space ?? 64, values: (plot, ticks, _, __, step) => labelsOnce(ticks.map((at) => x.tick(at, step))) },
        {
          ...axis,
          size: (plot, labels) => 14 + 7 * Math.max(4, ...(labels ?? []).map((label) => label.length)),
          values: (plot, ticks, _, __, step) => ticks.map((at) => figure(at, decimalsFor(shares ? step * 100 : step))),
        },
      ],
    };
    this.plot = new uPlot(options, stacked ? stack(data) : data, this.node);
    if (onPick) {
      this.node.classList.add("pickable");
      this.plot.over.addEventListener("click", (event) => {
        const left = event.clientX - this.plot.over.getBoundingClientRect().left;
        onPick(this.plot.data[0][this.plot.posToIdx(left)]);
      });
    }
    this.theme = matchMedia("(prefers-color-scheme: dark)");
    this.theme.onchange = () => this.plot.redraw();
    this.observer = new ResizeObserver(() => {
      if (this.node.clientWidth) this.plot.setSize({ width: this.node.clientWidth, height });
    });
    this.observer.observe(this.node);
  }

  setData(data) {
    this.data = data;
    this.plot.setData(data);
  }

  destroy() {
    this.theme.onchange = null;
    this.observer.disconnect();
    this.plot.destroy();
  }
}

// Each line becomes the sum of itself and those after it, which are then painted over its lower part.
const stack = ([xs, ...lines]) => [xs, ...lines.map((_, first) => xs.map((_, at) => lines.slice(first).reduce((sum, line) => sum + line[at], 0)))];

// Over halfway to the card's colour, and opaque.
function tint(hex) {
  const channels = (text) => [1, 3, 5].map((at) => parseInt(text.slice(at, at + 2), 16));
  const card = channels(colour("card"));
  return `rgb(${channels(hex).map((value, at) => Math.round(0.42 * value + 0.58 * card[at]))})`;
}

const labelsOnce = (labels) => labels.map((label, at) => (label === labels[at - 1] ? "" : label));

// Lines that have points of their own, as uPlot's columns. Each is a list of [x, y], and a repeated x takes its last y.
export function columns(...lines) {
  const maps = lines.map((points) => new Map(points));
  const xs = [...new Set(maps.flatMap((map) => [...map.keys()]))].sort((a, b) => a - b);
  return [xs, ...maps.map((map) => xs.map((x) => map.get(x) ?? null))];
}
