// Where a value falls along the chart, and which values get a tick.

import { exponentOf } from "../common/format.js";

const PIXELS_PER_TICK = 46;
// Room for half of the outermost label.
const INSET = 20;
// A log axis shows at most this many decades, and is linear from the first of them down to zero.
const DECADES = 6;
// An interval may stretch the axis by this share of the values' range. A longer one runs off its end.
const INTERVAL_ROOM = 0.5;
// On a linear axis, a bar this many times shorter than the longest is a sliver.
const SLIVER = 40;

const sizesOf = (values) =>
  values
    .map(Math.abs)
    .filter(Boolean)
    .sort((a, b) => a - b);

/** "log" where a linear axis would leave a third of many members as slivers. */
export function suitedKind(values) {
  const sizes = sizesOf(values);
  return sizes.length > 5 && sizes.at(-1) > SLIVER * sizes[Math.floor(sizes.length / 3)] ? "log" : "linear";
}

/** At most about `most` round values, from one at or below `low` to one at or above `high`. */
export function linearTicks(low, high, most) {
  const rough = (high - low) / most;
  const unit = 10 ** exponentOf(rough);
  const step = unit * [1, 2, 2.5, 5, 10].find((factor) => factor * unit >= rough * (1 - 1e-9));
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

function linear(low, high, most) {
  const ticks = linearTicks(low, high, most);
  return { place: (value) => value, ticks, ends: [ticks[0], ticks.at(-1)] };
}

function logarithmic(low, high, most, sizes) {
  const top = exponentOf(Math.max(-low, high));
  const first = Math.max(exponentOf(sizes[0] ?? 1), top + 1 - DECADES);
  const unit = 10 ** first;
  const place = (value) =>
    Math.abs(value) < unit ? value / unit : Math.sign(value) * (1 + Math.log10(Math.abs(value) / unit));
  // Thirds of a decade: whole ones would leave much of the axis empty, and none would move it with every solve.
  const ends = [Math.floor(3 * place(low)) / 3, Math.ceil(3 * place(high)) / 3];
  const [left, right] = ends.map(Math.trunc);
  const stride = Math.ceil((ends[1] - ends[0]) / most);
  const valueAt = (step) => Math.sign(step) * 10 ** (first + Math.abs(step) - 1);
  const steps = Array.from({ length: right - left + 1 }, (_, index) => left + index);
  return { place, ticks: steps.filter((step) => step % stride === 0).map(valueAt), ends };
}

/** `x` gives a value's pixel. The axis always holds zero, and every value of `estimates`. */
export function makeAxis(kind, estimates, width) {
  const values = estimates.map(({ value }) => value);
  const [least, greatest] = [Math.min(0, ...values), Math.max(0, ...values)];
  const room = INTERVAL_ROOM * (greatest - least);
  const limits = estimates.flatMap(({ ci }) => ci ?? []);
  // An interval that only grazes zero is not worth a whole side of the axis.
  const reach = (end, wanted) => (Math.abs(wanted - end) > room / 100 ? wanted : end);
  const low = reach(least, Math.max(least - room, Math.min(least, ...limits)));
  const high = reach(greatest, Math.min(greatest + room, Math.max(greatest, ...limits))) || (low ? 0 : 1);
  const most = Math.max(2, Math.floor((width - 2 * INSET) / PIXELS_PER_TICK));
  const { place, ticks, ends } =
    kind === "log" ? logarithmic(low, high, most, sizesOf(values)) : linear(low, high, most);
  const x = (value) => {
    const pixel = INSET + ((width - 2 * INSET) * (place(value) - ends[0])) / (ends[1] - ends[0]);
    return Math.min(width, Math.max(0, pixel));
  };
  return { kind, width, ticks, x };
}
