// From the user's files to inputs: positions, a history or another model, and stress scenarios.

import { byId, fill, html, options } from "../common/dom.js";
import { clearFaults, markFault } from "../common/faults.js";
import { counted } from "../common/format.js";
import { equal, isObject, set } from "../common/paths.js";
import { openTab } from "../common/tabs.js";
import { worded } from "../common/words.js";
import { Problem } from "../service/api.js";
import { solve } from "../service/jobs.js";
import { askForKey } from "../service/key.js";
import { Lane } from "../service/lane.js";
import { choicesOf, operation, ruleAt } from "../service/specification.js";
import { lossLists, memberNames } from "../state/members.js";
import { asHistory, inputsOf, requestOf, sized } from "../state/questions.js";
import { draft, load, question } from "../state/store.js";
import { field } from "./fields.js";
import { withLoss } from "./parameters.js";
import { Upload } from "./upload.js";

const SIGNS = { gains: "Gains: returns or P&L", losses: "Losses" };
const MEANINGS = {
  prices: "Prices, to be turned into returns",
  ...SIGNS,
  covariance: "A covariance matrix, with zero means",
};
// Enough names to see that the right columns were read.
const NAMES_SHOWN = 4;
// The service takes a query of 65,000 characters. Past this, every column is read.
const LONGEST_HELD = 60_000;

let positions, history, stress;
// Whether the user chose how to use the rows. Until then the file suggests it.
let familyChosen = false;
// The factors for which the prices were last read.
let held = "";

const given = () => [positions, history, stress].filter(({ file }) => file);

const some = (names) =>
  names ? ` (${names.slice(0, NAMES_SHOWN).join(", ")}${names.length > NAMES_SHOWN ? ", …" : ""})` : "";

const describePositions = ({ portfolio: { names, factors, positions } }) =>
  `${counted(names.length, "member")}${some(names)} by ${counted(positions[0].length, "factor")}${some(factors)}.`;

const describeHistory = ({ model, matrix, names }) =>
  model
    ? `${counted(model.data.length, "scenario")} of ${counted(model.data[0].length, "column")}${some(model.names)}.`
    : `A matrix of ${counted(matrix.length, "column")}${some(names)}.`;

const withoutNulls = (part) => Object.fromEntries(Object.entries(part ?? {}).filter(([, value]) => value !== null));

function modelOf(reply) {
  if (!reply) return draft.inputs.model;
  const { model, names, matrix } = reply;
  return withoutNulls(
    model ?? { type: "gaussian", names, values: "gains", mean: matrix.map(() => 0), covariance: matrix },
  );
}

function families() {
  const fits = choicesOf(ruleAt("fit", ["family"])).map((family) => [family, `Fit once: ${worded(family)}`]);
  return {
    history: "A history, oldest first, filtered to today's volatility",
    scenarios: "Scenarios, as they are",
    ...Object.fromEntries(fits),
    shrunk: "Fit once: Gaussian, with shrunk correlations",
  };
}

async function fitted({ model, dates, family }, control) {
  if (family === "scenarios") return { model, warnings: [] };
  if (family === "history") {
    if (model.weights) throw Problem.saying("Rows with weights are not a history. Use them as scenarios, or fit them.");
    return { model: asHistory(model, dates), warnings: [] };
  }
  const how = family === "shrunk" ? { family: "gaussian", covariance: "shrunk" } : { family };
  return solve("fit", { model, ...how }, control);
}

/** The loss and the rule for the total outlast a book. Bounds, margins and the like outlast only new data for it. */
function settingsFor(book) {
  const { inputs } = draft;
  if (equal(memberNames(book), memberNames(inputs))) {
    const { portfolio, ...settings } = requestOf("allocation", inputs);
    const request = set({ ...settings, ...book }, ["solver", "resamples"], undefined);
    return inputsOf("allocation", request, inputs);
  }
  let request = sized(book);
  if (isObject(inputs.measure?.total)) request = set(request, ["measure", "total"], inputs.measure.total);
  if (ruleAt("allocation", ["loss", "type"], inputs)) {
    const byMember = lossLists(inputs).some(([name]) => Array.isArray(inputs.loss[name]));
    const { scale, ...loss } = (byMember ? withLoss(inputs, inputs.loss.type) : inputs).loss;
    request = { ...request, loss };
  }
  return inputsOf("allocation", request);
}

function adopt({ portfolio, scenarios, notes, title }, { model, warnings }) {
  let inputs = settingsFor({ ...(portfolio && { portfolio }), model: withoutNulls(model) });
  if (scenarios) inputs = set(set(inputs, ["size", "stress"], scenarios), ["size", "level"], undefined);
  notes = [...notes, ...warnings.map((one) => ({ ...one, source: "Fit" }))];
  load(inputs, { title, notes, kind: scenarios ? "default_fund" : question });
  openTab("answer", true);
}

/** A file of correlations reads as well as one of covariances, and would give every factor a deviation of 1. */
function doubts({ matrix }) {
  const message = "Every variance is 1. Unless the positions are in standard deviations, give covariances instead.";
  return matrix?.every((row, index) => row[index] === 1) ? [{ code: "looks_like_correlations", message }] : [];
}

/** Returns multiply money, and a column headed Quantity or Shares may be a count. */
function countsAsMoney() {
  const used = positions.reply?.columns.filter((column) => column.used) ?? [];
  const count = used.find(({ role }) => role === "quantity");
  const prices = history.reply?.columns.some((column) => column.used && column.role === "price");
  const relative = !history.element.querySelector("[name=changes]")?.value;
  if (!(count && prices && relative) || used.some(({ role }) => role === "price")) return [];
  const message = `${count.heading} was taken as money. If it counts shares, set Changes to at_last_price.`;
  return [{ code: "counts_not_money", message }];
}

/** Read the prices again for the factors that are held, so that gaps in the others cost nothing. */
function positionsChanged() {
  const { factors, positions: rows } = positions.reply?.portfolio ?? {};
  const names = (factors ?? []).filter((_, at) => rows.some((row) => row[at]));
  let list = names.map((name) => (/[",]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name)).join(",");
  if (encodeURIComponent(list).length > LONGEST_HELD) list = "";
  if (list !== held && (positions.reply || !positions.file)) {
    held = list;
    history.read();
  }
  changed();
}

function refuse({ status, faults }) {
  clearFaults(byId("fit-field"));
  for (const { message } of faults) markFault(byId("family"), status === 401 ? askForKey() : message);
}

const fits = new Lane("Fitting", {
  work: fitted,
  done: adopt,
  failed: (_, problem) => refuse(problem),
  cancelled() {},
});

function useFiles() {
  clearFaults(byId("fit-field"));
  // Stress scenarios alone go with the book that is loaded.
  const alone = !positions.file && !history.file;
  fits.submit({
    portfolio: positions.reply ? withoutNulls(positions.reply.portfolio) : alone && draft.inputs.portfolio,
    model: modelOf(history.reply),
    dates: history.reply?.dates,
    family: history.reply?.model ? byId("family").value : "scenarios",
    scenarios: stress.reply && withoutNulls(stress.reply.model),
    notes: given().flatMap(({ file, reply }) =>
      [...reply.warnings, ...doubts(reply), ...(reply.portfolio ? countsAsMoney() : [])].map((one) => ({
        ...one,
        source: file.name,
      })),
    ),
    title: [...(alone ? [draft.title.split(" and ")[0]] : []), ...given().map(({ file }) => file.name)].join(" and "),
  });
}

function changed() {
  fits.stop();
  clearFaults(byId("fit-field"));
  byId("use-files").disabled = !given().length || given().some(({ reply }) => !reply);
  byId("no-history").hidden = Boolean(history.file) || !given().length;
  byId("family").disabled = Boolean(history.file ? history.reply?.matrix : given().length);
  const { model, dates, columns } = history.reply ?? {};
  if (!model || familyChosen) return;
  const inOrder = dates || columns.some(({ role, used }) => used && role === "price");
  byId("family").value = inOrder && !model.weights ? "history" : "scenarios";
}

/** A guess could turn every gain into a loss, so the user says what a file's numbers are. */
function meaningOf(meanings) {
  const control = html("select", { "data-pointer": "/values" }, options({ "": "Choose…", ...meanings }));
  const choices = Object.entries(meanings).map(([values, label]) => ({ label, options: { values } }));
  const unanswered = new Problem(0, [{ pointer: "/values", message: "Say what the file's numbers are.", choices }]);
  return {
    question: field("The numbers are", control),
    target: (query) =>
      control.value === "covariance"
        ? { route: "matrix", query: {} }
        : { route: "scenarios", query: { values: control.value, ...query }, unanswered: !control.value && unanswered },
  };
}

/** Read again whatever was refused, as for want of a key. */
export function retryFiles() {
  for (const upload of [positions, history, stress]) if (upload && !upload.reply) upload.read();
}

export function setUpFiles() {
  const optional = (route) =>
    operation(`import_${route}`).parameters.filter(({ name, required }) => !required && name !== "held");
  const sharing = (option) =>
    ["positions", "scenarios", "matrix"].flatMap(optional).filter(({ name }) => name === option.name).length;
  // The options that are a route's own come first, since they are the ones most often needed.
  const parameters = (route) => optional(route).sort((one, other) => sharing(one) - sharing(other));
  const meaning = meaningOf(MEANINGS);
  positions = new Upload({
    title: "Positions",
    about:
      "Members by factors, or one position a row. Against prices or returns they must be amounts of money. Without positions, each column of the other file is a member.",
    target: () => ({ route: "positions", query: {} }),
    describe: describePositions,
    parameters,
    changed: positionsChanged,
  });
  history = new Upload({
    title: "Prices or scenarios",
    about:
      "One row a date or a scenario, and one column a factor. The columns are matched to the positions by name, in any order, and may be more.",
    question: meaning.question,
    target: () => meaning.target(held && { held }),
    describe: describeHistory,
    parameters,
    changed,
  });
  stress = new Upload({
    title: "Stress scenarios",
    about: "The default fund then covers the worst of them. One row a scenario, and one column a factor.",
    ...meaningOf(SIGNS),
    describe: describeHistory,
    parameters,
    changed,
  });
  stress.element.id = "stress";
  fill(byId("uploads"), positions.element, history.element, stress.element);
  fill(byId("family"), options(families()));
  byId("family").addEventListener("change", () => (familyChosen = true));
  retryFiles();
  byId("use-files").addEventListener("click", useFiles);
  // A file that misses its target would otherwise replace the page, and the user's edits with it.
  for (const type of ["dragover", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      if (byId("files").hidden) openTab("files");
    });
  }
}
