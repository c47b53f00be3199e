// What the views have in common: the headline figures, the figures of second rank, and how to read an interval.

import { html } from "../common/dom.js";
import {
  amount,
  counted,
  duration,
  isSettled,
  largestOf,
  margin,
  percent,
  range,
  share,
  significant,
} from "../common/format.js";
import { periodOf, worded } from "../common/words.js";

/** A headline figure, with a line on what it means. */
export function figure(id, name, value, aside, meaning, manner) {
  const strong = html("strong", { id, class: manner }, value);
  const number = html("dd", { class: "number" }, strong, " ", html("span", {}, aside));
  number.style.setProperty("--characters", value.length);
  return html("div", {}, html("dt", {}, name), number, html("dd", { class: "hint" }, meaning));
}

export const minor = (id, name, value, meaning) =>
  html("div", {}, html("dt", {}, name), html("dd", { id }, value), html("dd", { class: "hint" }, meaning));

/** What stands for a slow figure that has not come. */
export const awaited = (waiting) => (waiting ? "…" : "–");

/**
 * How the intervals of a reply are shown. `read(estimate)` puts the one to show in `ci`: `data_ci` once the history has
 * been resampled. An error of the data is given by its ends, since it is seldom even, and any other as ±.
 */
export function intervalsOf({ request, reply }, waiting) {
  const resampled = Boolean(reply.history?.resampling);
  const ofData = resampled || reply.diagnostics.interval === "sampling";
  const coming = !ofData && waiting && request.solver?.resamples > 0;
  const level = percent(request.solver?.confidence ?? 0.95);
  const label = `${level} ${ofData ? "range" : "interval"}`;
  const write = coming ? () => awaited(true) : ofData ? range : margin;
  const negligible = (estimate, largest) => !ofData && !coming && isSettled(estimate, largest);
  const covered = resampled
    ? "what the length of the history leaves uncertain, but not the choice of model"
    : `the error of ${ofData ? "having only these scenarios" : "the computation, and not that of the model or its data"}`;
  return {
    ofData,
    label,
    write,
    negligible,
    read: (estimate) => (resampled ? { ...estimate, ci: estimate.data_ci } : estimate),
    aside: (estimate) =>
      negligible(estimate) ? "Error below the rounding" : `${ofData ? `${label}: ` : ""}${write(estimate)}`,
    heading: ofData || coming ? "Range from the data" : "Error",
    meaning: `${ofData ? "Ranges" : "Intervals"} hold at ${level}, and cover ${covered}.`,
  };
}

/** The columns of an amount, and of its interval unless none would change a digit. Every digit is in a cell's title. */
export function amountColumns(heading, intervals, rows, total, write = amount) {
  const largest = largestOf(rows.map(({ estimate }) => estimate));
  const exactly = ({ value, ci }) => (ci ? `${value}, from ${ci[0]} to ${ci[1]}` : String(value));
  const cell = (estimate) => ({ text: write(estimate, largest), title: exactly(estimate) });
  const values = { name: "value", heading, cell: ({ estimate }) => cell(estimate), total: cell(total) };
  if (rows.every(({ estimate }) => intervals.negligible(estimate, largest))) return [values];
  const interval = (estimate) => intervals.write(estimate, largest);
  return [
    values,
    {
      name: "interval",
      heading: intervals.heading,
      cell: ({ estimate }) => interval(estimate),
      total: interval(total),
    },
  ];
}

/** `members` have a `name` and a `share`. */
export function largestShare(members, ofData, meaning) {
  const top = members.reduce((most, member) => (member.share > most.share ? member : most));
  const known = top.share !== null;
  return figure(
    "largest",
    "Largest share",
    share(top.share, ofData ? 0 : 1),
    known ? html("bdi", {}, top.name) : "The total may be 0",
    meaning,
  );
}

/** " over 10 days", of a history. */
export const overHorizon = ({ model }) =>
  model.type === "history" ? ` over ${counted(model.horizon ?? 1, periodOf(model))}` : "";

export function conditionFigure({ condition_number: plain, scaled_condition_number: scaled }) {
  const write = (value) => (value >= 1e6 ? value.toExponential(1).replace("+", "") : significant(value, 3));
  const meaning = "How far a small error in the inputs can be magnified in the split.";
  if (plain === null)
    return minor("condition", "Condition number", "None", "The split is not determined, or bounds settle it.");
  if (!scaled) return minor("condition", "Condition number", write(plain), meaning);
  return minor(
    "condition",
    "Condition number",
    write(scaled),
    `${meaning} It is free of units; in those of the scale, ${write(plain)}.`,
  );
}

export function methodFigure({ method, seconds, iterations, cross_check: check }) {
  const checked =
    check &&
    ` ${worded(check.method)} ${check.agrees ? "agrees" : "disagrees"}, with a largest relative gap of ${significant(check.gap, 2)}.`;
  return minor("method", "Method", worded(method), [
    `${counted(iterations, "iteration")}, ${duration(seconds)}.`,
    checked,
  ]);
}
