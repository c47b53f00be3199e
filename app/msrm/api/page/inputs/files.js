// The user's files, each read in the light of the others: books, trades, prices or scenarios, and stress scenarios.

import { byId, fill, options } from "../common/dom.js";
import { clearFaults, markFault } from "../common/faults.js";
import { counted } from "../common/format.js";
import { openTab } from "../common/tabs.js";
import { worded } from "../common/words.js";
import { askForKey } from "../service/key.js";
import { Lane } from "../service/lane.js";
import { choicesOf, ruleAt } from "../service/specification.js";
import { hasHoldings, hasPositions } from "../state/members.js";
import { draft, load } from "../state/store.js";
import { FileSlot } from "./file-slot.js";
import { draftOf, joined } from "./joining.js";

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
// What a file of trades takes over from the holdings.
const SHARED = ["volatility_factor", "rate", "dividend_yield", "exercise"];

// By the names that a join gives its lists.
const slots = {};
// Whether the user chose how to use the rows. Until then the files suggest it.
let familyChosen = false;
// The factors for which the prices are read, so that gaps in the others cost nothing.
let held = "";

const uploadsOf = (...names) => names.flatMap((name) => slots[name].uploads);
const given = () => uploadsOf(...Object.keys(slots));

const some = (names) =>
  names ? ` (${names.slice(0, NAMES_SHOWN).join(", ")}${names.length > NAMES_SHOWN ? ", …" : ""})` : "";

const snapshots = (books) =>
  books ? ` It is the last of ${counted(books.length, "date")}, which a backtest follows.` : "";

const describePositions = ({ portfolio: { names, factors, positions }, portfolios }) =>
  `${counted(names.length, "member")}${some(names)} by ${counted(positions[0].length, "factor")}${some(factors)}.${snapshots(portfolios)}`;

const describeHoldings = ({ portfolio: { names, holdings, instruments }, portfolios, factors }) =>
  `${counted(holdings.length, "holding")} of ${counted(instruments.length, "instrument")} by ${counted(names.length, "member")}${some(names)}. They need the prices of ${counted(factors.length, "factor")}${some(factors)}.${snapshots(portfolios)}`;

const describeTrades = ({ what_if: sets }) =>
  `${counted(sets.length, "set")} of trades${some(sets.map(({ name }) => name))}.`;

const describeRows = ({ model, matrix, names }) =>
  model
    ? `${counted(model.data.length, "scenario")} of ${counted(model.data[0].length, "column")}${some(model.names)}.`
    : `A matrix of ${counted(matrix.length, "column")}${some(names)}.`;

function families() {
  const fits = choicesOf(ruleAt("fit", ["family"])).map((family) => [family, `Fit once: ${worded(family)}`]);
  return {
    history: "A history, oldest first",
    scenarios: "Scenarios, as they are",
    ...Object.fromEntries(fits),
    shrunk: "Fit once: Gaussian, with shrunk correlations",
  };
}

function heldFactors() {
  const inUse = ({ factors, positions }) => (factors ?? []).filter((_, at) => positions.some((row) => row[at]));
  const booksOf = ({ portfolio, portfolios }) => portfolios?.map((dated) => dated.portfolio) ?? [portfolio];
  const names = uploadsOf("positions", "holdings", "trades").flatMap(
    ({ reply }) => reply.factors ?? booksOf(reply).flatMap(inUse),
  );
  const list = [...new Set(names)]
    .map((name) => (/[",]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name))
    .join(",");
  return uploadsOf("positions", "holdings").length && encodeURIComponent(list).length <= LONGEST_HELD ? list : "";
}

/** The first value that the user gave an option for any file of holdings. */
const ofHoldings = (name) => slots.holdings.uploads.map((upload) => upload.option(name)).find(Boolean);

/** Beside holdings alone, a trade counts instruments. */
function tradesQuery() {
  const ownBook = uploadsOf("positions", "holdings").length > 0;
  const counts = ownBook ? !slots.positions.uploads.length : hasHoldings(draft.inputs) && !hasPositions(draft.inputs);
  return {
    ...Object.fromEntries(SHARED.map((name) => [name, ofHoldings(name)])),
    currency: ofHoldings("currency") ?? slots.holdings.replies.find(({ currency }) => currency)?.currency,
    layout: counts && "holdings",
  };
}

const rowsTarget = (values) =>
  values === "covariance" ? { route: "matrix", query: {} } : { route: "scenarios", query: { values, held } };

function refuse({ status, faults }) {
  clearFaults(byId("fit-field"));
  for (const { message } of faults) markFault(byId("family"), status === 401 ? askForKey() : message);
}

const joins = new Lane("Joining the files", {
  work: joined,
  done(_, book) {
    const { inputs, ...about } = draftOf(book);
    load(inputs, about);
    openTab("answer", true);
  },
  failed: (_, problem) => refuse(problem),
  cancelled() {},
});

function useFiles() {
  clearFaults(byId("fit-field"));
  const parts = ([name, { uploads }]) => [name, uploads.map(({ file, reply }) => ({ ...reply, source: file.name }))];
  joins.submit({ parts: Object.fromEntries(Object.entries(slots).map(parts)), family: byId("family").value });
}

function changed() {
  joins.stop();
  clearFaults(byId("fit-field"));
  if (uploadsOf("positions", "holdings", "trades").every(({ reply }) => reply)) held = heldFactors();
  for (const upload of given()) upload.keepUp();
  const { uploads, replies } = slots.scenarios;
  byId("use-files").disabled = !given().length || given().some(({ reply }) => !reply);
  byId("no-history").hidden = uploads.length > 0 || !given().length;
  byId("family").disabled = uploads.length ? replies.some(({ matrix }) => matrix) : given().length > 0;
  if (familyChosen || !replies.some(({ model }) => model)) return;
  const inOrder = replies.every(({ model, dates, prices }) => (dates || prices) && !model.weights);
  byId("family").value = inOrder ? "history" : "scenarios";
}

/** Read again whatever was refused, as for want of a key. */
export function retryFiles() {
  for (const upload of given()) if (!upload.reply) upload.read();
}

export function setUpFiles() {
  const kinds = {
    holdings: {
      title: "Holdings",
      about: "Shares, futures and options, one a row. They need prices, whose last row is today's market.",
      target: () => ({ route: "holdings", query: { currency: ofHoldings("currency") } }),
      describe: describeHoldings,
    },
    scenarios: {
      title: "Prices or scenarios",
      about: "One row a date or a scenario, and one column a factor. Several files are joined by date.",
      meanings: MEANINGS,
      target: rowsTarget,
      describe: describeRows,
    },
    positions: {
      title: "Positions",
      about:
        "Amounts of money by member and factor. With no holdings or positions, each column of the scenarios is a member.",
      target: () => ({ route: "positions", query: {} }),
      describe: describePositions,
    },
    trades: {
      title: "Trades to try",
      about: "Laid out as holdings or as positions. A column headed Set makes several sets, each tried alone.",
      target: () => ({ route: "trades", query: tradesQuery() }),
      describe: describeTrades,
    },
    stress: {
      title: "Stress scenarios",
      about: "The default fund then covers the worst of them. One row a scenario, and one column a factor.",
      meanings: SIGNS,
      target: rowsTarget,
      describe: describeRows,
    },
  };
  for (const [name, kind] of Object.entries(kinds)) slots[name] = new FileSlot({ ...kind, changed });
  slots.stress.element.id = "stress";
  fill(
    byId("uploads"),
    Object.values(slots).map(({ element }) => element),
  );
  fill(byId("family"), options(families()));
  byId("family").addEventListener("change", () => (familyChosen = true));
  byId("use-files").addEventListener("click", useFiles);
  // How trades are read depends on the book that is loaded.
  byId("files").addEventListener("shown", () => given().forEach((upload) => upload.keepUp()));
  changed();
  // A file that misses its target would otherwise replace the page, and the user's edits with it.
  for (const type of ["dragover", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      if (byId("files").hidden) openTab("files");
    });
  }
}
