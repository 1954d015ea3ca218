// Signing in as an operator, and the dialog through which each instruction is given.

import { bearer, refusal } from "./api.js";
import { byId, el, words } from "./dom.js";
import { previewParts } from "./preview.js";

const OPERATOR = "closebell-operator";
// The fields that an override of each usual kind needs. Any other is typed as JSON.
const BLANKS = {
  Price: { type: "price", close: 0 },
  Rate: { type: "rate", value: 0 },
  Dividend: { type: "action", action: "dividend", amount: 0 },
  Split: { type: "action", action: "split", ratio: 0 },
};
const DOUBTED = "The doubted input";
let signed = JSON.parse(sessionStorage.getItem(OPERATOR));
let changed = () => {};
let turns = 0;

export const operator = () => signed?.name ?? null;

async function call(path, token, body) {
  const sent = body && { method: "POST", body: JSON.stringify(body) };
  const reply = await fetch(path, { ...sent, headers: { ...bearer(token), "Content-Type": "application/json" } });
  if (!reply.ok) throw await refusal(reply);
  return reply.json();
}

export function start(refresh, redraw) {
  // The worker takes a moment to act.
  changed = () => [0, 700, 2000].forEach((ms) => setTimeout(refresh, ms));
  const sign = (as) => {
    signed = as;
    sessionStorage.setItem(OPERATOR, JSON.stringify(as));
    byId("desk-note").textContent = "";
    redraw();
  };
  byId("sign-in").onclick = () => {
    byId("operator-note").textContent = "It is kept until this tab closes.";
    if (signed) sign(null);
    else byId("operator-login").showModal();
  };
  byId("operator-cancel").onclick = () => byId("operator-login").close();
  byId("operator-form").onsubmit = async (event) => {
    event.preventDefault();
    const token = byId("operator-token").value.trim();
    byId("operator-token").value = "";
    try {
      sign({ token, ...(await call("v1/desk/operator", token)) });
      byId("operator-login").close();
    } catch (error) {
      byId("operator-note").textContent = error.status === 401 ? "That is no operator's token." : error.message;
    }
  };
  byId("control-cancel").onclick = () => byId("control").close();
}

export function drawOperator(view) {
  if (view && !view.acts) signed = null;
  const two = view?.second_operator ? " Each instruction needs a second operator." : "";
  const text = !view ? "" : !view.acts ? "Read-only: this feed has no operators." : signed ? `Signed in as ${signed.name}.${two}` : "Sign in to act.";
  const [who, button] = [byId("operator"), byId("sign-in")];
  const label = signed ? "Sign out" : "Sign in";
  if (who.textContent !== text) who.textContent = text;
  if (button.textContent !== label) button.textContent = label;
  button.hidden = !view?.acts;
}

// `build` gives the instruction, less its reason, when it is about to be previewed or sent.
function ask({ title, about, verb, fields = [], build, previews = true }) {
  const [dialog, form, result, reason] = ["control", "control-form", "control-result", "control-reason"].map(byId);
  const buttons = [byId("control-preview"), byId("control-send")];
  const show = (...nodes) => result.replaceChildren(...nodes);
  const attempt = async (path, waiting, shownReason) => {
    const turn = ++turns;
    buttons.forEach((button) => (button.disabled = true));
    show(el("p", { className: "muted" }, waiting));
    const outcome = await Promise.resolve()
      .then(() => call(path, signed?.token, { ...build(), reason: reason.value.trim() || shownReason }))
      .catch((error) => error);
    if (turn === turns) buttons.forEach((button) => (button.disabled = false));
    return { outcome, current: turn === turns };
  };
  const notice = (error) => el("p", { className: "notice" }, error.message);

  turns += 1;
  byId("control-title").textContent = title;
  byId("control-about").textContent = about;
  byId("control-fields").replaceChildren(...fields);
  Object.assign(buttons[0], { hidden: !previews, disabled: false });
  Object.assign(buttons[1], { textContent: verb, disabled: false });
  reason.value = "";
  show();
  // A preview of other figures must not pass for one of these.
  byId("control-fields").oninput = () => show();
  buttons[0].onclick = async () => {
    const { outcome, current } = await attempt("v1/desk/previews", "Working out what would move.", "A preview");
    if (current) show(...(outcome instanceof Error ? [notice(outcome)] : previewParts(outcome)));
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    const { outcome, current } = await attempt("v1/desk/instructions", "Sending.", "");
    if (outcome instanceof Error) {
      if (current && dialog.open) show(notice(outcome));
      else byId("desk-note").textContent = `Not sent. ${outcome.message}`;
      return;
    }
    byId("desk-note").textContent = `Sent by ${outcome.by}: ${outcome.summary}.${outcome.pending ? " It waits for a second operator." : ""}`;
    if (current) dialog.close();
    changed();
  };
  dialog.showModal();
}

const labelled = (text, input) => el("label", {}, el("span", {}, text), input);

// An input for each field of a record, and a function that reads the record back.
function recordForm(record, fixedKeys) {
  const inputs = Object.entries(record)
    .filter(([key, value]) => key !== "type" && (fixedKeys || key !== "action") && ["string", "number"].includes(typeof value))
    .map(([key, value]) => {
      const number = typeof value === "number";
      const type = number ? "number" : key === "date" ? "date" : "text";
      const shown = fixedKeys || !number ? value : "";
      return [key, el("input", { type, step: "any", value: shown, required: true, readOnly: fixedKeys && !number }), number];
    });
  const read = () => ({ ...record, ...Object.fromEntries(inputs.map(([key, input, number]) => [key, number ? input.valueAsNumber : input.value])) });
  return { nodes: inputs.map(([key, input]) => labelled(words(key), input)), read, numbers: inputs.filter(([, , number]) => number).map(([, input]) => input) };
}

function jsonForm(date) {
  const input = el("textarea", { rows: 4, required: true, spellcheck: false, value: JSON.stringify({ type: "action", date }) });
  return { nodes: [labelled("The record, as on its topic", input)], read: () => JSON.parse(input.value), numbers: [] };
}

export function override(record, date) {
  const holder = el("div", { className: "fields" });
  const without = el("input", { type: "checkbox", onchange: () => form.numbers.forEach((input) => (input.disabled = without.checked)) });
  const kinds = el("select", { onchange: () => draw() }, [record && DOUBTED, ...Object.keys(BLANKS), "Other"].filter(Boolean).map((name) => el("option", {}, name)));
  let form;
  const draw = () => {
    const blank = BLANKS[kinds.value];
    form = blank ? recordForm({ date, symbol: record?.symbol ?? "", ...blank }, false) : kinds.value === DOUBTED ? recordForm(record, true) : jsonForm(date);
    holder.replaceChildren(...form.nodes);
    without.onchange();
  };
  draw();
  const build = () => {
    const typed = form.read();
    if (without.checked) return { type: "override", record: { ...typed, cancelled: true } };
    if (JSON.stringify(typed) === JSON.stringify(record)) throw new Error("That is the doubted value. Change it, or approve the close.");
    return { type: "override", record: typed };
  };
  ask({
    title: "Override an input",
    about: "Every index will use this in place of what any feed sends, until it is lifted.",
    verb: "Override",
    fields: [labelled("Kind", kinds), holder, el("label", { className: "check" }, without, "Do without this input")],
    build,
  });
}

const simple = (title, about, verb, instruction, previews) => ask({ title, about, verb, previews, build: () => instruction });

export const approve = ({ index, doubts: [{ date }] }) =>
  simple(`Approve ${index} on ${date}`, "The close goes out on the inputs as they are, flagged as doubted.", "Approve", { type: "approve", index, date });
export const lift = ({ summary, instruction }) =>
  simple(`Lift the ${summary}`, "The indices go back to what the feeds sent.", "Lift", { type: "lift", record: instruction.record });
export const apply = ({ index }, held) =>
  simple(`Restate ${index} from ${held.first}`, "Every change that is held from that date on is applied, and the levels that move go out again.", "Apply", { type: "restate", index, from: held.first });
export const reject = ({ index }, held) =>
  simple(`Reject the change to ${index}`, `What is held from ${held.first} to ${held.last} is refused for good. No level moves.`, "Reject", { type: "reject", index, from: held.first, to: held.last }, false);
export const suspend = ({ index }) =>
  simple(`Suspend ${index}`, "No close or tick goes out for it, or for the indices that read it, until it is resumed.", "Suspend", { type: "suspend", index }, false);
export const resume = ({ index }) => simple(`Resume ${index}`, "The closes that were held up are published.", "Resume", { type: "resume", index });
export const confirm = ({ id, summary, instruction }) =>
  simple(`Confirm: ${summary}`, `${instruction.by} gave it: ${instruction.reason}`, "Confirm", { type: "confirm", instruction: id });
export const decline = ({ id, summary }) => simple(`Drop: ${summary}`, "It will not act.", "Drop", { type: "confirm", instruction: id, decline: true }, false);
