// The view of the present question, drawn into the page.

import { announce, byId, fill, rebuild } from "../common/dom.js";
import { compareAt, comparison } from "../state/comparison.js";
import { isWhole, outcome, publish } from "../state/outcome.js";
import { question } from "../state/store.js";
import { allocationView } from "./allocation-view.js";
import { backtestView, withoutHistory } from "./backtest-view.js";
import { fundView } from "./fund-view.js";
import { comparedWithPin, pin, pinned } from "./pin.js";
import { showTable } from "./table.js";

/**
 * A view has a `title`, and `csv(solved)`. Its `content(solved, waiting)` gives `{figures, above, table, minor, footnote,
 * spoken}`, where `waiting` says that slow figures are on their way. One with `amounts(reply)` can be pinned.
 */
export const VIEWS = { allocation: allocationView, backtest: backtestView, default_fund: fundView };

let drawn = [];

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
  byId("pin").hidden = !view.amounts;
  byId("pin").disabled = !answered && !pinned(question);
  fill(byId("pin"), pinned(question) ? "Unpin" : "Pin this result");
  // Each step of a slider changes the state, but only these change the picture.
  const causes = [solved, waiting, pinned(question), comparison()?.reply, comparison()?.problem];
  if (causes.every((cause, index) => cause === drawn[index])) return;
  drawn = causes;
  const content = solved ? view.content(solved, waiting) : {};
  const { table, summary } = content.table ? comparedWithPin(solved, view.amounts, content.table) : {};
  fill(byId("figures"), content.figures);
  fill(byId("since"), summary);
  rebuild(byId("above"), content.above);
  fill(byId("minor"), content.minor);
  fill(byId("footnote"), content.footnote);
  byId("amounts").hidden = !table;
  if (table) showTable(table);
  if (answered) announce(content.spoken);
}

export function setUpResults() {
  byId("pin").addEventListener("click", () => {
    pin(question, pinned(question) ? null : outcome.solved);
    publish();
  });
  byId("compare").addEventListener("change", ({ target }) => compareAt(Number(target.value) || null));
}
