// Errors at the fields that they point to. A control or a group names its place in `data-pointer`, and its message
// goes at the end of the nearest `data-slot`.

import { html, newId } from "./dom.js";
import { lineage } from "./paths.js";
import { openTab } from "./tabs.js";

export function clearFaults(root) {
  for (const message of root.querySelectorAll(".fault")) message.remove();
  for (const control of root.querySelectorAll("[aria-errormessage]")) {
    for (const name of ["aria-invalid", "aria-errormessage"]) control.removeAttribute(name);
  }
}

export function markFault(control, ...message) {
  const id = newId();
  control.closest("[data-slot]").append(html("p", { class: "fault", id }, message));
  control.setAttribute("aria-invalid", "true");
  control.setAttribute("aria-errormessage", id);
}

/** The control with this pointer, or else the closest one above it. */
export function controlAt(roots, pointer) {
  const controls = roots.flatMap((root) => [...root.querySelectorAll("[data-pointer]")]);
  return lineage(pointer)
    .map((at) => controls.find((control) => control.dataset.pointer === at))
    .find(Boolean);
}

export const labelOf = (control) =>
  control.getAttribute("aria-label") ?? (control.labels?.[0] ?? control.querySelector("legend"))?.textContent;

export function unfold(control) {
  for (let node = control; node; node = node.parentElement) if (node.matches("details")) node.open = true;
}

export function goTo(control) {
  const panel = control.closest(".card [role=tabpanel]");
  if (panel) openTab(panel.id);
  unfold(control);
  (control.matches("fieldset") ? (control.querySelector("input, select") ?? control) : control).focus();
}
