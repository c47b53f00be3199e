// The wiring: an edit starts a solve, and an outcome is drawn.

import { call } from "./api.js";
import { buildBookEditor } from "./book-editor.js";
import { announce, byId, fill, html } from "./dom.js";
import { setUpExamples, showBookChoice } from "./examples.js";
import { setUpExports } from "./exports.js";
import { refresh } from "./fields.js";
import { showFigures } from "./figures.js";
import { retryFiles, setUpFiles } from "./files.js";
import { amount } from "./format.js";
import { resetWindows } from "./grid.js";
import { onKey } from "./key.js";
import { showProblem, showWarnings } from "./notices.js";
import { allocate, compare, comparison, level, onOutcome, outcome } from "./outcome.js";
import { buildParameters } from "./parameters.js";
import { setUpRequestEditor, showReply, showRequest } from "./request-editor.js";
import { canUndo, draft, onChange, undo } from "./store.js";
import { setUpTable, showTable } from "./table.js";
import { setUpTabs } from "./tabs.js";

let title = null;
let drawn = [];

onChange((change) => {
  // First, so that the service works while the forms are drawn.
  allocate(change);
  if (title !== draft.title) resetWindows();
  title = draft.title;
  if (change.reshaped) {
    buildParameters();
    buildBookEditor();
  } else refresh(document);
  byId("undo").disabled = !canUndo();
  showBookChoice();
  showRequest();
});

onOutcome(() => {
  const { state, solved } = outcome;
  byId("results").dataset.state = state;
  byId("csv").disabled = state !== "solved";
  showProblem();
  showWarnings();
  showReply();
  // Each step of a slider changes the state, but only a reply changes the picture.
  const figures = [solved, level, comparison()?.reply, comparison()?.problem];
  if (figures.some((one, index) => one !== drawn[index])) {
    drawn = figures;
    showFigures();
    showTable();
  }
  if (state === "solved") announce(`Total capital ${amount(solved.reply.total)}`);
});

onKey(() => {
  allocate();
  compare();
  retryFiles();
});

const narrow = matchMedia("(max-width: 900px)");
const fold = () => (byId("more").open = !narrow.matches);
narrow.addEventListener("change", fold);
fold();
byId("undo").addEventListener("click", undo);
byId("book").addEventListener("paged", showProblem);
setUpTabs();
setUpTable();
setUpExports();
setUpRequestEditor();
showFigures();

call("GET", "openapi.json").then(
  (specification) => {
    setUpExamples(specification);
    setUpFiles(specification);
  },
  (problem) => fill(byId("problem"), html("p", { class: "notice error" }, `${problem.message} Then reload the page.`)),
);
