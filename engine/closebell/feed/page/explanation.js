// The dialog that shows where a level came from.

import { get, indexPath } from "./api.js";
import { byId, el, empty, signature, table } from "./dom.js";

let asked = 0;

function text(value) {
  if (Array.isArray(value)) return value.map(text).join(", ");
  if (value && typeof value === "object") return Object.entries(value).map(([key, each]) => `${key} ${text(each)}`).join(", ");
  return String(value ?? "none");
}

const figure = (value) => el("span", { className: "prose figure" }, text(value));
const aside = (words) => el("span", { className: "prose muted" }, words);

function origin({ source, at, note }) {
  const place = at == null ? source : `${source}, ${/^[a-z]+\/\d+$/.test(source) ? "offset" : "line"} ${at}`;
  return note ? `${place} (${note})` : place;
}

const decided = (decision) => `${decision.action}, by ${signature(decision)}`;

function parts(found) {
  const sections = [];
  for (const step of found.steps) {
    if (sections.at(-1)?.name !== step.section) sections.push({ name: step.section, rows: [] });
    sections.at(-1).rows.push([el("span", { className: "prose" }, step.name), figure(step.value), aside(step.formula)]);
  }
  const inputs = found.inputs.map((each) => [each.name, each.key, each.date, figure(each.value), aside(origin(each))]);
  const steps = (section) => el("div", { className: "steps" }, el("h3", {}, section.name), table(["Step", "Value", "Arithmetic"], section.rows));
  return [
    el("p", { className: "result" }, el("strong", {}, String(found.level ?? "No level")), ` revision ${found.revision}, ${found.status}`),
    found.cause && el("p", { className: "notice" }, `Restated because of: ${found.cause}`),
    ...found.doubts.map((doubt) => el("p", { className: "notice" }, `Doubted: ${doubt.message}`)),
    ...found.decisions.map((each) => el("p", { className: "notice" }, `${decided(each)}${each.confirmed ? ` Then ${decided(each.confirmed)}` : ""}`)),
    ...sections.map(steps),
    inputs.length > 0 && el("div", {}, el("h3", {}, "Inputs"), table(["Input", "Series", "Dated", "Value", "From"], inputs)),
  ].filter(Boolean);
}

export async function explain(index, date, revision) {
  const [dialog, body, turn] = [byId("explanation"), byId("explanation-body"), ++asked];
  byId("explanation-title").textContent = `${index} on ${date}`;
  byId("explanation-close").onclick = () => dialog.close();
  dialog.onclick = (event) => event.target === dialog && dialog.close();
  body.replaceChildren(empty("Working this close out again. An old one can take some seconds."));
  if (!dialog.open) dialog.showModal();
  const path = indexPath(index, `/explanations/${date}${revision == null ? "" : `?revision=${revision}`}`);
  const shown = await get(path).then(parts, (error) => [el("p", { className: "notice" }, error.message)]);
  if (turn === asked) body.replaceChildren(...shown);
}
