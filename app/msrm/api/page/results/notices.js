// Why there is no result, and what the reader of one should know.

import { button, byId, fill, html } from "../common/dom.js";
import { clearFaults, controlAt, goTo, labelOf, markFault, unfold } from "../common/faults.js";
import { counted, significant } from "../common/format.js";
import { notice, warning } from "../common/notice.js";
import { set } from "../common/paths.js";
import { openTab } from "../common/tabs.js";
import { markInRequest } from "../inputs/request-editor.js";
import { askForKey } from "../service/key.js";
import { comparison, isMatched } from "../state/comparison.js";
import { instrumentAt, refusalOf } from "../state/holdings.js";
import { hasHoldings } from "../state/members.js";
import { outcome } from "../state/outcome.js";
import { placeOf } from "../state/questions.js";
import { draft, edit } from "../state/store.js";

// A longer list of faults ends in their number.
const FAULTS_SHOWN = 8;

let retry;

export const onRetry = (listener) => (retry = listener);

const paragraph = (...text) => html("p", {}, text);

/** The service's remedy for a mistyped number speaks of JSON's quotes. */
function remedy({ code, message }, control) {
  if (control.dataset.remedy && (code === "wrong_type" || code === "out_of_range")) return control.dataset.remedy;
  const mistyped = code === "wrong_type" && control.matches("input.numeric");
  return mistyped ? "Give a number, such as 1500, 0.25 or 2e6, with no commas." : message;
}

const isOfHolding = (fault) => instrumentAt(fault) !== undefined && hasHoldings(draft.inputs);

/** Marks the field, and gives the summary's line, which leads to it. */
function place(fault) {
  const select = markInRequest(fault);
  if (isOfHolding(fault)) {
    const { origin = "Holdings", message } = refusalOf(draft.inputs.portfolio, fault);
    const show = () => (byId("request").hidden ? openTab("holdings", true) : select());
    return paragraph(button(origin, show, { class: "link" }), ": ", message);
  }
  const find = () => controlAt([byId("inputs"), byId("book")], placeOf(fault.pointer));
  const control = fault.code !== "unknown_field" && find();
  if (!control)
    return paragraph(fault.pointer && [button(fault.pointer, select, { class: "link" }), ": "], fault.message);
  const exact = control.dataset.pointer === placeOf(fault.pointer);
  const message = exact ? remedy(fault, control) : fault.message;
  markFault(control, !exact && [html("code", {}, fault.pointer), " "], message);
  unfold(control);
  const go = () => (byId("request").hidden ? goTo(find()) : select());
  return paragraph(button(labelOf(control), go, { class: "link" }), ": ", message);
}

function placed(faults) {
  const more = faults.length - FAULTS_SHOWN;
  const list = button("Holdings lists what was refused", () => openTab("holdings", true), { class: "link" });
  return [
    faults.slice(0, FAULTS_SHOWN).map(place),
    more > 0 && paragraph(`And ${counted(more, "more fault")}.`),
    faults.some(isOfHolding) && paragraph(list, ", and can leave it out."),
  ];
}

function failure() {
  const { problem, state, solved, answered } = outcome;
  const again = button("Solve again", () => retry());
  const ending = solved ? ". The figures below are those of earlier inputs." : ".";
  if (state === "cancelled")
    return notice("", answered ? "The slower figures were cancelled." : `Cancelled${ending}`, null, again);
  if (!problem) return null;
  const title = answered ? "The slower figures were not found." : `Not solved${ending}`;
  if (problem.status === 401) return notice("error", title, paragraph(askForKey()));
  const refused = problem.status === 422 || problem.status === 400;
  return notice("error", title, refused ? placed(problem.faults) : paragraph(problem.message), !refused && again);
}

export function showProblem() {
  for (const id of ["inputs", "book", "request"]) clearFaults(byId(id));
  fill(byId("problem"), failure());
}

const unsuited = (action) =>
  notice(
    "",
    "The scale is far from the size of these losses",
    paragraph("The result depends on the scale, which is yours to choose."),
    action,
  );

let shownWarnings = "";

/** They stay with the figures that they are about, even when those are of earlier inputs. */
export function showWarnings() {
  const { solved } = outcome;
  const own = solved?.reply.warnings ?? [];
  const ofTail = (!isMatched() && comparison()?.reply?.warnings) || [];
  const others = [
    ...ofTail
      .filter(({ message }) => !own.some((one) => one.message === message))
      .map((one) => ({ ...one, source: "CVaR" })),
    ...(solved?.draft ?? draft).notes,
  ];
  const { suggested_scale: needed, suited_scale: suited } = solved?.reply.diagnostics ?? {};
  // A screen reader would read the same warnings out again at each step of a slider.
  const key = JSON.stringify([own, others, needed, suited]);
  if (key === shownWarnings) return;
  shownWarnings = key;
  const scale = needed ?? suited;
  const rescale = () => edit(set(draft.inputs, ["loss", "scale"], scale));
  const fix = scale && button(`Set the scale to ${significant(scale, 6)}`, rescale, { class: "primary" });
  const fixed = needed && (own.find(({ code }) => code === "allocation_not_unique") ?? own[0]);
  fill(
    byId("warnings"),
    own.map((one) => warning(one, one === fixed && fix)),
    others.map((one) => warning(one)),
    fix && !fixed && unsuited(fix),
  );
}
