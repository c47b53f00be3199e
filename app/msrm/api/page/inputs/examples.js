// The choice of book: the example files, the service's own examples, and whatever the user has made of one.

import { byId, fill, html } from "../common/dom.js";
import { counted } from "../common/format.js";
import { worded } from "../common/words.js";
import { Problem, call } from "../service/api.js";
import { operation } from "../service/specification.js";
import { hasFactors, hasHoldings, memberNames, modelSize } from "../state/members.js";
import { publish } from "../state/outcome.js";
import { KINDS, inputsOf, sized } from "../state/questions.js";
import { ask, draft, load, question, titleOf } from "../state/store.js";
import { joined } from "./joining.js";

export const FILES = "files";

const own = html("option", { value: "" });
// `{title, kind, request}` by key. The example files have no kind, since they answer every question.
const examples = new Map([
  [FILES, { title: "The example files", files: { positions: ["positions.csv"], scenarios: ["prices.csv"] } }],
  [
    "holdings",
    {
      title: "A seller of puts, from files",
      files: { holdings: ["holdings.csv"], scenarios: ["prices.csv", "volatility.csv"] },
    },
  ],
]);
// Until the user picks or edits a book, each question opens on its own example.
let opened = draft;
// The latest call to open an example. Once the draft is another than `before`, it is done with or overtaken.
let pending = null;

export const fundExample = () => [...examples].find(([, { kind }]) => kind === "default_fund")[0];

async function imported(kind, source) {
  const file = await call("GET", `static/examples/${source}`, { blob: true });
  const query = kind === "scenarios" ? "?values=prices" : "";
  return { ...(await call("POST", operation(`import_${kind}`).path + query, { file })), source };
}

/** `files` has the names of each kind of file. */
async function readExampleFiles(files) {
  const read = async ([kind, names]) => [kind, await Promise.all(names.map((name) => imported(kind, name)))];
  const parts = Object.fromEntries(await Promise.all(Object.entries(files).map(read)));
  const { portfolio, model } = await joined({ parts, family: "history" }, {});
  return sized({ portfolio, model });
}

/** Gives `use` an example's draft, unless the user has moved on while its files were read. */
async function withExample(key, use) {
  const [example, before] = [examples.get(key), draft];
  const attempt = (pending = { before, again: () => withExample(key, use) });
  const isWanted = () => pending === attempt && draft === before;
  try {
    if (!example.request) {
      publish({ state: "solving", answered: false, problem: null });
      example.request = await readExampleFiles(example.files);
    }
  } catch (problem) {
    if (!(problem instanceof Problem)) throw problem;
    if (isWanted()) publish({ state: "failed", problem });
    return;
  }
  if (!isWanted()) return;
  const { title, kind, request } = example;
  use({ inputs: inputsOf(kind ?? "allocation", request), example: key, title, notes: [] }, kind);
}

/** Tries again an example that could not be opened, as for want of a key. False if there is none. */
export const retryExample = () => pending?.before === draft && Boolean(pending.again());

export const openExample = (key) => withExample(key, (example, kind) => load(example.inputs, { ...example, kind }));

export function openQuestion(kind) {
  if (draft !== opened) return ask(kind);
  const key = kind === "default_fund" ? fundExample() : FILES;
  if (key === draft.example) return ask(kind);
  withExample(key, (example) => ask(kind, (opened = example)));
}

export function showBookChoice() {
  const { inputs, example } = draft;
  const picker = byId("example");
  fill(own, titleOf(draft));
  if (example) own.remove();
  else if (!own.parentNode) picker.prepend(own);
  picker.value = example ?? "";
  const held = hasHoldings(inputs) ? `, ${counted(inputs.portfolio.holdings.length, "holding")}` : "";
  const factors = hasFactors(inputs) ? `, ${counted(modelSize(inputs), "factor")}` : "";
  fill(
    byId("about-book"),
    `${counted(memberNames(inputs).length, "member")}${held}${factors}. ${worded(inputs.model?.type)}.`,
  );
}

/** An address that ends in an example's key, such as `#allocation/three_desks`, opens on that. */
export function setUpExamples() {
  const option = (key) => html("option", { value: key }, examples.get(key).title);
  const group = (kind) => {
    const keys = Object.entries(operation(kind).examples).map(([name, { summary, value }]) => {
      examples.set(`${kind}/${name}`, { title: summary, kind, request: value });
      return `${kind}/${name}`;
    });
    return html("optgroup", { label: worded(kind) }, keys.map(option));
  };
  fill(byId("example"), [...examples.keys()].map(option), KINDS.map(group));
  byId("example").addEventListener("change", ({ target }) => openExample(target.value));
  const linked = location.hash.slice(1);
  if (examples.has(linked)) openExample(linked);
  else openQuestion(question);
}
