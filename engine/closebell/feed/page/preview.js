// What an instruction would do.

import { el, fixed, signed, table } from "./dom.js";

const counted = (count, noun) => `${count ? fixed(count, 0) : "no"} ${noun}${count === 1 ? "" : "s"}`;

export function previewParts({ moves, move_count: moved, doubts, doubt_count: doubted, warnings }) {
  const row = (move) => [
    el("span", { className: "wrapping" }, move.index, el("small", {}, move.date)),
    fixed(move.old, 4),
    move.new == null ? "withdrawn" : fixed(move.new, 4),
    move.old && move.new ? signed((move.new / move.old - 1) * 1e4) : "",
  ];
  const cut = moved > moves.length ? ` These are the first ${moves.length}.` : "";
  const notices = [...warnings, ...doubts.map((doubt) => `${doubt.index} on ${doubt.date}: ${doubt.message}`)];
  return [
    el("p", {}, `Nothing has been sent. It would publish ${counted(moved, "level")} and raise ${counted(doubted, "doubt")}.${cut}`),
    moves.length > 0 && table(["Close", ">Now", ">Would be", ">bp"], moves.map(row)),
    notices.length > 0 && el("div", { className: "scroll notices", tabIndex: 0 }, notices.map((text) => el("p", { className: "notice" }, text))),
  ].filter(Boolean);
}
