// Members in a table, largest first, with a chart as one of its columns.

import { byId, fill, html } from "../common/dom.js";
import { sameBook } from "../common/paths.js";
import { makeAxis, suitedKind } from "./axis.js";
import { axisLabels, memberMarks, swatch } from "./chart.js";

// Up to this many members, the rows are taller and the shares are coarser.
const FEW = 12;
// About what a printed page leaves for the chart, in pixels.
const PRINTED_WIDTH = 180;

// In pixels: a digit of the table, the least that is worth a chart, and the card's own margins.
const [PIXELS_PER_CHARACTER, NARROWEST_CHART, PADDING] = [8.2, 130, 42];

// The width of a character in small print, beside a digit.
const ASIDE_SIZE = 0.9;

// The axis is chosen once a book, so that it does not flip while a slider moves.
let chosen = { book: null, kind: "linear" };
// That of the chart's column, once it has been laid out.
let width = 300;
let printing = false;
let shown = null;

/** A share that the data leaves uncertain has one decimal less. */
export const shareDecimals = (members, { ofData }) => (members.length <= FEW ? 1 : 2) - ofData;

export const largestFirst = (rows) => rows.toSorted((one, other) => other.estimate.value - one.estimate.value);

/** A cell is a text, or `{text, aside, manner, title}`. */
const partsOf = (cell) => (typeof cell === "object" && cell ? cell : { text: cell ?? "" });

function line({ name, badge }, columns, cells, plot) {
  const head = html("span", {}, html("bdi", { title: name }, name), badge && html("span", { class: "badge" }, badge));
  const cell = ({ name: own, heading }, index) => {
    const { text, aside, asideWidth, manner, title } = cells[index];
    const small = asideWidth > 0 && html("small", {}, aside);
    if (small) small.style.setProperty("--width", `${ASIDE_SIZE * asideWidth}ch`);
    const content = [html("span", { class: manner }, text), small];
    return html("td", { class: own, title, "data-label": text && heading }, content);
  };
  return html(
    "tr",
    {},
    html("th", { scope: "row", class: "member" }, head),
    html("td", { class: "plot" }, plot),
    columns.map(cell),
  );
}

function stackIfNarrow(table) {
  const needed = table.dataset.characters * PIXELS_PER_CHARACTER + NARROWEST_CHART + PADDING;
  table.classList.toggle("stacked", byId("results").clientWidth < needed);
}

/**
 * Fills a table. A row is `{name, badge}`, and a column `{name, heading, cell(row), total}`. The layout is fixed, so that
 * `plot(row)` gets whatever the names and the numbers leave.
 */
export function fillTable(table, { rows, columns, plot, nameHeading = "Member", plotHead, totalName, totalPlot }) {
  const cells = rows.map((row) => columns.map(({ cell }) => partsOf(cell(row))));
  const totals = columns.map(({ total }) => partsOf(total));
  const longest = (lengths) => lengths.reduce((most, length) => Math.max(most, length), 0);
  const heading = ({ name, heading: text }, index) => {
    const element = html("th", { scope: "col", class: name }, text);
    const own = [...cells, totals].map((row) => row[index]);
    const aside = longest(own.map((cell) => (cell.aside || "").length));
    const widest = longest(own.map((cell) => cell.text.length)) + (aside && ASIDE_SIZE * aside + 1);
    const words = text.split(" ").map(({ length }) => length);
    element.style.width = `${Math.max(widest, longest(words), text.length / 2 + 1) + 2}ch`;
    // Every aside of a column is as wide, so that the figures before them line up.
    for (const cell of own) cell.asideWidth = aside;
    return element;
  };
  const names = html("th", { scope: "col", class: "member" }, nameHeading);
  const lengths = [...rows, { name: totalName }].map(({ name, badge }) => name.length + (badge ? badge.length + 1 : 0));
  names.style.width = `${Math.min(Math.max(longest(lengths), 6), 24) + 3}ch`;
  const headings = columns.map(heading);
  table.dataset.characters = [names, ...headings].reduce((sum, { style }) => sum + parseFloat(style.width), 0);
  table.classList.toggle("few", rows.length <= FEW);
  stackIfNarrow(table);
  fill(
    table,
    html("thead", {}, html("tr", {}, names, html("td", { class: "plot" }, plotHead), headings)),
    html(
      "tbody",
      {},
      rows.map((row, index) => line(row, columns, cells[index], plot(row))),
    ),
    html("tfoot", {}, line({ name: totalName }, columns, totals, totalPlot)),
  );
}

function legend({ rows, noun, interval, marks }, axis) {
  const has = (test) => rows.some(({ estimate, badge }) => test(estimate, badge));
  const seen = has(({ ci }) => ci && axis.x(ci[1]) - axis.x(ci[0]) > 2);
  const entries = [
    has(({ ci, value }, badge) => ci && !badge && value >= 0) && ["", noun],
    has(({ ci, value }, badge) => ci && !badge && value < 0) && ["negative", `Negative ${noun.toLowerCase()}`],
    has((_, badge) => badge) && ["bound", "At a bound"],
    has(({ ci }) => !ci) && ["open", "Interval unknown"],
    seen && ["interval", interval],
    ...marks.map(({ shape, label }) => [shape, label]),
  ];
  return entries.filter(Boolean).map(([manner, text]) => html("li", {}, swatch(axis.kind, manner), text));
}

/**
 * Shows amounts as bars. Each of `rows` also has an `estimate`. `marks` are `{shape, label, value(row)}`: other amounts
 * to draw beside it. `noun` and `interval` name the bar and its whisker, and `axis` may name the kind to begin with.
 */
export function showTable(content = shown) {
  shown = content;
  const { book, rows, marks, columns } = content;
  const estimates = rows.map(({ estimate }) => estimate);
  if (!sameBook(chosen.book, book))
    chosen = { book, kind: content.axis ?? suitedKind(estimates.map(({ value }) => value)) };
  byId("axis-kind").querySelector(`[value=${chosen.kind}]`).checked = true;
  const marksOf = (row) =>
    marks.map(({ shape, value }) => ({ shape, value: value(row) })).filter(({ value }) => value != null);
  const axis = makeAxis(chosen.kind, [...estimates, ...rows.flatMap(marksOf)], printing ? PRINTED_WIDTH : width);
  const plot = (row) => memberMarks(axis, row.estimate, Boolean(row.badge), marksOf(row));
  fill(byId("legend"), legend(content, axis));
  fillTable(byId("table"), { rows, columns, plot, plotHead: axisLabels(axis), totalName: "Total" });
  resizes.disconnect();
  resizes.observe(byId("table").querySelector("thead .plot"));
}

const resizes = new ResizeObserver(([{ contentRect }]) => {
  if (printing || !contentRect.width || contentRect.width === width) return;
  width = contentRect.width;
  requestAnimationFrame(() => showTable());
});

export function setUpTable() {
  addEventListener("resize", () => document.querySelectorAll("table.members").forEach(stackIfNarrow));
  byId("axis-kind").addEventListener("change", ({ target }) => {
    chosen.kind = target.value;
    showTable();
  });
  for (const type of ["beforeprint", "afterprint"]) {
    addEventListener(type, () => {
      printing = type === "beforeprint";
      if (shown) showTable();
    });
  }
}
