// The controls of a comparison: the pin, a saved request to pin, the trades, and the causes.

import { byId, fill, html } from "../common/dom.js";
import { parseRequest } from "../common/json-text.js";
import { notice } from "../common/notice.js";
import { worded } from "../common/words.js";
import { outcome, publish } from "../state/outcome.js";
import { pin, pinned, saved } from "../state/pin.js";
import { kindOf } from "../state/questions.js";
import { question } from "../state/store.js";
import { setUpTrades, showTrades } from "./trades.js";
import { showWaterfall } from "./waterfall.js";

// Why the file that was last chosen could not even be sent.
let unread = null;

async function pinFile(file) {
  saved.drop();
  unread = null;
  try {
    const request = parseRequest(await file.text());
    const kind = kindOf(request, question);
    if (kind === question) saved.start({ kind, request, title: file.name });
    else
      unread = `${file.name} is a request of another kind: ${worded(kind)}. Choose one that was saved from this view.`;
  } catch (error) {
    unread = `${file.name} is not a JSON request. ${error.message}.`;
  }
  publish();
}

function refusal() {
  const { kind, title, problem } = saved.latest ?? {};
  const fault = kind === question && problem?.faults[0];
  const message = fault ? `${[title, fault.pointer].filter(Boolean).join(", at ")}: ${fault.message}` : unread;
  return message && notice("error", "The saved request was not pinned.", html("p", {}, message));
}

/** Only a view that has `amounts` can be compared. */
export function showComparing(amounts) {
  byId("comparing").hidden = !amounts;
  byId("pin").disabled = !outcome.answered && !pinned(question);
  fill(byId("pin"), pinned(question) ? "Unpin" : "Pin this result");
  fill(byId("pin-problem"), refusal());
  if (amounts) showTrades();
  showWaterfall(amounts);
}

export function setUpComparing() {
  const chooser = byId("pin-file");
  byId("pin").addEventListener("click", () => {
    const { request, reply } = outcome.solved ?? {};
    unread = null;
    pin(question, pinned(question) ? null : { request, reply });
  });
  byId("pin-saved").addEventListener("click", () => chooser.click());
  chooser.addEventListener("change", () => {
    pinFile(chooser.files[0]);
    chooser.value = "";
  });
  byId("why").addEventListener("toggle", () => publish());
  byId("whose").addEventListener("change", () => publish());
  setUpTrades();
}
