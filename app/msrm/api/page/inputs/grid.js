// A table of boxes. It shows one window at a time, since a book may have a million cells.

import { html, rebuild } from "../common/dom.js";
import { pager } from "../common/pager.js";
import { live } from "./fields.js";

const ROWS = 15;
const COLUMNS = 10;

// Where each grid's window is, by its name. This outlasts a rebuild, so removing a member does not lose the place.
const windows = new Map();

export const resetWindows = () => windows.clear();

export const showRow = (name, row) => windows.set(name, { ...windows.get(name), Rows: row });

/** Enter moves down a column, as in a spreadsheet, and so do the arrows. */
function moveFocus(event) {
  const step = { ArrowUp: -1, ArrowDown: 1, Enter: 1 }[event.key];
  if (!step || !event.target.matches("input") || event.isComposing) return;
  const cell = event.target.closest("td, th");
  const next =
    event.currentTarget.rows[cell.parentElement.rowIndex + step]?.cells[cell.cellIndex].querySelector("input");
  if (!next) return;
  event.preventDefault();
  next.focus();
  next.select();
}

/**
 * `rowName(i)` labels a row, and `head(i)` may fill its first cell. A column is `{name(), cell(i)}`. `tail(i)` may end a
 * row. The grid sends a "paged" event when its window moves.
 */
export function grid(name, { corner, count, rowName, head, columns, tail }) {
  const element = html("div", { class: "grid-editor", "data-slot": true });

  function paged(noun, size, total) {
    return pager(name, noun, size, total, windows.get(name)?.[noun] ?? 0, (to) => {
      windows.set(name, { ...windows.get(name), [noun]: to });
      draw();
      element.dispatchEvent(new Event("paged", { bubbles: true }));
    });
  }

  function draw() {
    const { shown: rows, control: rowPager } = paged("Rows", ROWS, count);
    const { shown, control: columnPager } = paged("Columns", COLUMNS, columns.length);
    const heading = (scope, text) => live(html("th", { scope }), (cell) => (cell.title = cell.textContent = text()));
    const box = (row, column) => {
      const control = column.cell(row);
      return live(html("td", {}, control), () =>
        control.setAttribute("aria-label", `${rowName(row)}, ${column.name()}`),
      );
    };
    const line = (row) =>
      html(
        "tr",
        {},
        head ? html("th", { scope: "row" }, head(row)) : heading("row", () => rowName(row)),
        shown.map((index) => box(row, columns[index])),
        tail && html("td", { class: "tail" }, tail(row)),
      );
    const top = html(
      "tr",
      {},
      corner ? html("th", { scope: "col" }, corner) : html("td"),
      shown.map((index) => heading("col", columns[index].name)),
      tail && html("td"),
    );
    const table = html(
      "table",
      { "aria-label": name, onkeydown: moveFocus },
      html("thead", {}, top),
      html("tbody", {}, rows.map(line)),
    );
    rebuild(
      element,
      html("div", { class: "scroller" }, table),
      (rowPager || columnPager) && html("div", { class: "row" }, rowPager, columnPager),
    );
  }

  draw();
  return element;
}
