// The view of the present question, drawn into the page.

import { announce, byId, fill, rebuild, watcher } from "../common/dom.js";
import { bufferCosts } from "../state/buffers.js";
import { compareAt, comparison } from "../state/comparison.js";
import { isWhole, outcome } from "../state/outcome.js";
import { chosenSet, pinned } from "../state/pin.js";
import { question } from "../state/store.js";
import { allocationView } from "./allocation-view.js";
import { backtestView, withoutHistory } from "./backtest-view.js";
import { compared } from "./changes.js";
import { setUpComparing, showComparing } from "./comparing.js";
import { fundView } from "./fund-view.js";
import { showTable } from "./table.js";

/**
 * A view has a `title`, and `csv(solved)`. Its `content(solved, waiting)` gives `{figures, above, table, minor, details,
 * footnote, spoken}`, where `waiting` says that slow figures are on their way. One with `amounts(reply)` can be compared.
 */
export const VIEWS = { allocation: allocationView, backtest: backtestView, default_fund: fundView };

const hasChanged = watcher();

export function showResults() {
  const { solved, state, answered } = outcome;
  const view = VIEWS[question];
  const waiting = !isWhole(solved) && (state === "solving" || state === "completing");
  Object.assign(byId("results").dataset, { state, answered, question });
  byId("result").hidden = !solved;
  byId("no-result").hidden = Boolean(solved);
  if (!solved)
    rebuild(
      byId("no-result"),
      state === "unasked" ? withoutHistory() : state === "solving" ? "Solving…" : "No result yet.",
    );
  showComparing(view.amounts);
  // Each step of a slider changes the state, but only these change the picture.
  const [tail, costs] = [comparison(), bufferCosts()];
  if (
    !hasChanged(
      solved,
      waiting,
      pinned(question),
      chosenSet(),
      tail?.reply,
      tail?.problem,
      costs?.reply,
      costs?.problem,
    )
  )
    return;
  const content = solved ? view.content(solved, waiting) : {};
  const { table, summary } = content.table ? compared(solved, view.amounts, content.table) : {};
  fill(byId("figures"), content.figures);
  fill(byId("since"), summary);
  rebuild(byId("above"), content.above);
  fill(byId("minor"), content.minor);
  fill(byId("details"), content.details);
  fill(byId("footnote"), content.footnote);
  byId("amounts").hidden = !table;
  if (table) showTable(table);
  if (answered) announce([content.spoken, byId("since").innerText].join(". "));
}

export function setUpResults() {
  setUpComparing();
  byId("compare").addEventListener("change", ({ target }) => compareAt(Number(target.value) || null));
}
