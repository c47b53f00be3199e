// The side panel: confidence and horizon first, then what the question needs, and the rest under "Advanced".

import { byId, hint, html, rebuild } from "../common/dom.js";
import { counted } from "../common/format.js";
import { get, isObject, listOf, set } from "../common/paths.js";
import { described, labelled, periodOf } from "../common/words.js";
import { choicesOf, fieldsOf, numberForm, ruleAt, typesOf } from "../service/specification.js";
import { outcome } from "../state/outcome.js";
import { FUND_STARTS, USUAL_LEVEL, asHistory, backtestLevel, backtestWindow, isHistory } from "../state/questions.js";
import { draft, question } from "../state/store.js";
import {
  checkbox,
  field,
  group,
  input,
  inputForAll,
  levelSlider,
  percentInput,
  select,
  slider,
  specified,
} from "./fields.js";

// Where a weight's slider ends, if its bound is further.
const WIDEST_WEIGHT = 5;
const AGGREGATES = {
  net: "Net: gains offset losses",
  gross: "Gross: gains offset nothing",
  largest: "The largest losses",
};

const pair = (...fields) => html("div", { class: "pair" }, fields);
const at = (path) => get(draft.inputs, path);
const rule = (path, kind = "allocation") => ruleAt(kind, path, draft.inputs);
const plain = (path, label, about = "", kind) => specified(path, rule(path, kind), label, about);

/** A choice between forms of a field. `forms` has the label of each, and the function that writes it. */
function formChoice(label, path, formOf, forms) {
  const labels = Object.fromEntries(Object.entries(forms).map(([form, [text]]) => [form, text]));
  return field(label, select(path, labels, { read: formOf, write: (inputs, form) => forms[form][1](inputs) }));
}

/** The figure that is shown, as the first value of an amount that replaces its rule. */
const lastFound = (name) => Number((outcome.solved?.reply[name]?.value ?? 0).toPrecision(3));

// The total of an allocation.

const totalForm = ({ measure }) =>
  isObject(measure?.total) ? "rule" : measure?.total == null ? "threshold" : "amount";

function withTotal(inputs, total) {
  const { threshold, risk_tolerance: tolerance, ...bounds } = isObject(inputs.measure) ? inputs.measure : {};
  return set({ ...inputs, measure: bounds }, ["measure", "total"], total);
}

function withLevel(inputs, level) {
  const hasRule = totalForm(inputs) === "rule";
  if (question === "backtest" && !hasRule) return set(inputs, ["level"], level);
  const shared = set(inputs, ["level"], undefined);
  return hasRule ? set(shared, ["measure", "total", "level"], level) : withTotal(shared, level && { level });
}

function totalGroup() {
  const form = totalForm(draft.inputs);
  const tolerances = { most: 0.5, step: 0.005, stretches: true };
  return group(
    "Total",
    ["measure"],
    formChoice("Set by", ["measure", "total"], totalForm, {
      rule: ["A confidence", (inputs) => withTotal(inputs, { level: USUAL_LEVEL })],
      amount: ["An amount", (inputs) => withTotal(inputs, lastFound("total"))],
      threshold: ["An acceptable expected loss", (inputs) => withTotal(inputs, undefined)],
    }),
    form === "rule" && plain(["measure", "total", "statistic"], "Statistic"),
    form === "amount" && field("Amount", input(["measure", "total"])),
    form === "threshold" && [
      plain(["measure", "threshold"], "Threshold", "The expected loss that is accepted, in units of the scale."),
      slider(
        "Risk tolerance",
        ["measure", "risk_tolerance"],
        tolerances,
        "What is accepted besides, for each unit of capital.",
      ),
    ],
    pair(
      field("Floor", inputForAll(["measure", "lower"], "None")),
      field("Cap", inputForAll(["measure", "upper"], "None")),
    ),
  );
}

function aggregateFields() {
  const path = ["measure", "total", "of"];
  const labels = Object.entries(labelled(choicesOf(rule(path)))).map(([code, text]) => [
    code,
    AGGREGATES[code] ?? text,
  ]);
  return [
    field("Loss to cover", select(path, Object.fromEntries(labels), { fallback: rule(path).default })),
    at(path) === "largest" && plain(["measure", "total", "count"], "How many"),
  ];
}

// The loss.

/** Another loss has other fields, or gives the same ones another meaning. A share starts at a half, and the rest at 1. */
export function withLoss(inputs, type) {
  const { properties, required } = typesOf(rule(["loss"])).get(type);
  const start = (name) => {
    const { maximum, exclusiveMaximum } = numberForm(properties[name]);
    return (maximum ?? exclusiveMaximum) <= 1 ? 0.5 : 1;
  };
  const starts = required.filter((name) => name !== "type").map((name) => [name, start(name)]);
  return set({ ...inputs, loss: { type, ...Object.fromEntries(starts) } }, ["loss", "scale"], inputs.loss?.scale);
}

function weightSlider() {
  const weight = rule(["loss", "alpha"]);
  if (!weight) return null;
  const { maximum } = numberForm(weight);
  const most = Math.min(maximum, WIDEST_WEIGHT);
  const range = { most, step: most / 100, stretches: most < maximum };
  const about = "How much worse it is when members lose together. At 0 each stands alone.";
  return slider(described("alpha", weight)[0], ["loss", "alpha"], range, about);
}

function lossGroup() {
  const { type, alpha, scale, ...others } = fieldsOf(rule(["loss"]), at(["loss"]));
  return group(
    "Loss",
    ["loss"],
    field("Loss function", select(["loss", "type"], labelled(typesOf(rule(["loss"])).keys()), { write: withLoss })),
    Object.entries(others).map(([name, own]) => specified(["loss", name], own, ...described(name, own))),
    scale &&
      plain(
        ["loss", "scale"],
        "Scale",
        "The money that counts as one unit. With a total, only the exponential losses need it.",
      ),
  );
}

// The history.

function horizonField() {
  const period = periodOf(draft.inputs.model);
  const whole = isHistory(draft.inputs)
    ? field(
        `Horizon, ${period === "period" ? "row" : period}s`,
        input(["model", "horizon"], { placeholder: rule(["model", "horizon"]).default }),
      )
    : field("Horizon", html("input", { class: "numeric", disabled: true }), "Only a history has one to choose.");
  whole.classList.add("slider");
  return whole;
}

function historyFields() {
  const filtered = {
    read: ({ model }) => Boolean(model.volatility),
    write: (inputs, on) => set(inputs, ["model", "volatility"], on ? asHistory(inputs.model).volatility : undefined),
  };
  const family = ["model", "family"];
  // Only a Gaussian is shrunk.
  const write = (inputs, code) => set(set(inputs, family, code), ["model", "covariance"], undefined);
  return [
    field("Distribution", select(family, labelled(choicesOf(rule(family))), { fallback: rule(family).default, write })),
    checkbox("Filter to today's volatility", ["model", "volatility"], filtered),
  ];
}

/** A filter whose last field is cleared stays on. */
function filterField(name, label) {
  const path = ["model", "volatility", name];
  const write = ({ model, ...inputs }, value) => ({
    ...inputs,
    model: { ...model, volatility: set(model.volatility, [name], value) },
  });
  return field(label, input(path, { write, placeholder: rule(path).default ?? "The window" }));
}

function windowField() {
  const rows = listOf(at(["model", "data"])).length;
  const placeholder = question === "backtest" ? backtestWindow(draft.inputs) : "All";
  const about =
    question === "backtest"
      ? `The rows behind each forecast. If this is empty, today's capital rests on all ${counted(rows, "row")}.`
      : `Use the last so many of the ${counted(rows, "row")}.`;
  return field("Window", input(["model", "window"], { placeholder }), about);
}

const historyGroup = () =>
  group(
    "History",
    ["model"],
    question !== "backtest" && windowField(),
    at(["model", "volatility"]) && filterField("decay", "Decay"),
    at(["model", "family"]) === "gaussian" && plain(["model", "covariance"], "Covariance"),
    question !== "backtest" &&
      plain(
        ["solver", "resamples"],
        "Resamples",
        "Histories drawn from this one, to see what the data leaves uncertain.",
      ),
  );

/** A period has two ends, so one that is not yet given is that of the history. */
function stressedEnd(label, end) {
  const path = ["model", "stressed"];
  function write(inputs, text) {
    const { dates, stressed } = inputs.model;
    const whole = { start: dates[0], end: dates.at(-1), ...stressed, [end]: text.trim() };
    return set(inputs, path, text.trim() ? whole : undefined);
  }
  const remedy = "Give a date, such as 2024-01-31.";
  return field(
    label,
    input([...path, end], { numeric: false, write, placeholder: "YYYY-MM-DD", "data-remedy": remedy }),
  );
}

function buffersGroup() {
  const filtered = at(["model", "volatility"]) && [
    pair(filterField("floor", "Volatility floor"), filterField("floor_window", "Floor's window")),
    hint("A floor of 1 keeps volatility at or above that of the last so many rows."),
  ];
  const dated = Array.isArray(at(["model", "dates"])) && [
    pair(stressedEnd("Stressed from", "start"), stressedEnd("Stressed until", "end")),
    at(["model", "stressed"])
      ? plain(["model", "stressed", "weight"], "Weight of the stressed rows")
      : hint("These rows stay in every forecast, unscaled."),
  ];
  return (filtered || dated) && group("Steadier capital", ["model", "stressed"], filtered, dated);
}

// The default fund.

const sizeForm = ({ size }) => (!isObject(size) ? "amount" : size.stress ? "stress" : "level");
const marginForm = ({ margin }) => (isObject(margin) ? "rule" : "amounts");

// The stress scenarios that another way of sizing replaced, by the model that they were for.
const shelved = new WeakMap();

function withSize(inputs, basis) {
  const { stress, level, ...rest } = isObject(inputs.size) ? inputs.size : {};
  if (stress && isObject(inputs.model)) shelved.set(inputs.model, stress);
  return { ...inputs, size: isObject(basis) ? { ...rest, ...basis } : basis };
}

function fundFields() {
  const form = sizeForm(draft.inputs);
  const stress = at(["size", "stress"]) ?? shelved.get(draft.inputs.model);
  return [
    formChoice("Size the fund by", ["size"], sizeForm, {
      ...(stress && { stress: ["The worst stress scenario", (inputs) => withSize(inputs, { stress })] }),
      level: ["A confidence, under the model", (inputs) => withSize(inputs, { level: FUND_STARTS.size.level })],
      amount: ["An amount", (inputs) => withSize(inputs, lastFound("size"))],
    }),
    form === "amount" && field("Amount", input(["size"])),
    form === "level" &&
      field("Confidence of the fund, %", percentInput(["size", "level"], rule(["size", "level"], question))),
    form !== "amount" &&
      pair(
        plain(["size", "cover"], "Groups covered", "", question),
        field("Buffer, %", percentInput(["size", "buffer"], rule(["size", "buffer"], question), { placeholder: "0" })),
      ),
    pair(
      field("Floor", inputForAll(["floor"], "None")),
      field("Round up to", input(["round_to"], { placeholder: "None" })),
    ),
    field(
      "Level of the split, %",
      percentInput(["split_level"], rule(["split_level"], question), { placeholder: "Automatic" }),
      "For the split alone, losses are stretched until the fund just covers them this often.",
    ),
  ];
}

function marginGroup() {
  const found = () => outcome.solved?.reply.members.map(({ margin }) => Math.max(0, margin.value)) ?? 0;
  return group(
    "Margins",
    ["margin"],
    formChoice("Set by", ["margin"], marginForm, {
      rule: ["A confidence", (inputs) => ({ ...inputs, margin: FUND_STARTS.margin })],
      amounts: ["Amounts", (inputs) => ({ ...inputs, margin: found() })],
    }),
    marginForm(draft.inputs) === "rule"
      ? plain(["margin", "statistic"], "Statistic", "", question)
      : hint("Each member's is under Members and model."),
  );
}

// The panel.

function confidenceSlider() {
  if (question === "default_fund") {
    const path = ["margin", "level"];
    return levelSlider(path, rule(path, question), {}, "How often a member's margin covers its own loss.");
  }
  const path = ["measure", "total", "level"];
  if (question === "backtest")
    return levelSlider(
      ["level"],
      rule(path),
      { read: backtestLevel, write: withLevel },
      "How often the forecast should hold.",
    );
  return levelSlider(path, rule(path), { write: withLevel }, "How often the total covers the loss.");
}

const backtestFields = () => [
  windowField(),
  checkbox("Test the capital too", ["allocation"], {
    read: (inputs) => inputs.allocation !== null,
    write: (inputs, on) => set(inputs, ["allocation"], on ? undefined : null),
  }),
  at(["allocation"]) !== null && checkbox("Compare other splits", ["compare"]),
];

const solverGroup = () =>
  group(
    "Solver",
    ["solver"],
    plain(["solver", "method"], "Method"),
    pair(plain(["solver", "rtol"], "Relative error"), plain(["solver", "confidence"], "Level of intervals")),
    question === "backtest"
      ? plain(["refit_every"], "Refit every", "In between, the last forecast stands.", question)
      : checkbox("Check by a second method", ["solver", "cross_check"]),
  );

let builtFor = "";

/** The first controls stay unless `reshaped`, so that a slider is not taken from under the hand. */
export function buildParameters(reshaped) {
  const { inputs } = draft;
  const forms = [totalForm, sizeForm, marginForm].map((formOf) => formOf(inputs));
  const shape = JSON.stringify([forms, !inputs.model?.volatility, !inputs.model?.stressed, inputs.allocation === null]);
  if (reshaped) rebuild(byId("first"), confidenceSlider(), horizonField());
  else if (shape === builtFor) return;
  builtFor = shape;
  const [fund, history] = [question === "default_fund", isHistory(inputs)];
  rebuild(
    byId("usual"),
    fund ? fundFields() : totalForm(inputs) === "rule" && aggregateFields(),
    history && [historyFields(), question === "backtest" && backtestFields()],
    weightSlider(),
    history && question === "backtest" && buffersGroup(),
  );
  // Until now the panel was empty, and a click on this would be lost as it moved down from under the hand.
  byId("more").hidden = false;
  rebuild(
    byId("parameters"),
    fund ? marginGroup() : totalGroup(),
    lossGroup(),
    history && [historyGroup(), question !== "backtest" && buffersGroup()],
    solverGroup(),
  );
}
