// The tabs, with the keys that a tab list is expected to take.

import { byId } from "./dom.js";

const tabs = [...document.querySelectorAll("[role=tab]")];
const panelOf = (tab) => byId(tab.getAttribute("aria-controls"));

/** The panel gets a "shown" event. */
export function openTab(id, focus = false) {
  for (const tab of tabs) {
    const open = panelOf(tab).id === id;
    tab.setAttribute("aria-selected", open);
    tab.tabIndex = open ? 0 : -1;
    panelOf(tab).hidden = !open;
    if (open && focus) tab.focus();
  }
  byId(id).dispatchEvent(new Event("shown"));
}

export function setUpTabs() {
  tabs.forEach((tab, index) => {
    tab.id = `${panelOf(tab).id}-tab`;
    panelOf(tab).setAttribute("aria-labelledby", tab.id);
    tab.addEventListener("click", () => openTab(panelOf(tab).id));
    tab.addEventListener("keydown", (event) => {
      const target = { ArrowLeft: index - 1, ArrowRight: (index + 1) % tabs.length, Home: 0, End: -1 }[event.key];
      if (target === undefined || event.altKey) return;
      event.preventDefault();
      openTab(panelOf(tabs.at(target)).id, true);
    });
  });
  openTab("allocation");
}
