// The allocation: a table sorted by size, with the chart as one of its columns.

import { makeAxis, suitedKind } from "./axis.js";
import { axisLabels, memberMarks, swatch } from "./chart.js";
import { byId, fill, html } from "./dom.js";
import { column, margin, percent, share } from "./format.js";
import { comparison, isMatched, level, outcome } from "./outcome.js";
import { sameBook } from "./paths.js";

// Up to this many members, the rows are taller and the shares are coarser.
const FEW = 12;
const BOUNDS = { lower: "at floor", upper: "at cap" };

// The axis is chosen once a book, so that it does not flip while a slider moves.
let chosen = { request: null, kind: "linear" };
// That of the chart's column, once it has been laid out.
let width = 300;

const tailReply = () => (isMatched() ? undefined : comparison()?.reply);

/** Each member with its part of CVaR, largest allocation first. */
export function sortedRows() {
  const parts = tailReply()?.contributions;
  const rows = outcome.solved.reply.allocations.map((member, index) => ({ member, part: parts?.[index] }));
  return rows.sort((one, other) => other.member.value - one.member.value);
}

function legend(members, axis, confidence) {
  const seen = members.some(({ ci }) => ci && axis.x(ci[1]) - axis.x(ci[0]) > 2);
  const entries = [
    members.some((one) => one.ci && !one.at_bound && one.value >= 0) && ["", "Allocation"],
    members.some((one) => one.ci && !one.at_bound && one.value < 0) && ["negative", "Negative allocation"],
    members.some((one) => one.at_bound) && ["bound", "At a bound"],
    members.some((one) => !one.ci) && ["open", "Interval unknown"],
    members.some((one) => one.ci) && [
      "interval",
      `${percent(confidence)} interval${seen ? "" : ", too narrow to see"}`,
    ],
    tailReply() && ["cvar", `Contribution to CVaR ${percent(level)}`],
  ];
  return entries.filter(Boolean).map(([manner, text]) => html("li", {}, swatch(axis.kind, manner), text));
}

/** The text of a row's cells, by their class. */
function writer(rows) {
  const cvar = tailReply()?.cvar;
  const write = column(rows.map(({ member }) => member));
  const writePart = cvar && column(rows.map(({ part }) => part));
  const decimals = rows.length <= FEW ? 1 : 2;
  // A total that cannot be told from zero has no shares.
  const hasShares = cvar?.ci && cvar.ci[0] * cvar.ci[1] > 0;
  return ({ member, part }) => ({
    value: write(member),
    interval: margin(member),
    share: share(member.share, decimals),
    cvar: part ? writePart(part) : "–",
    "cvar-share": share(hasShares ? part.value / cvar.value : null, decimals),
  });
}

function line({ member, part }, texts, marks) {
  const exactly = ({ value, ci }) => (ci ? `${value}, from ${ci[0]} to ${ci[1]}` : String(value));
  const titles = { value: exactly(member), cvar: part && exactly(part) };
  const badge = member.at_bound && html("span", { class: "badge" }, BOUNDS[member.at_bound]);
  const name = html("span", {}, html("bdi", { title: member.name }, member.name), badge);
  return html(
    "tr",
    {},
    html("th", { scope: "row", class: "member" }, name),
    html("td", { class: "plot" }, marks),
    Object.entries(texts).map(([name, text]) => html("td", { class: name, title: titles[name] }, text)),
  );
}

/** The table's layout is fixed, so that the chart takes whatever the names and the numbers leave. */
function fitColumns(table, members, texts) {
  const longest = (strings) => Math.max(...strings.map(({ length }) => length));
  const names = members.map(({ name, at_bound }) => (at_bound ? `${name} ${BOUNDS[at_bound]}` : name));
  table.style.setProperty("--names", `clamp(6em, ${longest(names) + 3}ch, 20cqi)`);
  table.style.setProperty("--digits", `max(7em, ${longest(texts.flatMap(({ value, cvar }) => [value, cvar])) + 3}ch)`);
  table.classList.toggle("few", members.length <= FEW);
  table.classList.toggle("alone", isMatched() || Boolean(comparison()?.problem));
}

export function showTable() {
  const { solved } = outcome;
  byId("result").hidden = !solved;
  byId("no-result").hidden = Boolean(solved);
  if (!solved) return;
  const { request, reply } = solved;
  const [table, rows, members] = [byId("table"), sortedRows(), reply.allocations];
  if (!sameBook(chosen.request, request)) chosen = { request, kind: suitedKind(members.map(({ value }) => value)) };
  byId("axis-kind").querySelector(`[value=${chosen.kind}]`).checked = true;
  const parts = tailReply()?.contributions.map(({ value }) => ({ value })) ?? [];
  const axis = makeAxis(chosen.kind, [...members, ...parts], width);
  const total = {
    member: { ...reply.total, name: "Total", share: members[0].share === null ? null : 1 },
    part: tailReply()?.cvar,
  };
  const texts = [...rows, total].map(writer(rows));
  fitColumns(table, members, texts);
  fill(byId("legend"), legend(members, axis, request.solver?.confidence ?? 0.95));
  fill(byId("axis"), axisLabels(axis));
  fill(
    table.tBodies[0],
    rows.map((row, index) => line(row, texts[index], memberMarks(axis, row.member, row.part))),
  );
  fill(table.tFoot, line(total, texts.at(-1)));
}

export function setUpTable() {
  byId("axis-kind").addEventListener("change", ({ target }) => {
    chosen.kind = target.value;
    showTable();
  });
  new ResizeObserver(([{ contentRect }]) => {
    if (!contentRect.width || contentRect.width === width) return;
    width = contentRect.width;
    requestAnimationFrame(showTable);
  }).observe(byId("axis"));
}
