// A first `loss.scale` for an imported book. Only its power of ten matters, so rough deviations do.

import { exponentOf } from "./format.js";
import { listOf } from "./paths.js";

const SCENARIOS_USED = 500;
// The quadratic loss accepts one unit for nothing. With a unit near the size of the losses, the total would be negative.
const QUADRATIC_UNITS = 20;

const folded = (name) => String(name).trim().replace(/\s+/g, " ").toLowerCase();
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Each member's holdings as `[column of the model, quantity]`. */
function holdings(portfolio, model, size) {
  if (!portfolio) return Array.from({ length: size }, (_, column) => [[column, 1]]);
  const places = new Map(listOf(model.names).map((name, column) => [folded(name), column]));
  const columns = portfolio.factors && model.names && portfolio.factors.map((name) => places.get(folded(name)));
  return portfolio.positions.map((row) =>
    row.map((quantity, index) => [columns ? columns[index] : index, quantity]).filter(([, quantity]) => quantity),
  );
}

function deviations(portfolio, model) {
  if (Array.isArray(model?.covariance)) {
    const variance = (held) => sum(held.map(([i, a]) => a * sum(held.map(([j, b]) => b * model.covariance[i]?.[j]))));
    return holdings(portfolio, model, model.covariance.length).map((held) => Math.sqrt(Math.max(0, variance(held))));
  }
  if (!Array.isArray(model?.data?.[0])) return [];
  const stride = Math.ceil(model.data.length / SCENARIOS_USED);
  const rows = model.data.filter((_, index) => index % stride === 0);
  return holdings(portfolio, model, rows[0].length).map((held) => {
    const losses = rows.map((row) => sum(held.map(([column, quantity]) => quantity * row?.[column])));
    const mean = sum(losses) / rows.length;
    return Math.sqrt(sum(losses.map((loss) => (loss - mean) ** 2)) / rows.length);
  });
}

/** Null where the book's size is unknown, or the loss is free of units. */
export function proposedScale(portfolio, model, loss) {
  const factor = { qpc: 1 / QUADRATIC_UNITS, exponential: loss.beta, weighted_exponential: loss.rates }[loss.type];
  const size = factor * sum(deviations(portfolio, model));
  return size > 0 && Number.isFinite(size) ? Number(`1e${exponentOf(size)}`) : null;
}
