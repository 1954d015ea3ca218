// Everything about the chosen index.

import { download, get, indexPath } from "./api.js";
import { Chart, dateOf, secondsOf, timesIn } from "./charts.js";
import { card, cityOf, duration, el, empty, fixed, pill, signed, signedPercent, timeOfDay } from "./dom.js";
import { explain } from "./explanation.js";
import { closesList, eventsList, holdingsList, restatementsList, seriesList } from "./lists.js";
import { hoursOf, isOpen, quoteOf } from "./quote.js";
import { historyChart, payoffChart, runningSeries, volatilityChart, weightsChart } from "./series.js";

const SPANS = { "3M": 92, "1Y": 366, "5Y": 1827, All: Infinity };
const EVENT_KINDS = { "All events": "", Alerts: "&type=alert", Doubts: "&type=doubt", Definitions: "&type=defined&type=retired" };
// It carries over from one index to the next.
let span = "All";

export class Detail {
  constructor(parent, index) {
    this.index = index;
    this.charts = new Map();
    this.ticks = [];
    this.loads = 0;
    this.explain = (date, revision) => explain(index, date, revision);
    this.name = el("p", { className: "muted" });
    this.quote = el("div", { className: "quote" });
    this.facts = el("dl");
    this.notices = el("div", { className: "notices" });
    this.toDesk = el("a", { className: "to-desk", href: "#desk" }, "Go to the desk ›");
    this.title = el("h2", { tabIndex: -1 }, index);
    this.cards = this.makeCards();
    const heading = el("div", { className: "heading" }, el("div", {}, this.title, this.name), this.quote);
    parent.replaceChildren(
      el("a", { className: "back", href: "#" }, "‹ All indices"),
      el("section", { className: "card summary" }, heading, this.facts, this.notices, this.toDesk),
      ...Object.values(this.cards).map((each) => each.node),
    );
  }

  makeCards() {
    const csv = (route) => {
      const save = () => download(indexPath(this.index, `/${route}?format=csv`), `${this.index}-${route}.csv`);
      return el("button", { type: "button", ariaLabel: `Download ${route} as CSV`, onclick: () => save().catch((error) => this.fail(error)) }, "CSV");
    };
    const spans = Object.keys(SPANS).map((name) => {
      const onclick = () => {
        span = name;
        for (const button of spans) button.ariaPressed = button.textContent === span;
        if (this.loaded) this.drawCharts();
      };
      return el("button", { type: "button", ariaPressed: name === span, onclick }, name);
    });
    this.day = el("input", { type: "date", ariaLabel: "A day to explain", required: true });
    const onsubmit = (event) => {
      event.preventDefault();
      this.explain(this.day.value);
    };
    const kinds = Object.entries(EVENT_KINDS).map(([name, value]) => el("option", { value }, name));
    this.kind = el("select", { ariaLabel: "Which events", onchange: () => this.loadEvents().catch((error) => this.fail(error)) }, kinds);
    const cards = {
      intraday: card("Intraday", csv("ticks")),
      history: card("History", el("div", { className: "spans" }, spans), csv("levels")),
      payoff: card("Payoff at expiry"),
      series: card("Option series"),
      weights: card("Weights"),
      volatility: card("Volatility"),
      holdings: card("Constituents"),
      closes: card("Closes", el("form", { onsubmit }, this.day, el("button", {}, "Explain"))),
      events: card("Events", this.kind),
      restatements: card("Restatements"),
    };
    cards.payoff.node.hidden = cards.series.node.hidden = true;
    cards.series.node.classList.add("wide", "series");
    return cards;
  }

  // Loads again whenever the index has published something.
  update(summary, feed) {
    this.feed = feed;
    this.hours = hoursOf(summary, feed);
    const { decimals, close, tick } = summary;
    const quote = quoteOf(summary, feed);
    this.name.textContent = summary.name;
    const change = quote.change != null && `${signed(quote.change, decimals)} (${signedPercent(quote.share)})`;
    this.quote.replaceChildren(
      el("strong", {}, fixed(quote.level, decimals)),
      el("span", { className: quote.trend }, change),
      pill(quote.status, quote.tone),
    );
    const facts = [
      ["Family", summary.family],
      close && [`Close of ${close.date}`, fixed(close.level, decimals)],
      quote.ticking && ["Indicative at", `${timeOfDay(tick.time, this.hours.zone)} ${cityOf(this.hours.zone)}`],
      quote.ticking && ["Oldest price", duration(tick.age)],
      tick?.status === "last_close" && ["Calculated", "once a day, at the close"],
    ];
    this.facts.replaceChildren(...facts.filter(Boolean).map(([term, value]) => el("div", {}, el("dt", {}, term), el("dd", {}, value))));
    // A live index always waits for its next close. That is news only once it has stopped ticking.
    const stopped = summary.state !== "live" || summary.suspended || (!tick && isOpen(this.hours, feed));
    const doubts = (summary.doubts ?? []).map((doubt) => `The close of ${doubt.date} waits for a correction or an approval. ${doubt.message}`);
    const waiting = stopped && (summary.suspended || !doubts.length) ? summary.waiting_for.map((what) => `Waiting for ${what}`) : doubts;
    const notices = [...waiting, ...summary.held, this.failure].filter(Boolean);
    this.toDesk.hidden = !(doubts.length || summary.held.length || summary.suspended || summary.state === "halted");
    // Left alone while unchanged, so that a command in one can be selected and copied.
    if (notices.join("") !== this.notices.textContent) {
      this.notices.replaceChildren(...notices.map((text) => el("p", { className: "notice" }, text)));
    }
    if (summary.edition !== this.edition) {
      this.edition = summary.edition;
      this.load().catch((error) => this.fail(error));
    } else if (this.loaded && this.drawnTick !== this.ticks.at(-1)) {
      this.drawIntraday();
    }
  }

  fail(error) {
    this.failure = `Some of this could not be loaded: ${error.message}`;
    setTimeout(() => this.reload(), 5000);
  }

  reload() {
    this.edition = null;
  }

  async load() {
    const turn = ++this.loads;
    const paths = ["", "/levels", "/ticks", "/events?type=rebalance&type=constituents&type=roll&limit=20000", "/events?type=restatement&limit=200"];
    const [summary, levels, ticks, holdings, restatements] = await Promise.all(paths.map((rest) => get(indexPath(this.index, rest))));
    const held = summary.close && (await get(indexPath(this.index, "/constituents")).catch(() => null));
    if (turn !== this.loads) return;
    this.failure = null;
    this.loaded = { summary, levels, holdings };
    const arrived = this.ticks;
    this.ticks = ticks;
    arrived.forEach((tick) => this.addTick(tick));

    const { cards } = this;
    const rolls = runningSeries(this.loaded);
    cards.payoff.node.hidden = cards.series.node.hidden = !rolls.length;
    cards.holdings.node.hidden = cards.intraday.node.hidden = rolls.length > 0;
    cards.restatements.node.classList.toggle("wide", rolls.length > 0);
    cards.series.body.replaceChildren(seriesList(rolls));
    cards.holdings.body.replaceChildren(holdingsList(held));
    cards.closes.body.replaceChildren(closesList(levels, summary.decimals, this.explain));
    cards.restatements.body.replaceChildren(restatementsList(restatements, summary.decimals, this.explain));
    Object.assign(this.day, { min: levels[0]?.date ?? "", max: levels.at(-1)?.date ?? "" });
    this.day.value ||= this.day.max;
    this.drawCharts();
    this.drawIntraday();
    await this.loadEvents();
  }

  async loadEvents() {
    const kind = this.kind.value;
    const events = await get(indexPath(this.index, `/events?limit=200${kind}`));
    if (kind === this.kind.value) this.cards.events.body.replaceChildren(eventsList(events));
  }

  addTick(tick) {
    const last = this.ticks.at(-1);
    if (last && tick.time <= last.time) return;
    this.ticks.push(tick);
  }

  forgetTicks() {
    this.ticks = [];
    this.reload();
  }

  drawIntraday() {
    const opens = Date.parse(this.hours.opens);
    if (Date.parse(this.ticks.at(-1)?.time) >= opens) this.ticks = this.ticks.filter((tick) => Date.parse(tick.time) >= opens);
    const ticks = this.ticks.filter((tick) => tick.status !== "last_close");
    this.drawnTick = this.ticks.at(-1);
    if (!ticks.length) {
      this.draw("intraday", null, this.drawnTick ? "It is calculated once a day, at the close." : "There are no ticks yet.");
      return;
    }
    const data = [ticks.map((tick) => secondsOf(tick.time)), ticks.map((tick) => tick.level), ticks.map((tick) => tick.level - tick.change)];
    if (this.charts.has("intraday")) {
      this.charts.get("intraday").setData(data);
    } else {
      const lines = [{ label: "Level", fill: true }, { label: "Last close", guide: true }];
      const range = ({ data: [times] }) => [times[0], Math.max(times.at(-1), times[0] + 10 * this.feed.interval)];
      this.draw("intraday", { x: timesIn(this.hours.zone), lines, data, range, decimals: this.loaded.summary.decimals });
    }
  }

  drawCharts() {
    const last = this.loaded.levels.at(-1);
    const start = last ? secondsOf(last.date) - SPANS[span] * 86_400 : -Infinity;
    const within = (chart) => {
      const first = chart?.data[0].findIndex((day) => day >= start);
      return first >= 0 ? { ...chart, data: chart.data.map((column) => column.slice(first)) } : null;
    };
    const history = within(historyChart(this.loaded));
    const onPick = (day) => this.explain(dateOf(day));
    this.draw("history", history && { ...history, onPick, note: "Click a day to explain it" }, "There is no close yet.");
    this.draw("weights", within(weightsChart(this.loaded)), "It announced no weights in this span.");
    this.draw("volatility", within(volatilityChart(this.loaded)), "There are too few closes yet.");
    this.draw("payoff", payoffChart(this.loaded), "");
  }

  draw(name, chart, otherwise) {
    const { node, body } = this.cards[name];
    this.charts.get(name)?.destroy();
    this.charts.delete(name);
    node.querySelector("h3").dataset.note = chart?.note ?? "";
    if (chart) this.charts.set(name, new Chart(body, { ...chart, title: `${node.ariaLabel} of ${this.index}` }));
    else body.replaceChildren(empty(otherwise));
  }

  destroy() {
    this.loads += 1;
    for (const chart of this.charts.values()) chart.destroy();
  }
}
