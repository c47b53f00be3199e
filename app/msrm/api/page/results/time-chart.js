// Lines over time. Places are in per cent, so that a chart fills any width without being drawn again.

import { fill, html, svg } from "../common/dom.js";
import { tick } from "../common/format.js";
import { linearTicks } from "./axis.js";

const VALUE_TICKS = 8;
// An odd number, so that a narrow screen can leave out every other one.
const DATE_TICKS = 5;

const extent = (lists) => {
  const values = lists.flat().filter((value) => value !== null);
  return [values.reduce((a, b) => Math.min(a, b), 0), values.reduce((a, b) => Math.max(a, b), 0)];
};

function scales(days, [low, high]) {
  return { x: (day) => (100 * (day + 0.5)) / days, y: (value) => (100 * (high - value)) / (high - low || 1) };
}

const point = ({ x, y }, day, value) => `${x(day).toFixed(3)} ${y(value).toFixed(2)}`;

/** A day without a value leaves a gap. */
const linePath = (values, at) =>
  values
    .map((value, day) => (value === null ? "" : `${values[day - 1] == null ? "M" : "L"}${point(at, day, value)}`))
    .join("");

const barsPath = (values, at) => values.map((value, day) => `M${point(at, day, 0)}V${at.y(value).toFixed(2)}`).join("");

const stretched = (...paths) =>
  svg(
    "svg",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
    paths.map(([name, d]) => svg("path", { class: name, d })),
  );

/** A small line from zero, on a scale of its own. */
export function sparkline(values) {
  const at = scales(values.length, extent([values]));
  const floor = `M0 ${at.y(0)}H100`;
  return svg(
    "svg",
    { class: "sparkline", "aria-hidden": "true" },
    stretched(["floor", floor], ["capital", linePath(values, at)]),
  );
}

/**
 * Each day's loss as a bar, under `lines` of `{name, values}`, with a dot on each breach. `describe(day)` is shown for
 * the day under the pointer, or the one that the arrow keys reach on the slider called `name`.
 */
export function timeChart({ name, labels, losses, lines, breached, describe }) {
  const days = losses.length;
  const [low, high] = extent([losses, ...lines.map(({ values }) => values)]);
  const ticks = linearTicks(low, high > low ? high : 1, VALUE_TICKS);
  const at = scales(days, [ticks[0], ticks.at(-1)]);
  const level = (value) => [
    svg("line", { class: value ? "grid" : "zero", x1: 0, x2: "100%", y1: `${at.y(value)}%`, y2: `${at.y(value)}%` }),
    svg("text", { class: "level", x: -8, y: `${at.y(value)}%` }, tick(value)),
  ];
  const marked = new Set(
    Array.from({ length: DATE_TICKS }, (_, index) => Math.round((index * (days - 1)) / (DATE_TICKS - 1))),
  );
  const date = (day) => svg("text", { x: `${at.x(day)}%`, y: "100%", dy: 18 }, labels[day]);
  const dot = (day) => svg("circle", { class: "breach", cx: `${at.x(day)}%`, cy: `${at.y(losses[day])}%`, r: 4.5 });
  const cursor = svg("line", { class: "cursor", y1: 0, y2: "100%" });
  const picture = svg(
    "svg",
    { "aria-hidden": "true" },
    ticks.map(level),
    svg("g", { class: "dates" }, [...marked].map(date)),
    stretched(["losses", barsPath(losses, at)], ...lines.map((line) => [line.name, linePath(line.values, at)])),
    cursor,
    [...breached.keys()].filter((day) => breached[day]).map(dot),
  );
  const reading = html("p", { class: "hint screen reading" });
  const range = html("input", {
    type: "range",
    max: days - 1,
    value: days - 1,
    "aria-label": name,
    "data-key": name,
  });
  const show = (day) => {
    range.value = day;
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, `${at.x(range.valueAsNumber)}%`);
    fill(reading, (range.ariaValueText = describe(range.valueAsNumber)));
  };
  range.addEventListener("input", () => show(range.value));
  const onpointermove = ({ clientX }) => {
    const { left, width } = range.getBoundingClientRect();
    show(Math.floor((days * (clientX - left)) / width));
  };
  show(days - 1);
  return [html("div", { class: "time-chart", onpointermove }, picture, range), reading];
}
