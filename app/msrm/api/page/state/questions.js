// The three questions that the page asks of one book. The inputs hold the fields of all three requests side by side,
// with those of a backtest's allocation at the top, and each question takes the ones that are its own.

import { get, isObject, listOf, set } from "../common/paths.js";
import { fieldsOf, operation, ruleAt } from "../service/specification.js";

export const KINDS = ["allocation", "backtest", "default_fund"];

export const USUAL_LEVEL = 0.99;
// Cover 2 of a rarer loss than the margins cover.
export const FUND_STARTS = { margin: { level: USUAL_LEVEL }, size: { cover: 2, level: 0.999 } };
// The width of a `data_ci` is then good to about 7%, and a reader waits half as long as for 200.
const RESAMPLES = 100;
// A year of days, as in the Basel rules.
const BACKTEST_WINDOW = 250;
// More sets of trades than this would keep the capital waiting.
const QUICK_SETS = 10;

const keysOf = (rule) => Object.keys(fieldsOf(rule));
const ownKeys = (kind) => keysOf(operation(kind).schema);
const allocationKeys = () => keysOf(ruleAt("backtest", ["allocation"]));
const only = (object, wanted) => Object.fromEntries(Object.entries(object).filter(([key]) => wanted(key)));

/** A field that no request has stays in, for the service to refuse. */
function takes(kind) {
  const [own, known] = [ownKeys(kind), [...KINDS.flatMap(ownKeys), ...allocationKeys()]];
  return (key) => own.includes(key) || !known.includes(key);
}

export const isHistory = (inputs) => inputs.model?.type === "history";

export const backtestLevel = (inputs) => inputs.level ?? inputs.measure?.total?.level ?? USUAL_LEVEL;

export const backtestWindow = ({ model }) => Math.min(BACKTEST_WINDOW, listOf(model?.data).length >> 1);

const withoutSolver = (request, ...fields) =>
  fields.reduce((less, field) => (less.solver?.[field] ? set(less, ["solver", field], undefined) : less), request);

export function requestOf(kind, inputs) {
  if (kind !== "backtest") return only(inputs, takes(kind));
  // The books by date stand in place of today's.
  const request = only(inputs, (key) => takes(kind)(key) && !(key === "portfolio" && inputs.portfolios));
  const parts = allocationKeys();
  const allocation = withoutSolver(
    only(inputs, (key) => parts.includes(key)),
    "resamples",
    "cross_check",
  );
  const windowed = isHistory(inputs) && inputs.model.window == null;
  return {
    ...(windowed ? set(request, ["model", "window"], backtestWindow(inputs)) : request),
    level: backtestLevel(inputs),
    allocation: "allocation" in inputs ? inputs.allocation : allocation,
  };
}

/** A pointer into a request, as one into the inputs. */
export const placeOf = (pointer) => pointer.replace(/^\/allocation(?=\/)/, "");

/** The request as it is solved in turn: without its slow parts, then with each more. The last is the request itself. */
export function stagesOf(request) {
  const unsampled = withoutSolver(request, "resamples");
  const many = listOf(request.what_if).length > QUICK_SETS ? ["what_if"] : [];
  const slow = ["adequacy", "allocation", ...many].filter((key) => request[key]);
  return [...new Set([slow.length ? only(unsampled, (key) => !slow.includes(key)) : unsampled, unsampled, request])];
}

/** The question that a request asks: `preferred`, unless it has fields of another and none that the other lacks. */
export const kindOf = (request, preferred) =>
  [preferred, ...KINDS].find((kind) => Object.keys(request).every(takes(kind))) ?? preferred;

function usualLoss() {
  const { scale, ...loss } = ruleAt("default_fund", ["loss"]).default;
  return loss;
}

/** The inputs with a request of this kind in them. They keep what only other questions use of `earlier` ones. */
export function inputsOf(kind, request, earlier = {}) {
  const loss = usualLoss();
  const others = only({ loss, compare: true, ...FUND_STARTS, ...earlier }, (key) => !takes(kind)(key));
  let inputs = { adequacy: true, ...others, ...(kind === "default_fund" && { loss }), ...request };
  if (kind === "backtest") {
    const { allocation = null, ...rest } = inputs;
    const parts = allocationKeys();
    const flat = isObject(allocation) && Object.keys(allocation).every((key) => parts.includes(key));
    inputs = flat ? { ...only(rest, (key) => !parts.includes(key)), ...allocation } : { ...rest, allocation };
    if (inputs.level === inputs.measure?.total?.level) delete inputs.level;
    const latest = listOf(inputs.portfolios).at(-1)?.portfolio;
    if (latest) inputs.portfolio ??= latest;
  }
  const unstated = get(inputs, ["solver", "resamples"]) === undefined && isObject(inputs.solver ?? {});
  if (unstated && isHistory(inputs)) return set(inputs, ["solver", "resamples"], RESAMPLES);
  return inputs;
}

/** Rows in order of time as a history, filtered to today's volatility. */
export function asHistory({ names, values, data }, dates) {
  const model = { type: "history", names, values, dates, data };
  const { decay } = fieldsOf(ruleAt("allocation", ["model", "volatility"], { model }));
  return { ...only(model, (key) => model[key] != null), volatility: { decay: decay.default } };
}

/** An allocation of this book, sized to the usual confidence. */
export const sized = (book) => ({ ...book, loss: usualLoss(), measure: { total: { level: USUAL_LEVEL } } });
