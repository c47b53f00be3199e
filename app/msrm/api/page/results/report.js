// What only the printed page has: a title, the assumptions, the inputs and the version.

import { byId, fill, html } from "../common/dom.js";
import { counted, significant } from "../common/format.js";
import { periodOf, worded } from "../common/words.js";
import { memberNames } from "../state/members.js";
import { outcome } from "../state/outcome.js";
import { question, titleOf } from "../state/store.js";
import { VIEWS } from "./results.js";
import { settingsOf, written } from "./settings.js";

// More would not fit across a page, or would bury the report. The workbook has them all.
const [MOST_FACTORS, MOST_ROWS] = [10, 200];

function modelAssumption({ request: { model }, reply: { history, diagnostics } }) {
  if (model.type !== "history") return `Model: ${worded(model.type)}.`;
  // A backtest has no one history, and says the same in its diagnostics.
  const { rows, window, first_date: first, last_date: last, filtered, family, horizon } = history ?? diagnostics;
  const basis = history
    ? `The model rests on ${counted(rows, "row")}${first ? ` from ${first} to ${last}` : ""}`
    : `Each forecast rests on the ${counted(window, "row")} before it`;
  const rescaled = filtered ? "rescaled to the latest volatility" : "not rescaled";
  return `${basis}, ${rescaled}. Distribution: ${worded(family)}. Horizon: ${counted(horizon, periodOf(model))}.`;
}

function assumptions(solved) {
  const { sent: request, reply } = solved;
  const loss = request.loss ?? request.allocation?.loss;
  return [
    "A loss is positive and a gain negative. Amounts are in the money of the inputs.",
    modelAssumption(solved),
    request.portfolio?.positions && "The positions stay as they are, and their losses are linear in the factors.",
    request.portfolio?.holdings && "The holdings stay as they are, and are revalued in full. The workbook lists them.",
    loss && `The split is the one of least expected loss. Loss function: ${worded(loss.type)}.`,
    `Solved by msrm ${reply.diagnostics.version}. The tolerance was ${reply.diagnostics.converged ? "met" : "not met"}.`,
  ];
}

function matrix(title, rows, rowNames, factors) {
  if (!rows) return null;
  const heading = html("h3", {}, title);
  if (rows.length > MOST_ROWS || rows[0].length > MOST_FACTORS)
    return [heading, html("p", {}, "They are too many to print. The workbook has them.")];
  const top = rows[0].map((_, index) => html("th", { scope: "col" }, factors?.[index] ?? `Factor ${index + 1}`));
  const line = (row, index) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, rowNames?.[index] ?? String(index + 1)),
      row.map((value) => html("td", {}, significant(value, 10))),
    );
  return [
    heading,
    html("table", {}, html("thead", {}, html("tr", {}, html("td"), top)), html("tbody", {}, rows.map(line))),
  ];
}

function matrices(request) {
  const { portfolio, model, size } = request;
  return [
    matrix(
      "Stress scenarios",
      size?.stress?.data,
      size?.stress?.labels,
      size?.stress?.names ?? model.names ?? portfolio?.factors,
    ),
    matrix("Positions", portfolio?.positions, memberNames(request), portfolio?.factors ?? model.names),
  ];
}

function writeReport() {
  const { solved } = outcome;
  byId("about-method").open = true;
  const about =
    solved &&
    `${titleOf(solved.draft)} · ${new Date().toISOString().slice(0, 16).replace("T", " ")} UTC · msrm ${solved.reply.diagnostics.version}`;
  fill(byId("report-head"), html("h2", {}, VIEWS[question].title), html("p", {}, about));
  const setting = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, written(value)));
  fill(
    byId("report-end"),
    solved && [
      !byId("warnings").hasChildNodes() && [html("h3", {}, "Warnings"), html("p", {}, "None.")],
      html("h3", {}, "Assumptions"),
      html(
        "ul",
        {},
        assumptions(solved).map((text) => text && html("li", {}, text)),
      ),
      html("h3", {}, "Inputs, defaults included"),
      html("dl", {}, [...settingsOf(solved.kind, solved.sent)].map(setting)),
      matrices(solved.request),
    ],
  );
}

export function setUpReport() {
  addEventListener("beforeprint", writeReport);
  byId("print").addEventListener("click", () => print());
}
