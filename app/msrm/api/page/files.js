// From the user's files to a request: positions, a model as it is or fitted, and a scale to suit them.

import { Problem } from "./api.js";
import { byId, fill, html, options } from "./dom.js";
import { clearFaults, markFault } from "./faults.js";
import { field } from "./fields.js";
import { counted } from "./format.js";
import { solve } from "./jobs.js";
import { askForKey } from "./key.js";
import { Lane } from "./lane.js";
import { memberNames } from "./members.js";
import { set } from "./paths.js";
import { proposedScale } from "./scale.js";
import { draft, load } from "./store.js";
import { openTab } from "./tabs.js";
import { Upload } from "./upload.js";
import { LOSSES, lossOf } from "./vocabulary.js";

const MEANINGS = {
  "": "Choose…",
  prices: "Prices, to be turned into returns",
  gains: "Gains: returns or P&L",
  losses: "Losses",
  covariance: "A covariance matrix, with zero means",
};
const FAMILIES = {
  gaussian: "Fit a Gaussian",
  shrunk: "Fit a Gaussian with shrunk correlations",
  nig: "Fit a normal inverse Gaussian, for heavy tails",
  scenarios: "Use the scenarios as they are",
};
// Enough names to see that the right columns were read.
const NAMES_SHOWN = 4;
// The service takes a query of 65,000 characters. Past this, every column is read.
const LONGEST_HELD = 60_000;

let positions, history;
// The factors for which the prices were last read.
let held = "";
// The replies that the last request was made from.
let used = null;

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
  if (!reply) return draft.request.model;
  const { model, names, matrix } = reply;
  return withoutNulls(
    model ?? { type: "gaussian", names, values: "gains", mean: matrix.map(() => 0), covariance: matrix },
  );
}

async function fitted({ model, family }, control) {
  if (family === "scenarios") return { model, warnings: [] };
  const how = family === "shrunk" ? { family: "gaussian", covariance: "shrunk" } : { family };
  return solve("fit", { model, ...how }, control);
}

/** Another book's bounds and scale mean nothing for this one, but those of the same files outlast another fit. */
function adopt({ portfolio, model: source, replies, notes, title }, { model, warnings }) {
  const book = { portfolio, model: withoutNulls(model) };
  let request = { ...draft.request, ...book };
  const sameMembers = JSON.stringify(memberNames(request)) === JSON.stringify(memberNames(draft.request));
  notes = [...notes, ...warnings.map((one) => ({ ...one, source: "Fit" }))];
  let { proposal } = draft;
  if (!(sameMembers && used?.every((reply, index) => reply === replies[index]))) {
    const known = lossOf(draft.request);
    const perMember = known?.each && Array.isArray(draft.request.loss[known.each[0]]);
    const type = known ? draft.request.loss.type : "qpc";
    request = { ...book, loss: known && !perMember ? draft.request.loss : { type, ...LOSSES[type].start } };
    proposal = proposedScale(portfolio, source, request.loss);
    request = set(request, ["loss", "scale"], proposal ?? (replies[1] ? undefined : draft.request.loss?.scale));
  }
  used = replies;
  load(request, { title, notes, proposal });
  openTab("allocation", true);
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
  const uploads = [positions, history].filter(({ file }) => file);
  clearFaults(byId("fit-field"));
  fits.submit({
    portfolio: positions.reply ? withoutNulls(positions.reply.portfolio) : undefined,
    model: modelOf(history.reply),
    family: history.reply?.model ? byId("family").value : "scenarios",
    replies: [positions.reply, history.reply],
    notes: uploads.flatMap(({ file, reply }) =>
      [...reply.warnings, ...doubts(reply), ...(reply.portfolio ? countsAsMoney() : [])].map((one) => ({ ...one, source: file.name })),
    ),
    title: uploads.map(({ file }) => file.name).join(" and "),
  });
}

function changed() {
  const uploads = [positions, history].filter(({ file }) => file);
  fits.stop();
  clearFaults(byId("fit-field"));
  byId("use-files").disabled = !uploads.length || uploads.some(({ reply }) => !reply);
  byId("no-history").hidden = Boolean(history.file);
  byId("family").disabled = Boolean(history.file ? history.reply?.matrix : positions.file);
}

/** Read again whatever was refused, as for want of a key. */
export function retryFiles() {
  for (const upload of [positions, history]) if (upload && !upload.reply) upload.read();
}

export function setUpFiles(specification) {
  const optional = (route) =>
    specification.paths[`/v1/imports/${route}`].post.parameters.filter(
      ({ name, required }) => !required && name !== "held",
    );
  const sharing = (option) =>
    ["positions", "scenarios", "matrix"].flatMap(optional).filter(({ name }) => name === option.name).length;
  // The options that are a route's own come first, since they are the ones most often needed.
  const parameters = (route) => optional(route).sort((one, other) => sharing(one) - sharing(other));
  const meaning = html("select", { "data-pointer": "/values" }, options(MEANINGS));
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
    question: field("The numbers are", meaning),
    target() {
      if (meaning.value === "covariance") return { route: "matrix", query: {} };
      // A guess could turn every gain into a loss.
      const unanswered = !meaning.value && Problem.saying("Say what the file's numbers are.", { pointer: "/values" });
      return { route: "scenarios", query: { values: meaning.value, ...(held && { held }) }, unanswered };
    },
    describe: describeHistory,
    parameters,
    changed,
  });
  fill(byId("uploads"), positions.element, history.element);
  fill(byId("family"), options(FAMILIES));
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
