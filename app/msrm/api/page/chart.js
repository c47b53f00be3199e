// The chart, drawn a row at a time so that each mark lies beside its numbers. The table says the same to a screen reader.

import { svg } from "./dom.js";
import { tick } from "./format.js";

const canvas = (...marks) => svg("svg", { "aria-hidden": "true" }, marks);
const across = (name, x1, x2) => svg("line", { class: name, x1, x2, y1: "50%", y2: "50%" });
const upright = (name, x, y1, y2) => svg("line", { class: name, x1: x, x2: x, y1, y2 });
const crisp = (x) => Math.round(x) + 0.5;
const diamond = (x) => svg("svg", { x, y: "50%" }, svg("path", { class: "diamond", d: "M0-5.5 5.5 0 0 5.5-5.5 0z" }));

function whisker(low, high, width) {
  const caps = [low, high].filter((x) => x > 0 && x < width).map((x) => upright("whisker", x, "34%", "66%"));
  return [across("whisker", low, high), caps];
}

/** A bar's length means nothing on a log axis, so there the mark is a dot. */
function mark(kind, zero, x, manner) {
  if (kind === "log")
    return [across("stem", zero, x), svg("circle", { class: `mark ${manner}`, cx: x, cy: "50%", r: 5 })];
  const width = Math.max(1.5, Math.abs(x - zero));
  return svg("rect", { class: `mark ${manner}`, x: Math.min(zero, x), y: "22%", width, height: "56%", rx: 2 });
}

export const axisLabels = ({ ticks, x }) =>
  canvas(ticks.map((value) => svg("text", { x: x(value), y: "50%" }, tick(value))));

export function memberMarks({ kind, width, ticks, x }, member, contribution) {
  const manner = !member.ci ? "open" : member.at_bound ? "bound" : member.value < 0 ? "negative" : "";
  const [low, high] = member.ci?.map(x) ?? [];
  return canvas(
    ticks.map((value) => upright(value ? "grid" : "zero", crisp(x(value)), 0, "100%")),
    !member.ci && across("unbounded", 0, width),
    mark(kind, x(0), x(member.value), manner),
    member.ci && (kind === "linear" || high - low > 2) && whisker(low, high, width),
    contribution && diamond(x(contribution.value)),
  );
}

/** The legend's pictures. */
export const swatch = (kind, manner) =>
  canvas(
    manner === "cvar"
      ? diamond(10)
      : manner === "interval"
        ? whisker(2, 18, 20)
        : kind === "log"
          ? mark(kind, 10, 10, manner)
          : mark(kind, 2, 18, manner),
  );
