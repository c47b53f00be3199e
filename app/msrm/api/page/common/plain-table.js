// A table of words and numbers with no chart. On a narrow screen it scrolls sideways within its own box.

import { html } from "./dom.js";

/** The first cell of each of `rows` heads it. */
export function plainTable(id, label, headings, rows) {
  const line = ([head, ...cells]) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, head),
      cells.map((cell) => html("td", {}, cell)),
    );
  const top = headings.map((text) => html("th", { scope: "col" }, text));
  return html(
    "div",
    { class: "plain", role: "group", "aria-label": label, tabindex: 0 },
    html("table", { id }, html("thead", {}, html("tr", {}, top)), html("tbody", {}, rows.map(line))),
  );
}
