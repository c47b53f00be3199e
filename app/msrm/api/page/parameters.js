// The sliders, and the forms for the loss, the limits and the solver.

import { byId, html, rebuild } from "./dom.js";
import { checkbox, field, group, input, inputForAll, select, slider } from "./fields.js";
import { parseNumber } from "./format.js";
import { compare, level } from "./outcome.js";
import { draft } from "./store.js";
import { LOSSES, METHODS } from "./vocabulary.js";

const LEVELS = { 0.9: "90%", 0.95: "95%", 0.975: "97.5%", 0.99: "99%", 0.995: "99.5%", 0.999: "99.9%" };

const pair = (...fields) => html("div", { class: "pair" }, fields);

function sliders(type) {
  // Only the exponential loss stays convex with a weight above 1.
  const weights = type === "exponential" ? { most: 5, step: 0.05, stretches: true } : { most: 1, step: 0.01 };
  const tolerances = { most: 0.5, step: 0.005, stretches: true };
  return [
    type !== "weighted_exponential" &&
      slider(
        "Systemic weight",
        ["loss", "alpha"],
        weights,
        "How much worse it is when members lose together. At 0 each stands alone.",
      ),
    slider(
      "Risk tolerance",
      ["measure", "risk_tolerance"],
      tolerances,
      "The expected loss that is accepted for each unit of capital.",
    ),
  ];
}

function lossFields(type) {
  switch (type) {
    case "exponential":
      return field("Risk aversion", input(["loss", "beta"]));
    case "piecewise_linear":
      return pair(
        field("Surplus credit", inputForAll(["loss", "beta"])),
        field("For the total", input(["loss", "beta_total"], { placeholder: "Their mean" })),
      );
    case "weighted_exponential":
      return pair(
        field("Risk aversion", inputForAll(["loss", "rates"])),
        field(
          "Power",
          select(["loss", "power"], { 1: "1, separate", 2: "2, coupled" }, { fallback: 1, parse: parseNumber }),
        ),
      );
  }
}

// Another loss has other fields, or gives the same ones another meaning.
const withLoss = (request, type) => ({ ...request, loss: { type, ...LOSSES[type].start, scale: request.loss?.scale } });

const levelChoice = () =>
  html(
    "select",
    { "data-key": "level", onchange: ({ target }) => compare(Number(target.value)) },
    Object.entries(LEVELS).map(([value, text]) => html("option", { value, selected: Number(value) === level }, text)),
  );

export function buildParameters() {
  const type = draft.request.loss?.type;
  const losses = Object.fromEntries(Object.entries(LOSSES).map(([code, { name }]) => [code, name]));
  rebuild(byId("sliders"), sliders(type));
  rebuild(
    byId("parameters"),
    group(
      "Loss",
      ["loss"],
      field("Loss function", select(["loss", "type"], losses, { write: withLoss, reshaped: true })),
      lossFields(type),
      field(
        "Scale",
        input(["loss", "scale"], { placeholder: "1" }),
        "The amount of money that counts as one unit of loss.",
      ),
    ),
    group(
      "Limits",
      ["measure"],
      pair(
        field("Floor", inputForAll(["measure", "lower"], "None")),
        field("Cap", inputForAll(["measure", "upper"], "None")),
      ),
      pair(
        field("Threshold", input(["measure", "threshold"], { placeholder: "0" })),
        field("CVaR level", levelChoice()),
      ),
    ),
    group(
      "Solver",
      ["solver"],
      field("Method", select(["solver", "method"], METHODS, { fallback: "auto" })),
      pair(
        field("Relative error", input(["solver", "rtol"], { placeholder: "Default" })),
        field("Confidence", input(["solver", "confidence"], { placeholder: "0.95" })),
      ),
      checkbox("Check by a second method", ["solver", "cross_check"]),
    ),
  );
}
