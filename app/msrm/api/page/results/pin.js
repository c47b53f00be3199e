// A pinned result, and who pays more and who less than in it.

import { html } from "../common/dom.js";
import { rough, share, signed } from "../common/format.js";
import { differences } from "./settings.js";

// Longer lists end in "and 5 more".
const LISTED = 4;
// A change this small beside the amounts is what a solver's last step leaves.
const NEGLIGIBLE = 1e-6;

const pins = new Map();

/** The pinned `solved` of a kind of request, if any. */
export const pinned = (kind) => pins.get(kind);

export const pin = (kind, solved) => pins.set(kind, solved);

/** The error of the computation. That of the data is much the same in both results, and does not blur a change. */
const errorOf = ({ ci }, { diagnostics }) => (ci && diagnostics.interval === "numerical" ? (ci[1] - ci[0]) / 2 : 0);

function some(items) {
  const lines =
    items.length > LISTED ? [...items.slice(0, LISTED - 1), `and ${items.length - LISTED + 1} more`] : items;
  return lines.length ? lines.map((line) => html("p", {}, line)) : "Nobody";
}

/** The table with a column and a mark for the change, and a summary. `amounts(reply)` gives `{total, members}`. */
export function comparedWithPin(solved, amounts, table) {
  const earlier = pinned(solved.kind);
  if (!earlier) return { table };
  const [was, now] = [earlier, solved].map(({ reply }) => amounts(reply));
  const [old, present] = [was, now].map(({ members }) => new Map(members.map((member) => [member.name, member])));
  const change = (before, after) => {
    const difference = (after?.value ?? 0) - (before?.value ?? 0);
    const noise =
      before && after
        ? errorOf(before, earlier.reply) + errorOf(after, solved.reply) + NEGLIGIBLE * Math.abs(before.value)
        : 0;
    return Math.abs(difference) > noise ? difference : 0;
  };
  const cell = (before, after) => {
    const difference = change(before, after);
    if (!difference) return "none";
    const relative =
      before?.value > 0 && `${difference > 0 ? "+" : "−"}${share(Math.abs(difference) / before.value, 1)}`;
    return { text: signed(difference), aside: before ? relative : "new", manner: difference > 0 ? "more" : "less" };
  };
  const column = {
    name: "change",
    heading: "Change from pinned",
    cell: ({ name }) => cell(old.get(name), present.get(name)),
    total: cell(was.total, now.total),
  };
  const mark = { shape: "pinned", label: "Pinned", value: ({ name }) => old.get(name)?.value };
  const changes = [...new Set([...present.keys(), ...old.keys()])].map((name) => [
    name,
    change(old.get(name), present.get(name)),
  ]);
  const moved = (sign) =>
    some(
      changes
        .filter(([, difference]) => sign * difference > 0)
        .sort((one, other) => sign * (other[1] - one[1]))
        .map(([name, difference]) => `${name} ${signed(difference)}${present.has(name) ? "" : " (gone)"}`),
    );
  const edits = differences(solved.kind, earlier.request, solved.request);
  const total = change(was.total, now.total);
  const entry = (name, text) => html("div", {}, html("dt", {}, name), html("dd", {}, text));
  const summary = edits.length
    ? [
        entry("Since the pin", some(edits)),
        entry("The total", total ? `${signed(total)}, from ${rough(was.total.value)}` : "No change"),
        entry("Pay more", moved(1)),
        entry("Pay less", moved(-1)),
      ]
    : entry("Pinned", "Now change a position or a setting, to see who pays more and who less.");
  return {
    table: { ...table, columns: table.columns.toSpliced(1, 0, column), marks: [...table.marks, mark] },
    summary,
  };
}
