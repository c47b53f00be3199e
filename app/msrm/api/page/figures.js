// The headline numbers, each with a line on what it means, and the line on how they were found.

import { byId, fill, html } from "./dom.js";
import { amount, counted, duration, margin, percent, significant } from "./format.js";
import { comparison, isMatched, level, outcome } from "./outcome.js";
import { METHODS } from "./vocabulary.js";

function figure(id, name, value, aside, meaning) {
  const number = html("dd", { class: "number" }, html("strong", { id }, value ?? "–"), " ", html("span", {}, aside));
  number.style.setProperty("--characters", value?.length ?? 1);
  return html("div", {}, html("dt", {}, name), number, html("dd", { class: "hint" }, meaning));
}

const estimate = (found) => (found ? [amount(found), margin(found)] : [null, null]);

function condition(diagnostics) {
  const { condition_number: plain, scaled_condition_number: scaled } = diagnostics ?? {};
  const write = (value) => (value >= 1e6 ? value.toExponential(1).replace("+", "") : significant(value, 3));
  const meaning =
    plain === null
      ? "There is none: the split is not determined, or bounds settle it."
      : "How far a small error in the inputs can be magnified in the split.";
  return [plain && write(plain), scaled && `${write(scaled)} free of units`, meaning];
}

function tailFigure(tail) {
  const named = (...rest) => figure("cvar", `CVaR ${percent(level)}`, ...rest);
  if (tail?.problem) return named(null, "not available", tail.problem.message);
  if (isMatched()) return named("0", "a matched book", "The members' losses cancel, so CVaR sees no risk to share.");
  const meaning = `For comparison: the book's mean loss in the worst ${percent(1 - level)} of outcomes.`;
  return named(...estimate(tail?.reply?.cvar), meaning);
}

function account({ method, seconds, iterations, interval, cross_check: check }) {
  const covered =
    interval === "sampling"
      ? "the error of having only these scenarios"
      : "the error of the computation, not of the model";
  const checked =
    check &&
    ` ${METHODS[check.method] ?? check.method} ${check.agrees ? "agrees" : "disagrees"}, with a largest relative gap of ${significant(check.gap, 2)}.`;
  return [
    `${METHODS[method] ?? method}, ${counted(iterations, "iteration")}, ${duration(seconds)}. The intervals cover ${covered}.`,
    checked,
  ];
}

export function showFigures() {
  const { request, reply } = outcome.solved ?? {};
  const scale = request?.loss.scale ?? 1;
  const saving = scale === 1 ? "The capital" : "The capital, in units of the scale,";
  fill(
    byId("figures"),
    figure(
      "total",
      "Total capital",
      ...estimate(reply?.total),
      "The least capital that makes the expected loss acceptable.",
    ),
    tailFigure(comparison()),
    figure("lambda", "Lambda", ...estimate(reply?.lambda), `${saving} that one more unit of threshold saves.`),
    figure("condition", "Condition number", ...condition(reply?.diagnostics)),
  );
  fill(byId("diagnostics"), reply && account(reply.diagnostics));
}
