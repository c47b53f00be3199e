// A long list, a window at a time.

import { button, html } from "./dom.js";
import { significant } from "./format.js";

/**
 * `{shown, control}`: the indexes in the window that holds item `wanted`, and the buttons that call `move` with the first
 * of another. There are none if all fit. `noun` is what the items of `name` are, such as "Rows".
 */
export function pager(name, noun, size, total, wanted, move) {
  const first = size * Math.floor(Math.max(0, Math.min(wanted, total - 1)) / size);
  const last = Math.min(total, first + size);
  const step = (text, label, to) => {
    const possible = to >= 0 && to < total;
    const key = `${label} ${noun.toLowerCase()} of ${name}`;
    const attributes = { "aria-label": key, "data-key": key, "aria-disabled": String(!possible) };
    return button(text, () => possible && move(to), attributes);
  };
  const [from, to, all] = [first + 1, last, total].map((count) => significant(count, 12));
  const steps = [step("‹", "Previous", first - size), step("›", "Next", first + size)];
  return {
    shown: Array.from({ length: last - first }, (_, index) => first + index),
    control: total > size && html("div", { class: "pager" }, steps, `${noun} ${from} to ${to} of ${all}`),
  };
}
