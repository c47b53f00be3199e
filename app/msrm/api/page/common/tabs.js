// The two rows of tabs, with the keys that a tab list is expected to take: the questions, and the panels below them.

import { byId } from "./dom.js";

const [questions, panels] = ["questions", "panels"].map((id) => [...byId(id).children]);
const panelOf = (tab) => byId(tab.getAttribute("aria-controls"));

function select(tabs, chosen) {
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab === chosen);
    tab.tabIndex = tab === chosen ? 0 : -1;
  }
}

/** The panel gets a "shown" event. */
export function openTab(id, focus = false) {
  const chosen = panels.find((tab) => panelOf(tab).id === id);
  select(panels, chosen);
  for (const tab of panels) panelOf(tab).hidden = tab !== chosen;
  if (focus) chosen.focus();
  byId(id).dispatchEvent(new Event("shown"));
}

/** A panel that is taken away while it is open gives way to the first. */
export function offerTab(id, offered) {
  byId(`${id}-tab`).hidden = !offered;
  if (!offered && !byId(id).hidden) openTab(panelOf(panels[0]).id);
}

export function markQuestion(kind) {
  const chosen = questions.find((tab) => tab.dataset.kind === kind);
  select(questions, chosen);
  panelOf(chosen).setAttribute("aria-labelledby", chosen.id);
}

function listen(all, open) {
  all.forEach((tab) => {
    tab.addEventListener("click", () => open(tab));
    tab.addEventListener("keydown", (event) => {
      const tabs = all.filter(({ hidden }) => !hidden);
      const index = tabs.indexOf(tab);
      const target = { ArrowLeft: index - 1, ArrowRight: (index + 1) % tabs.length, Home: 0, End: -1 }[event.key];
      if (target === undefined || event.altKey) return;
      event.preventDefault();
      open(tabs.at(target));
      tabs.at(target).focus();
    });
  });
}

/** `ask(kind)` is called when a question is chosen. */
export function setUpTabs(ask) {
  for (const tab of panels) {
    tab.id = `${panelOf(tab).id}-tab`;
    panelOf(tab).setAttribute("aria-labelledby", tab.id);
  }
  listen(panels, (tab) => openTab(panelOf(tab).id));
  listen(questions, (tab) => {
    openTab("answer");
    if (tab.ariaSelected !== "true") ask(tab.dataset.kind);
  });
  markQuestion(questions[0].dataset.kind);
  openTab("answer");
}
