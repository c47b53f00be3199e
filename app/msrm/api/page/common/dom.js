// Elements from data. A string always becomes a text node, so a user's text is never markup.

export const byId = (id) => document.getElementById(id);

/** An attribute that is false or null is left out, and `onclick` and its like are listeners. */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const button = (text, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, ...attributes }, text);

export const hint = (...text) => html("p", { class: "hint" }, text);

export const options = (labels) => Object.entries(labels).map(([value, text]) => html("option", { value }, text));

let ids = 0;
export const newId = () => `id-${++ids}`;

/** Say something to a screen reader. */
export const announce = (text) => fill(byId("announcer"), text);

/** Build a container's content anew, and leave the focus on the control with the same `data-key`. */
export function rebuild(container, ...children) {
  const key = container.contains(document.activeElement) && document.activeElement.dataset.key;
  fill(container, children);
  if (key) [...container.querySelectorAll("[data-key]")].find((one) => one.dataset.key === key)?.focus();
}

/** A function that says whether any of its arguments is another than at its last call, and so whether to draw again. */
export function watcher() {
  let last = [];
  return (...causes) => {
    const changed = causes.some((cause, index) => cause !== last[index]);
    last = causes;
    return changed;
  };
}

export function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href));
}
