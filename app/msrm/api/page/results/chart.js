// The chart, drawn a row at a time so that each mark lies beside its numbers. The table says the same to a screen reader.
// Places are in per cent of the width, so that a printed chart is right whatever the paper.

import { svg } from "../common/dom.js";
import { tick } from "../common/format.js";

const SHAPES = {
  diamond: "M0-5.5 5.5 0 0 5.5-5.5 0z",
  triangle: "M0-5 5 4H-5z",
  ring: "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0z",
  pinned: "M-1.5-9h3v18h-3z",
};

const canvas = (...marks) => svg("svg", { "aria-hidden": "true" }, marks);
const across = (name, x1, x2) => svg("line", { class: name, x1: `${x1}%`, x2: `${x2}%`, y1: "50%", y2: "50%" });
const upright = (name, x, y1, y2) => svg("line", { class: name, x1: `${x}%`, x2: `${x}%`, y1, y2 });
const symbol = (shape, x) => svg("svg", { x: `${x}%`, y: "50%" }, svg("path", { class: shape, d: SHAPES[shape] }));
const placer =
  ({ x, width }) =>
  (value) =>
    (100 * x(value)) / width;

function whisker(low, high) {
  const caps = [low, high].filter((x) => x > 0 && x < 100).map((x) => upright("whisker", x, "34%", "66%"));
  return [across("whisker", low, high), caps];
}

/** A bar's length means nothing on a log axis, so there the mark is a dot. `least` keeps a short bar visible. */
function mark(kind, zero, x, manner, least) {
  if (kind === "log")
    return [across("stem", zero, x), svg("circle", { class: `mark ${manner}`, cx: `${x}%`, cy: "50%", r: 5 })];
  const width = `${Math.max(least, Math.abs(x - zero))}%`;
  return svg("rect", { class: `mark ${manner}`, x: `${Math.min(zero, x)}%`, y: "22%", width, height: "56%", rx: 2 });
}

export const axisLabels = (axis) =>
  canvas(axis.ticks.map((value) => svg("text", { x: `${placer(axis)(value)}%`, y: "50%" }, tick(value))));

const gridOf = (axis) => axis.ticks.map((at) => upright(at ? "grid" : "zero", placer(axis)(at), 0, "100%"));

export function memberMarks(axis, { value, ci }, atBound, others) {
  const [x, pixel] = [placer(axis), 100 / axis.width];
  const manner = !ci ? "open" : atBound ? "bound" : value < 0 ? "negative" : "";
  const [low, high] = ci?.map(x) ?? [];
  return canvas(
    gridOf(axis),
    !ci && across("unbounded", 0, 100),
    mark(axis.kind, x(0), x(value), manner, 1.5 * pixel),
    high - low > 2 * pixel && whisker(low, high),
    others.map((other) => symbol(other.shape, x(other.value))),
  );
}

/** A step of a waterfall, joined to the rows above and below. The `whole` change is joined to the last step alone. */
export function stepMarks(axis, from, to, whole = false) {
  const x = placer(axis);
  return canvas(
    gridOf(axis),
    upright("link-line", x(whole ? to : from), 0, "50%"),
    !whole && upright("link-line", x(to), "50%", "100%"),
    from !== to && mark("linear", x(from), x(to), whole ? "" : to > from ? "more" : "less", 150 / axis.width),
  );
}

/** The legend's pictures. */
export function swatch(kind, manner) {
  if (manner in SHAPES) return canvas(symbol(manner, 50));
  if (manner === "interval") return canvas(whisker(10, 90));
  return canvas(kind === "log" ? mark(kind, 50, 50, manner) : mark(kind, 10, 90, manner, 0));
}
