// The wiring: an edit starts a solve, and an outcome is drawn.

import { byId } from "./common/dom.js";
import { markQuestion, setUpTabs } from "./common/tabs.js";
import { buildBookEditor } from "./inputs/book-editor.js";
import { openQuestion, retryExample, setUpExamples, showBookChoice } from "./inputs/examples.js";
import { refresh } from "./inputs/fields.js";
import { retryFiles, setUpFiles } from "./inputs/files.js";
import { resetWindows } from "./inputs/grid.js";
import { buildParameters } from "./inputs/parameters.js";
import { setUpRequestEditor, showReply, showRequest } from "./inputs/request-editor.js";
import { setUpExports, showExports } from "./results/exports.js";
import { setUpHoldings, showHoldings } from "./results/holdings-view.js";
import { onRetry, showProblem, showWarnings } from "./results/notices.js";
import { setUpReport } from "./results/report.js";
import { setUpResults, showResults } from "./results/results.js";
import { setUpTable } from "./results/table.js";
import { onKey } from "./service/key.js";
import { loadSpecification } from "./service/specification.js";
import { keepCosting } from "./state/buffers.js";
import { keepComparing } from "./state/comparison.js";
import { answer, onOutcome, publish } from "./state/outcome.js";
import { ask, canUndo, draft, onChange, question, undo } from "./state/store.js";

let title = null;
let specified = false;

onChange((change) => {
  if (title !== draft.title) resetWindows();
  title = draft.title;
  markQuestion(question);
  if (!title) return;
  buildParameters(change.reshaped);
  if (change.reshaped) buildBookEditor();
  else refresh(document);
  byId("undo").disabled = !canUndo();
  showBookChoice();
  showRequest();
  answer(change);
});

onOutcome(() => {
  keepComparing();
  keepCosting();
  showProblem();
  showWarnings();
  showReply();
  showResults();
  showHoldings();
  showExports();
});

/** Takes up whatever failed last: reading the specification, opening an example, or solving. */
async function start() {
  if (specified) return retryExample() || answer();
  try {
    await loadSpecification();
  } catch (problem) {
    return publish({ state: "failed", problem });
  }
  specified = true;
  setUpFiles();
  setUpExamples();
}

onRetry(start);
onKey(() => {
  start();
  retryFiles();
});
byId("undo").addEventListener("click", undo);
byId("book").addEventListener("paged", showProblem);
setUpTabs((kind) => (specified ? openQuestion(kind) : ask(kind)));
setUpTable();
setUpResults();
setUpHoldings();
setUpReport();
setUpExports();
setUpRequestEditor();
start();
