// Whether the forecasts, and the capital, would have held.

import { button, hint, html, svg } from "../common/dom.js";
import { counted, duration, pValue, percent, rough, share, significant } from "../common/format.js";
import { equal } from "../common/paths.js";
import { openTab } from "../common/tabs.js";
import { periodOf, titled, worded } from "../common/words.js";
import { FILES, openExample } from "../inputs/examples.js";
import { asHistory, inputsOf, requestOf } from "../state/questions.js";
import { draft, edit } from "../state/store.js";
import { costOfBuffers, rivalSplits } from "./backtest-tables.js";
import { awaited, figure, minor, overHorizon } from "./figures.js";
import { fillTable } from "./table.js";
import { sparkline, timeChart } from "./time-chart.js";

const ZONES = "Green is acceptable, yellow calls for a look, and red rejects the model.";

const expected = (count) => significant(Number(count.toFixed(1)), 6);
const labelsOf = ({ dates, rows }) => dates ?? rows.map((row) => `Row ${row + 1}`);

/** What the days of a backtest are called. With a horizon, each spans several rows. */
const dayOf = ({ model }) => ((model.horizon ?? 1) > 1 ? "period" : periodOf(model));

/** Where the positions cancel, as a clearing house's do, the summed loss is 0 and its tests say nothing. */
const isRiskless = ({ warnings }) => warnings.some(({ code }) => code === "riskless_book");

function memberFigures({ request, reply: { members, allocation, diagnostics, days } }, waiting) {
  const among = (test) => members.filter(test).length;
  const inZone = (zone) => among((member) => member.zone === zone);
  return [
    figure(
      "held",
      `Members whose ${percent(diagnostics.level)} VaR passes`,
      `${among(({ findings }) => !findings.length)} of ${members.length}`,
      "",
      "Even under a right model, chance fails a few.",
    ),
    figure(
      "zone",
      "Members in Basel's red zone",
      String(inZone("red")),
      `${inZone("yellow")} yellow, ${inZone("green")} green`,
      ZONES,
    ),
    figure(
      "breaches",
      "Gross loss above the total capital",
      allocation ? `${allocation.gross_breaches} in ${counted(days, dayOf(request))}` : awaited(waiting),
      "",
      "In the gross loss, gains offset nothing.",
    ),
  ];
}

function shortfallFigure({ statistic, p_value: p, too_low: tooLow }, level) {
  const meaning = `The losses put it at ${(1 - statistic).toFixed(2)} times the forecast.`;
  return figure(
    "shortfall",
    `The ${percent(level)} CVaR`,
    tooLow ? "Too low" : "Passes",
    `p ${pValue(p)}`,
    meaning,
    tooLow ? "bad" : "good",
  );
}

function figures({ request, reply }) {
  const { net, diagnostics: about, series } = reply;
  const [day, labels] = [dayOf(request), labelsOf(series)];
  const tested = series.var.filter((value) => value !== null).length;
  const [first, ...others] = net.findings.map(titled);
  // As in the verdict, this alone is no failure. It is what a floor or a stressed period is for.
  const cautious = equal(net.findings, ["too_few_breaches"]);
  return [
    figure(
      "held",
      `The ${percent(about.level)} VaR${overHorizon(request)}`,
      cautious ? "Too cautious" : (first ?? "Passes"),
      cautious ? first : others.join(", "),
      ["Tested from ", html("time", {}, labels[0]), " to ", html("time", {}, labels.at(-1)), "."],
      !cautious && (first ? "bad" : "good"),
    ),
    figure(
      "breaches",
      "Breaches",
      `${net.breaches} in ${counted(tested, day)}`,
      `${expected(net.expected)} expected`,
      "A breach is a summed loss above its forecast.",
    ),
    figure(
      "zone",
      "Basel zone",
      titled(net.zone),
      `${net.worst_250_days} in the worst ${counted(Math.min(250, tested), day)}`,
      net.zone === "yellow" && !first
        ? `Yellow alone fails nothing. The zone judges the worst ${day}s only, and the tests all ${significant(tested, 12)}.`
        : ZONES,
      `zone ${net.zone}`,
    ),
    net.shortfall && shortfallFigure(net.shortfall, about.level),
  ];
}

/** `lines` are `{name, label, values}`. */
function chart(name, labels, losses, lines, breached) {
  const describe = (day) => {
    const forecasts = lines.map(
      ({ label, values }) => `${label} ${values[day] === null ? "none" : rough(values[day])}`,
    );
    return `${labels[day]}: loss ${rough(losses[day])}, ${forecasts.join(", ")}.${breached[day] ? " A breach." : ""}`;
  };
  const key = (picture, label) => html("li", {}, svg("svg", { "aria-hidden": "true" }, picture), label);
  return [
    html(
      "ul",
      { class: "legend" },
      key(svg("path", { class: "losses", d: "M4 10v5M8 10V3M12 10v3M16 10V6" }), "Loss, or a gain below zero"),
      lines.toReversed().map(({ name, label }) => key(svg("path", { class: name, d: "M1 10H19" }), label)),
      key(svg("circle", { class: "breach", cx: 10, cy: 10, r: 4.5 }), "Breach"),
    ),
    timeChart({ name, labels, losses, lines, breached, describe }),
  ];
}

/** A total that is held against another loss than the sum has a chart of its own. */
function charts({ reply: { series, diagnostics, allocation } }, riskless) {
  const labels = labelsOf(series);
  const { of = "net", count } = allocation?.total ?? {};
  const capital = { name: "capital", label: "Total capital", values: series.total };
  const differs = (total, day) => Math.abs(total - series.var[day]) > 1e-3 * Math.abs(total);
  const lines = [
    { name: "cvar", label: "CVaR", values: series.cvar },
    { name: "var", label: `VaR ${percent(diagnostics.level)}`, values: series.var },
    ...(of === "net" && series.total?.some(differs) ? [capital] : []),
  ];
  const largest = count === 1 ? "largest member's loss" : `sum of the ${count} largest losses`;
  return [
    !riskless && chart("Day", labels, series.loss, lines, series.breached),
    of !== "net" && [
      html("h3", {}, `The total capital against the ${of === "gross" ? "gross loss" : largest}`),
      chart(
        "Day of the total",
        labels,
        series.total_loss.map((loss) => loss ?? 0),
        [capital],
        series.total_breached,
      ),
    ],
  ];
}

function members({ request, reply }, waiting) {
  const { series, allocation } = reply;
  const capitalOf = (index) => series.allocations?.map((day) => day?.[index] ?? null);
  const rows = reply.members.map((record, index) => ({
    name: record.name,
    record,
    held: allocation?.members[index],
    capital: capitalOf(index),
  }));
  const all = { record: reply.net, held: allocation?.total, capital: series.total };
  const last = ({ capital }) => capital?.findLast((value) => value !== null) ?? 0;
  const column = (name, heading, cell) => ({ name, heading, cell, total: cell(all) });
  const slow = (cell) => (row) => (row.held ? cell(row) : awaited(waiting));
  const count = ({ breaches, expected: mean }) => ({ text: String(breaches), aside: `vs ${expected(mean)}` });
  const test =
    (read, ...findings) =>
    ({ record }) => ({
      text: read(record) == null ? "–" : pValue(read(record)),
      manner: findings.some((one) => record.findings.includes(one)) && "bad",
    });
  const rise = ({
    held: {
      largest_rises: [rise],
    },
  }) => (rise ? { text: rough(rise.amount), title: rise.relative && `At most ${share(rise.relative, 0)}` } : "–");
  const columns = [
    ...(request.allocation
      ? [
          column(
            "value",
            "Latest capital",
            slow((row) => rough(last(row))),
          ),
          column("rise", `Largest 1-${dayOf(request)} rise`, slow(rise)),
          column(
            "held",
            "Capital exceeded",
            slow(({ held }) => count(held)),
          ),
        ]
      : []),
    column("breaches", "Own VaR breached", ({ record }) => count(record)),
    column("basel", "Its Basel zone", ({ record }) => ({
      text: titled(record.zone),
      manner: `zone ${record.zone}`,
      title: `${record.worst_250_days} in the worst 250`,
    })),
    column(
      "count",
      "p of the count",
      test((record) => record.binomial_p_value, "too_many_breaches", "too_few_breaches"),
    ),
    column(
      "independence",
      "p of clusters",
      test((record) => record.independence.p_value, "clustered_breaches"),
    ),
  ];
  const plot = ({ capital }) => capital && sparkline(capital);
  const table = html("table", { class: "members", id: "records", "aria-label": "Each member's record" });
  const plotHead = request.allocation && "Capital over time";
  fillTable(table, {
    rows: rows.toSorted((one, other) => last(other) - last(one)),
    columns,
    plot,
    plotHead,
    totalName: "Sum",
    totalPlot: plot(all),
  });
  return table;
}

/** What to do about a model that has no past to test. */
export function withoutHistory() {
  const { model } = draft.inputs;
  const convert = () => {
    const request = { ...requestOf("allocation", draft.inputs), model: asHistory(model) };
    edit(inputsOf("allocation", request, draft.inputs), { reshaped: true });
  };
  return [
    html("p", {}, `A backtest needs a history: rows in order of time. This model is: ${worded(model?.type)}.`),
    html(
      "div",
      { class: "row" },
      model?.type === "scenarios" && !model.weights && button("Take its rows as a history, oldest first", convert),
      button("Bring a file of prices", () => openTab("files", true)),
      button("Open the example files", () => openExample(FILES)),
    ),
  ];
}

export const backtestView = {
  title: "Backtest",

  content(solved, waiting) {
    const { verdict, diagnostics: about, failures, allocation } = solved.reply;
    const riskless = isRiskless(solved.reply);
    const filtered = about.filtered ? "Filtered to each day's volatility" : "Not filtered";
    return {
      figures: riskless ? memberFigures(solved, waiting) : figures(solved),
      above: [
        !riskless && html("p", { id: "verdict" }, verdict),
        failures.map(({ stage, message, days }) =>
          hint(`The ${stage} failed ${counted(days.length, "time")}: ${message}`),
        ),
        charts(solved, riskless),
        costOfBuffers(dayOf(solved.request)),
        allocation?.splits?.length > 0 && rivalSplits(allocation.splits, dayOf(solved.request)),
        html("h3", {}, "Member by member"),
        members(solved, waiting),
      ],
      minor: [
        allocation &&
          !riskless &&
          minor(
            "gross",
            "Gross breaches",
            String(allocation.gross_breaches),
            "How often the total capital was exceeded if gains offset nothing.",
          ),
        about.portfolios > 1 &&
          minor("books", "Books", String(about.portfolios), "Each day is tested on the one that was held then."),
        minor("family", "Distribution", worded(about.family), `${filtered}.`),
        minor(
          "window",
          "Window",
          counted(about.window, "row"),
          "Each forecast rests on these alone, and on nothing later.",
        ),
        minor(
          "method",
          "Refitted",
          about.refit_every === 1 ? "Every time" : `Once in ${about.refit_every}`,
          `It took ${duration(about.seconds)}.`,
        ),
      ],
      footnote:
        "“7 vs 5” is 7 breaches where 5 were expected. A p below 0.05 speaks against the model: one test is of the count of breaches, and the other of their clusters. Each small chart has its own scale, from zero.",
      spoken: riskless ? "The backtest is ready." : verdict,
    };
  },

  csv({ reply: { series, members: records } }) {
    const capital = series.total ? ["total", ...records.map(({ name }) => name)] : [];
    const line = (row, day) => [
      ...[
        series.dates?.[day] ?? row,
        series.loss[day],
        series.var[day],
        series.cvar[day],
        Number(series.breached[day]),
      ],
      ...(series.total ? [series.total[day], ...(series.allocations[day] ?? records.map(() => null))] : []),
    ];
    return [[series.dates ? "date" : "row", "loss", "var", "cvar", "breached", ...capital], ...series.rows.map(line)];
  },
};
