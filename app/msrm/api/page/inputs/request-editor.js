// The whole request as JSON, beside its reply. Every field of the API can be reached from here.

import { button, byId, download, fill } from "../common/dom.js";
import { clearFaults, goTo, markFault } from "../common/faults.js";
import { layOut, parseRequest } from "../common/json-text.js";
import { equal, lineage, sameBook } from "../common/paths.js";
import { operation } from "../service/specification.js";
import { outcome } from "../state/outcome.js";
import { inputsOf, kindOf, requestOf } from "../state/questions.js";
import { draft, edit, load, question } from "../state/store.js";

// A text box with more than this takes seconds to answer a key.
const MOST_CHARACTERS = 1_000_000;
const TOO_LONG = "This is too long to show here.";

const box = byId("request-text");
// Text that was typed and not yet solved is never overwritten.
let typed = false;
let shown = null;

const present = () => requestOf(question, draft.inputs);

function setTyped(value) {
  typed = value;
  byId("discard").disabled = !typed;
}

export function showRequest() {
  if (byId("request").hidden || !draft.title) return;
  fill(byId("route"), `POST /${operation(question).path}`);
  if (typed || equal(shown, present())) return;
  const { text } = layOut((shown = present()));
  box.readOnly = byId("apply").disabled = text.length > MOST_CHARACTERS;
  box.value = box.readOnly ? `${TOO_LONG} Save it, edit the file, and open that.` : text;
}

export function showReply() {
  if (byId("request").hidden) return;
  const reply = outcome.problem ? outcome.problem.reply : outcome.solved?.reply;
  const text = reply ? layOut(reply).text : "";
  byId("reply-text").value = text.length > MOST_CHARACTERS ? TOO_LONG : text;
}

function selectAt(pointer) {
  goTo(box);
  if (typed || box.readOnly) return;
  const places = lineage(pointer);
  const { text, spans } = layOut(present(), places);
  const [start, end] = spans.get(places.find((place) => spans.has(place)));
  box.setSelectionRange(start, end);
  box.scrollTop = (text.slice(0, start).split("\n").length - 4) * parseFloat(getComputedStyle(box).lineHeight);
}

/** Lists a fault under the text, and gives the function that selects its place there. */
export function markInRequest({ pointer, message }) {
  const select = () => selectAt(pointer);
  markFault(box, pointer && [button(pointer, select, { class: "link" }), ": "], message);
  return select;
}

/** Asks the request in `text`, of whichever kind it is, or says why there is none. A `title` makes it another book. */
function read(text, title) {
  let request;
  try {
    request = parseRequest(text);
  } catch (error) {
    clearFaults(byId("request"));
    markFault(box, `This is not a JSON request. ${error.message}.`);
    return;
  }
  // Parts that are unchanged stay the same objects, so the book is known for the same one.
  for (const part of ["portfolio", "model"]) {
    if (request[part] && equal(request[part], present()[part])) request[part] = draft.inputs[part];
  }
  setTyped(false);
  shown = null;
  const kind = kindOf(request, question);
  if (!title && sameBook(request, draft.inputs)) edit(inputsOf(kind, request, draft.inputs), { reshaped: true, kind });
  else load(inputsOf(kind, request), { title: title ?? "Your request", kind });
}

export function setUpRequestEditor() {
  const chooser = byId("request-file");
  setTyped(false);
  box.addEventListener("input", () => setTyped(true));
  box.addEventListener(
    "keydown",
    (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && byId("apply").click(),
  );
  byId("apply").addEventListener("click", () => read(box.value));
  byId("discard").addEventListener("click", () => {
    shown = null;
    setTyped(false);
    clearFaults(byId("request"));
    showRequest();
    box.focus();
  });
  byId("save-request").addEventListener("click", () =>
    download("request.json", "application/json", `${typed ? box.value : layOut(present()).text}\n`),
  );
  byId("open-request").addEventListener("click", () => chooser.click());
  chooser.addEventListener("change", async () => {
    const [file] = chooser.files;
    read(await file.text(), file.name);
    chooser.value = "";
  });
  byId("request").addEventListener("shown", () => {
    showRequest();
    showReply();
  });
}
