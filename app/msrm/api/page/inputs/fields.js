// Controls that are bound to a place in the inputs.

import { hint, html, newId, options } from "../common/dom.js";
import { parseNumber, significant } from "../common/format.js";
import { get, pointerTo, set } from "../common/paths.js";
import { labelled } from "../common/words.js";
import { choicesOf, listForm, numberForm } from "../service/specification.js";
import { draft, edit } from "../state/store.js";

// Where the slider of a confidence stops. Its box takes any other.
const LEVELS = [0.9, 0.95, 0.975, 0.98, 0.99, 0.995, 0.997, 0.999];

const refreshers = new WeakMap();

/** `update(element)` runs now, and after every change to the inputs. */
export function live(element, update) {
  refreshers.set(element, update);
  element.dataset.live = "";
  update(element);
  return element;
}

export function refresh(root) {
  for (const element of root.querySelectorAll("[data-live]")) refreshers.get(element)(element);
}

const placed = (path) => ({ "data-pointer": pointerTo(path), "data-key": pointerTo(path) });
const asText = (value) => (value == null ? "" : typeof value === "object" ? JSON.stringify(value) : String(value));

/** A text box. `read(inputs)` and `write(inputs, value)` stand in for the plain ones where a place is not plain. */
export function input(path, { read, write, numeric = true, ...attributes } = {}) {
  read ??= (inputs) => get(inputs, path);
  write ??= (inputs, value) => set(inputs, path, value);
  const onchange = ({ target }) => edit(write(draft.inputs, numeric ? parseNumber(target.value) : target.value));
  const box = html("input", {
    class: numeric && "numeric",
    autocomplete: "off",
    spellcheck: "false",
    onchange,
    ...placed(path),
    ...attributes,
  });
  return live(box, () => (box.value = asText(read(draft.inputs))));
}

/** A box for a field that is one number for all, or a list. Typing in it replaces the list. */
export function inputForAll(path, placeholder = "") {
  const isList = () => Array.isArray(get(draft.inputs, path));
  const box = input(path, { read: (inputs) => (isList() ? "" : get(inputs, path)) });
  const update = refreshers.get(box);
  return live(box, () => {
    update();
    box.placeholder = isList() ? "By member" : placeholder;
  });
}

/** A box in per cent, for a field that is a fraction. */
export function percentInput(path, rule, { read, write, ...attributes } = {}) {
  read ??= (inputs) => get(inputs, path);
  write ??= (inputs, value) => set(inputs, path, value);
  const times = (factor, value) => (typeof value === "number" ? Number((factor * value).toPrecision(12)) : value);
  const { minimum: least, maximum: most } = numberForm(rule);
  return input(path, {
    read: (inputs) => times(100, read(inputs)),
    write: (inputs, value) =>
      write(inputs, times(0.01, typeof value === "string" ? parseNumber(value.replace(/%\s*$/, "")) : value)),
    // The service's own remedy would speak of fractions.
    "data-remedy": `Give a percentage from ${significant(100 * least, 8)} to ${significant(100 * most, 8)}.`,
    ...attributes,
  });
}

/** The choice `fallback` is the service's default, and is left out. A choice may change which fields there are. */
export function select(path, labels, { fallback, parse = String, read, write } = {}) {
  read ??= (inputs) => get(inputs, path);
  write ??= (inputs, value) => set(inputs, path, value === fallback ? undefined : value);
  const onchange = ({ target }) => edit(write(draft.inputs, parse(target.value)), { reshaped: true });
  const box = html("select", { onchange, ...placed(path), "data-key": `choice ${pointerTo(path)}` }, options(labels));
  return live(box, () => (box.value = asText(read(draft.inputs) ?? fallback)));
}

export function checkbox(label, path, { read, write } = {}) {
  read ??= (inputs) => get(inputs, path) === true;
  write ??= (inputs, on) => set(inputs, path, on || undefined);
  const onchange = ({ target }) => edit(write(draft.inputs, target.checked));
  const box = html("input", { type: "checkbox", onchange, ...placed(path) });
  live(box, () => (box.checked = read(draft.inputs)));
  return html("div", { class: "field", "data-slot": true }, html("label", { class: "check" }, box, label));
}

// Bounds beyond this only keep the arithmetic finite, and would tell a reader nothing.
const TELLING_BOUND = 1e4;

function bounds(rule) {
  const { minimum, maximum, exclusiveMinimum, exclusiveMaximum } = numberForm(rule) ?? {};
  if (!((maximum ?? exclusiveMaximum) <= TELLING_BOUND)) return "";
  return `From ${minimum ?? `above ${exclusiveMinimum}`} to ${maximum ?? `below ${exclusiveMaximum}`}.`;
}

/** The field that suits a rule of the specification, with its choices, its default and its bounds. */
export function specified(path, rule, label, about) {
  const choices = choicesOf(rule);
  const parse = typeof choices?.[0] === "number" ? Number : String;
  if (choices) return field(label, select(path, labelled(choices), { fallback: rule.default, parse }), about);
  const placeholder = rule.default === null ? "Default" : asText(rule.default);
  const box = listForm(rule) ? inputForAll(path, placeholder) : input(path, { placeholder });
  box.title = bounds(rule);
  return field(label, box, about);
}

export function field(label, control, about) {
  control.id = newId();
  const note = about && Object.assign(hint(about), { id: newId() });
  if (note) control.setAttribute("aria-describedby", note.id);
  return html("div", { class: "field", "data-slot": true }, html("label", { for: control.id }, label), control, note);
}

export const group = (legend, path, ...children) =>
  html("fieldset", { "data-slot": true, "data-pointer": pointerTo(path) }, html("legend", {}, legend), children);

/** A slider from 0 to `most`, beside a box for an exact value. With `stretches`, a greater value extends it. */
export function slider(label, path, { most, step, stretches }, about) {
  const oninput = ({ target }) => edit(set(draft.inputs, path, target.valueAsNumber), { gesture: label });
  const range = html("input", {
    type: "range",
    min: 0,
    max: most,
    step,
    "aria-label": label,
    "data-key": label,
    oninput,
  });
  live(range, () => {
    const value = Number(get(draft.inputs, path)) || 0;
    if (stretches && value > Number(range.max)) range.max = value;
    range.value = value;
  });
  return besideBox(field(label, input(path, { placeholder: "0" }), about), range);
}

function besideBox(whole, range) {
  whole.classList.add("slider");
  whole.lastChild.before(range);
  return whole;
}

/** A confidence: a slider over the usual ones, beside a box in per cent. */
export function levelSlider(path, rule, { read, write }, about) {
  read ??= (inputs) => get(inputs, path);
  write ??= (inputs, value) => set(inputs, path, value);
  const label = "Confidence, %";
  const oninput = ({ target }) => edit(write(draft.inputs, LEVELS[target.value]), { gesture: label });
  const range = html("input", {
    type: "range",
    max: LEVELS.length - 1,
    "aria-label": label,
    "data-key": label,
    oninput,
  });
  live(range, () => {
    const level = Number(read(draft.inputs));
    range.value = Math.max(
      0,
      LEVELS.findLastIndex((stop) => stop <= level),
    );
    range.ariaValueText = level ? `${significant(100 * level, 8)}%` : "None";
  });
  return besideBox(field(label, percentInput(path, rule, { read, write, placeholder: "None" }), about), range);
}
