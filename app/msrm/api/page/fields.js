// Controls that are bound to a place in the request.

import { hint, html, newId, options } from "./dom.js";
import { parseNumber } from "./format.js";
import { get, pointerTo, set } from "./paths.js";
import { draft, edit } from "./store.js";

const refreshers = new WeakMap();

/** `update(element)` runs now, and after every change to the request. */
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

/** A text box. `read(request)` and `write(request, value)` stand in for the plain ones where a place is not plain. */
export function input(path, { read, write, numeric = true, ...attributes } = {}) {
  read ??= (request) => get(request, path);
  write ??= (request, value) => set(request, path, value);
  const onchange = ({ target }) => edit(write(draft.request, numeric ? parseNumber(target.value) : target.value));
  const box = html("input", {
    class: numeric && "numeric",
    autocomplete: "off",
    spellcheck: "false",
    onchange,
    ...placed(path),
    ...attributes,
  });
  return live(box, () => (box.value = asText(read(draft.request))));
}

/** A box for a field that is one number for all, or a list. Typing in it replaces the list. */
export function inputForAll(path, placeholder = "") {
  const isList = () => Array.isArray(get(draft.request, path));
  const box = input(path, { read: (request) => (isList() ? "" : get(request, path)) });
  const update = refreshers.get(box);
  return live(box, () => {
    update();
    box.placeholder = isList() ? "By member" : placeholder;
  });
}

/** The choice `fallback` is the service's default, and is left out of the request. */
export function select(path, labels, { fallback, parse = String, write, reshaped = false } = {}) {
  write ??= (request, value) => set(request, path, value === fallback ? undefined : value);
  const onchange = ({ target }) => edit(write(draft.request, parse(target.value)), { reshaped });
  const box = html("select", { onchange, ...placed(path) }, options(labels));
  return live(box, () => (box.value = asText(get(draft.request, path) ?? fallback)));
}

export function checkbox(label, path) {
  const onchange = ({ target }) => edit(set(draft.request, path, target.checked || undefined));
  const box = html("input", { type: "checkbox", onchange, ...placed(path) });
  live(box, () => (box.checked = get(draft.request, path) === true));
  return html("div", { class: "field", "data-slot": true }, html("label", { class: "check" }, box, label));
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
  const oninput = ({ target }) => edit(set(draft.request, path, target.valueAsNumber), { gesture: label });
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
    const value = Number(get(draft.request, path)) || 0;
    if (stretches && value > Number(range.max)) range.max = value;
    range.value = value;
  });
  const whole = field(label, input(path, { placeholder: "0" }), about);
  whole.classList.add("slider");
  whole.lastChild.before(range);
  return whole;
}
