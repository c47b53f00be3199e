// Who pays more and who less, between the two ends of a comparison.

import { html } from "../common/dom.js";
import { relative, rough, signed, significant } from "../common/format.js";
import { pinned, tried } from "../state/pin.js";
import { differences } from "./settings.js";

// Longer lists end in "and 5 more".
const LISTED = 4;
// A change this small beside the amounts is what a solver's last step leaves.
const NEGLIGIBLE = 1e-6;

const sumOf = (amounts) =>
  [...amounts.values()].reduce((sum, one) => ({ value: sum.value + one.value, error: sum.error + one.error }), {
    value: 0,
    error: 0,
  });

/**
 * One end: `{total, members, margins}`, with each amount as `{value, error}`, and the last two by name. The error is that
 * of the computation. That of the data is much the same at both ends, and does not blur a change.
 */
function endOf(reply, amounts) {
  const numerical = reply.diagnostics.interval === "numerical";
  const read = ({ value, ci }) => ({ value, error: ci && numerical ? (ci[1] - ci[0]) / 2 : 0 });
  const { total, members, margins } = amounts(reply);
  const byName = (list) => new Map(list.map((member) => [member.name, read(member)]));
  return { total: read(total), members: byName(members), margins: margins && byName(margins) };
}

/** The end with a set of trades. The bounds of their errors already cover the result without them. */
function tradedEnd({ total, members }, { margins }) {
  const byName = (value, bound) =>
    new Map(members.map((one) => [one.name, { value: one[value], error: one[bound] ?? 0 }]));
  return {
    total: { value: total.value, error: total.error_bound ?? 0 },
    members: byName("value", "error_bound"),
    margins: margins && byName("margin", "margin_error_bound"),
  };
}

/** 0 where the errors could explain it. Without a pin, that of `after` covers both ends. */
function changeOf(before, after, hasPin) {
  const difference = (after?.value ?? 0) - (before?.value ?? 0);
  const noise = before && after ? (hasPin ? before.error : 0) + after.error + NEGLIGIBLE * Math.abs(before.value) : 0;
  return Math.abs(difference) > noise ? difference : 0;
}

function some(items) {
  const rest = `and ${significant(items.length - LISTED + 1, 12)} more`;
  const lines = items.length > LISTED ? [...items.slice(0, LISTED - 1), rest] : items;
  return lines.length ? lines.map((line) => html("p", {}, line)) : "Nobody";
}

const entry = (name, text) => html("div", {}, html("dt", {}, name), html("dd", {}, text));

function summaryOf({ was, now, change }) {
  const changes = [...new Set([...now.members.keys(), ...was.members.keys()])].map((name) => [
    name,
    change(was.members.get(name), now.members.get(name)),
  ]);
  const moved = (sign) =>
    some(
      changes
        .filter(([, difference]) => sign * difference > 0)
        .sort((one, other) => sign * (other[1] - one[1]))
        .map(([name, difference]) => `${name} ${signed(difference)}${now.members.has(name) ? "" : " (gone)"}`),
    );
  const whole = (before, after) =>
    change(before, after) ? `${signed(change(before, after))}, from ${rough(before.value)}` : "No change";
  return [
    entry(now.margins ? "The fund" : "The total", whole(was.total, now.total)),
    now.margins && entry("The margins", whole(sumOf(was.margins), sumOf(now.margins))),
    entry("Pay more", moved(1)),
    entry("Pay less", moved(-1)),
  ];
}

function changeColumn(name, heading, before, after, totals, change) {
  const cell = (old, present) => {
    const difference = change(old, present);
    if (!difference) return "none";
    const aside = old ? old.value > 0 && relative(difference / old.value) : "new";
    return { text: signed(difference), aside, manner: difference > 0 ? "more" : "less" };
  };
  return { name, heading, cell: (row) => cell(before.get(row.name), after.get(row.name)), total: cell(...totals) };
}

/** The comparison takes the place of the columns and marks that are `spare`. A member that trades bring gets a row. */
function tableWith({ rows, columns, marks, ...table }, { was, now, change }, hasPin, hasTrades) {
  const known = new Set(rows.map(({ name }) => name));
  const joining = [...now.members.keys()].filter((name) => !known.has(name));
  const ofBook = (read, otherwise) => (row) => (known.has(row.name) ? read(row) : otherwise);
  const [value, ...others] = columns
    .filter(({ spare }) => !spare)
    .map((column) => ({ ...column, cell: ofBook(column.cell, "") }));
  const valueIn = (end) => (row) => end.members.get(row.name)?.value;
  const added = [
    hasTrades && {
      name: "traded",
      heading: "With the trades",
      cell: (row) => rough(valueIn(now)(row)),
      total: rough(now.total.value),
    },
    changeColumn(
      "change",
      hasPin ? "Change from pinned" : "Change",
      was.members,
      now.members,
      [was.total, now.total],
      change,
    ),
  ];
  const margins =
    now.margins &&
    changeColumn(
      "margin-change",
      "Change in margin",
      was.margins,
      now.margins,
      [was, now].map((end) => sumOf(end.margins)),
      change,
    );
  return {
    ...table,
    rows: [...rows, ...joining.map((name) => ({ name, estimate: { value: 0, ci: [0, 0] } }))],
    columns: [value, ...added, ...others, margins].filter(Boolean),
    marks: [
      ...marks.filter(({ spare }) => !spare).map((mark) => ({ ...mark, value: ofBook(mark.value, null) })),
      hasPin && { shape: "pinned", label: "Pinned", value: valueIn(was) },
      hasTrades && { shape: "ring", label: "With the trades", value: valueIn(now) },
    ].filter(Boolean),
  };
}

/** The table with the changes in it, and a summary. `amounts(reply)` gives `{total, members, margins}`. */
export function compared(solved, amounts, table) {
  const [earlier, set] = [pinned(solved.kind), tried(solved)];
  const [hasPin, hasTrades] = [Boolean(earlier), Boolean(set?.total)];
  if (!hasPin && !hasTrades) return { table };
  const present = endOf(solved.reply, amounts);
  const ends = {
    was: hasPin ? endOf(earlier.reply, amounts) : present,
    now: hasTrades ? tradedEnd(set, present) : present,
    change: (before, after) => changeOf(before, after, hasPin),
  };
  const edits = hasPin ? differences(solved.kind, earlier.request, solved.request) : [];
  const since = entry(
    `Since ${earlier?.title ?? "the pin"}`,
    some([...(hasTrades ? ["The trades being tried"] : []), ...edits]),
  );
  return {
    table: tableWith(table, ends, hasPin, hasTrades),
    summary:
      edits.length || hasTrades
        ? [hasPin && since, summaryOf(ends)]
        : entry("Pinned", "Nothing differs yet. Try a trade, change a setting or bring new files."),
  };
}
