// Why there is no result, and what the reader of one should know.

import { button, byId, fill, html } from "./dom.js";
import { clearFaults, controlAt, goTo, labelOf, markFault, unfold } from "./faults.js";
import { significant, titled } from "./format.js";
import { askForKey } from "./key.js";
import { allocate, comparison, isMatched, outcome } from "./outcome.js";
import { set } from "./paths.js";
import { markInRequest } from "./request-editor.js";
import { draft, edit } from "./store.js";
import { WARNINGS } from "./vocabulary.js";

const notice = (manner, title, body, action) =>
  html("div", { class: `notice ${manner}` }, html("div", {}, html("strong", {}, title), body), action);

const paragraph = (...text) => html("p", {}, text);

/** Marks the field, and gives the summary's line, which leads to it. */
function place(fault) {
  const select = markInRequest(fault);
  const control = fault.code !== "unknown_field" && controlAt([byId("inputs"), byId("book")], fault.pointer);
  if (!control)
    return paragraph(fault.pointer && [button(fault.pointer, select, { class: "link" }), ": "], fault.message);
  // The service's remedy for this speaks of JSON's quotes.
  const mistyped =
    fault.code === "wrong_type" && control.matches("input.numeric") && control.dataset.pointer === fault.pointer;
  const message = mistyped ? "Give a number, such as 1500, 0.25 or 2e6, with no commas." : fault.message;
  markFault(control, control.dataset.pointer !== fault.pointer && [html("code", {}, fault.pointer), " "], message);
  unfold(control);
  const go = () => (byId("request").hidden ? goTo(controlAt([byId("inputs"), byId("book")], fault.pointer)) : select());
  return paragraph(button(labelOf(control), go, { class: "link" }), ": ", message);
}

function failure() {
  const { problem, state, solved } = outcome;
  const again = button("Solve again", () => allocate());
  const ending = solved ? ". The figures below are those of earlier inputs." : ".";
  if (state === "cancelled") return notice("", `Cancelled${ending}`, null, again);
  if (!problem) return null;
  if (problem.status === 401) return notice("error", `Not solved${ending}`, paragraph(askForKey()));
  const refused = problem.status === 422 || problem.status === 400;
  return notice(
    "error",
    `Not solved${ending}`,
    refused ? problem.faults.map(place) : paragraph(problem.message),
    !refused && again,
  );
}

export function showProblem() {
  for (const id of ["inputs", "book", "request"]) clearFaults(byId(id));
  fill(byId("problem"), failure());
}

export const warning = ({ code, message, source }, action) =>
  notice("warning", [source && `${source}: `, WARNINGS[code] ?? titled(code)], paragraph(message), action);

const proposed = (scale) =>
  notice(
    "",
    `The scale was set to ${significant(scale, 6)}`,
    paragraph("That suits the size of these losses, but it is yours to choose: a smaller scale asks for more capital."),
  );

let shownWarnings = "";

export function showWarnings() {
  const reply = outcome.state === "failed" ? null : outcome.solved?.reply;
  const own = reply?.warnings ?? [];
  const ofTail = (reply && !isMatched() && comparison()?.reply?.warnings) || [];
  const others = [
    ...ofTail
      .filter(({ message }) => !own.some((one) => one.message === message))
      .map((one) => ({ ...one, source: "CVaR" })),
    ...draft.notes,
  ];
  const scale = reply?.diagnostics.suggested_scale;
  const proposal = draft.proposal === draft.request.loss?.scale ? draft.proposal : null;
  // A screen reader would read the same warnings out again at each step of a slider.
  const key = JSON.stringify([own, others, scale, proposal]);
  if (key === shownWarnings) return;
  shownWarnings = key;
  const rescale = () => edit(set(draft.request, ["loss", "scale"], scale));
  const fix = scale && button(`Set the scale to ${significant(scale, 6)}`, rescale, { class: "primary" });
  const fixed = own.find(({ code }) => code === "allocation_not_unique") ?? own[0];
  fill(
    byId("warnings"),
    own.map((one) => warning(one, one === fixed && fix)),
    others.map((one) => warning(one)),
    proposal && proposed(proposal),
  );
}
