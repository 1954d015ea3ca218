// Elements and figures. Text only ever enters the page as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

export function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat(2).filter((child) => child || child === 0));
  return node;
}

export const empty = (text) => el("p", { className: "empty" }, text);
export const pill = (text, tone = "") => el("span", { className: `pill ${tone}` }, text);

// A heading that starts with ">" aligns its column right.
export function table(headings, rows) {
  const className = (column) => (headings[column].startsWith(">") ? "number" : "");
  const cells = (tag, values) => values.map((value, column) => el(tag, { className: className(column) }, value));
  const head = el("tr", {}, cells("th", headings.map((heading) => heading.replace(">", ""))));
  const body = rows.map((row) => el("tr", {}, cells("td", row)));
  const whole = el("table", {}, el("thead", {}, head), el("tbody", {}, body));
  return el("div", { className: "scroll", tabIndex: 0 }, whole);
}

export function card(title, ...controls) {
  const body = el("div", { className: "body" }, empty("Loading"));
  const header = el("header", {}, el("h3", {}, title), el("div", { className: "controls" }, controls));
  return { node: el("section", { className: "card", ariaLabel: title }, header, body), body };
}

const formats = new Map();

export function fixed(value, decimals = 2) {
  if (value == null) return "–";
  if (!formats.has(decimals)) {
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    formats.set(decimals, new Intl.NumberFormat("en-US", { ...digits, signDisplay: "negative" }));
  }
  return formats.get(decimals).format(value).replace("-", "−");
}

export function signed(value, decimals = 2) {
  const text = fixed(value, decimals);
  return value > 0 && /[1-9]/.test(text) ? `+${text}` : text;
}

export const percent = (share, decimals = 2) => (share == null ? "–" : `${fixed(share * 100, decimals)}%`);
export const signedPercent = (share, decimals = 2) => (share == null ? "–" : `${signed(share * 100, decimals)}%`);
// What rounds to 0.00% has no colour.
export const direction = (share) => (share >= 0.00005 ? "up" : share <= -0.00005 ? "down" : "");
export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

// Who gave an instruction, when and why.
export const signature = ({ by, at, reason }) => `${by ?? "an operator"}${at ? `, ${new Date(at).toISOString().slice(0, 16).replace("T", " ")} UTC` : ""}: ${reason}`;

export function duration(seconds) {
  if (seconds < 120) return `${fixed(seconds, 0)} s`;
  return seconds < 7200 ? `${fixed(seconds / 60, 0)} min` : `${fixed(seconds / 3600, 0)} h`;
}

function inZone(locale, options) {
  const byZone = new Map();
  return (time, timeZone) => {
    if (!byZone.has(timeZone)) byZone.set(timeZone, new Intl.DateTimeFormat(locale, { timeZone, ...options }));
    return byZone.get(timeZone).format(new Date(time));
  };
}
export const timeOfDay = inZone("en-GB", { timeStyle: "medium" });
export const longDate = inZone("en-GB", { weekday: "short", day: "numeric", month: "short", year: "numeric" });
// Swedish dates are ISO 8601's.
export const dateIn = inZone("sv-SE", { dateStyle: "short" });
export const cityOf = (zone) => zone.split("/").at(-1).replaceAll("_", " ");
