// From files that have been read to inputs. The service joins them, and the settings that still suit are kept.

import { equal, isObject, set } from "../common/paths.js";
import { inWords } from "../common/words.js";
import { Problem, call } from "../service/api.js";
import { solve } from "../service/jobs.js";
import { operation, ruleAt } from "../service/specification.js";
import { keepOrigins } from "../state/holdings.js";
import { lossLists, memberNames } from "../state/members.js";
import { asHistory, inputsOf, isHistory, requestOf, sized } from "../state/questions.js";
import { draft, question } from "../state/store.js";
import { withLoss } from "./parameters.js";

// A title names at most so many files.
const NAMED = 3;

const withoutNulls = (part) => part && Object.fromEntries(Object.entries(part).filter(([, value]) => value != null));

/** Trades and stress scenarios alone go with the book that is loaded. */
const addsToBook = ({ positions, holdings, scenarios }) =>
  ![positions, holdings, scenarios].some((files) => files?.length);

async function modelOf({ model, dates }, matrix, family, control) {
  if (matrix) {
    const { names, matrix: covariance } = matrix;
    return { model: { type: "gaussian", names, values: "gains", mean: covariance.map(() => 0), covariance } };
  }
  if (!model || family === "scenarios") return { model };
  if (family === "history") {
    if (model.weights) throw Problem.saying("Rows with weights are not a history. Use them as scenarios, or fit them.");
    return { model: asHistory(model, dates) };
  }
  const how = family === "shrunk" ? { family: "gaussian", covariance: "shrunk" } : { family };
  return solve("fit", { model, ...how }, control);
}

/** A file of correlations reads as well as one of covariances, and would give every factor a deviation of 1. */
function doubts({ matrix }) {
  const message = "Every variance is 1. Unless the positions are in standard deviations, give covariances instead.";
  return matrix?.every((row, index) => row[index] === 1) ? [{ code: "looks_like_correlations", message }] : [];
}

/** Returns multiply money, and a column headed Quantity or Shares may be a count. */
function countsAsMoney({ portfolio, columns }, { scenarios }) {
  const used = portfolio?.positions ? columns.filter((column) => column.used) : [];
  const count = used.find(({ role }) => role === "quantity");
  const returns = scenarios.some(({ prices }) => prices && !prices.at_last_price && prices.absolute.includes(false));
  if (!(count && returns) || used.some(({ role }) => role === "price")) return [];
  const message = `${count.heading} was taken as money. If it counts shares, bring the file as holdings.`;
  return [{ code: "counts_not_money", message }];
}

/** `parts` has the lists of a join. Gives its reply, with a `model` of this `family` and everybody's warnings as `notes`. */
export async function joined({ parts, family }, control) {
  const matrix = parts.scenarios.find((part) => part.matrix);
  if (matrix && parts.scenarios.length > 1)
    throw Problem.saying("A covariance matrix is a whole model. Remove it, or the files beside it.");
  const json = {
    ...parts,
    ...(matrix && { scenarios: [] }),
    ...(addsToBook(parts) && { portfolio: draft.inputs.portfolio }),
  };
  const reply = await call("POST", operation("import_join").path, { json, signal: control.signal });
  const { model, warnings = [] } = await modelOf(reply, matrix, family, control);
  const notesOf = (part) =>
    [...part.warnings, ...doubts(part), ...countsAsMoney(part, parts)].map((one) => ({ ...one, source: part.source }));
  const notes = [
    ...Object.values(parts).flat().flatMap(notesOf),
    ...reply.warnings,
    ...warnings.map((one) => ({ ...one, source: "Fit" })),
  ];
  const [portfolio, stress] = [reply.portfolio, reply.stress].map(withoutNulls);
  return { ...reply, parts, portfolio, model: withoutNulls(model), stress, notes };
}

/** New rows keep the horizon, the filter and the rest of the history that they replace. A stressed period needs dates. */
function withRows(history, { names, values, dates, data }) {
  const stressed = dates && history.stressed;
  return withoutNulls({ ...history, names, values, dates, data, stressed, labels: null });
}

/** The loss and the rule for the total outlast a book. Bounds, margins and the like outlast only new data for it. */
function settingsFor(book) {
  const { portfolios, what_if: tried, ...inputs } = draft.inputs;
  if (equal(memberNames(book), memberNames(inputs))) {
    const { portfolio, ...settings } = requestOf("allocation", inputs);
    const model = isHistory(inputs) && isHistory(book) ? withRows(inputs.model, book.model) : book.model;
    const request = set({ ...settings, ...book, model }, ["solver", "resamples"], undefined);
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

function listed(parts) {
  const names = Object.values(parts).flatMap((files) => files.map(({ source }) => source));
  const shown = names.length > NAMED ? [...names.slice(0, NAMED - 1), `${names.length - NAMED + 1} more`] : names;
  return inWords(shown);
}

/** The inputs of what `joined` gave, with their `title`, their `notes` and the `kind` of question to show. */
export function draftOf({ parts, portfolio, portfolios, model, stress, what_if: sets, origins, notes }) {
  const [adds, loaded] = [addsToBook(parts), draft.inputs];
  // Without prices, holdings are valued in the market of the model that is loaded.
  const market = !model && portfolio?.instruments && loaded.portfolio?.market;
  const book = portfolio && { portfolio: { ...(market && { market }), ...portfolio } };
  let inputs = adds ? { ...loaded, ...(sets && book) } : settingsFor({ ...book, model: model ?? loaded.model });
  if (portfolios) inputs = { ...inputs, portfolios };
  if (sets) inputs = { ...inputs, what_if: sets };
  if (stress) inputs = set(set(inputs, ["size", "stress"], stress), ["size", "level"], undefined);
  keepOrigins(inputs.portfolio, origins, loaded.portfolio);
  const earlier = adds ? draft.notes.filter((old) => !notes.some((one) => equal(one, old))) : [];
  return {
    inputs,
    title: adds ? `${draft.title.split(", and then ")[0]}, and then ${listed(parts)}` : listed(parts),
    notes: [...earlier, ...notes],
    kind: stress ? "default_fund" : sets && question === "backtest" ? "allocation" : question,
  };
}
