// The backtest again without its floor and its stressed period, to show what each of them costs.

import { equal, get, set } from "../common/paths.js";
import { LONG_SECONDS, solve } from "../service/jobs.js";
import { SideWork } from "../service/side-work.js";
import { isWhole, outcome, publish } from "./outcome.js";

// The fields of a history that make each buffer.
const FIELDS = {
  floor: [
    ["volatility", "floor"],
    ["volatility", "floor_window"],
  ],
  stressed: [["stressed"]],
};

const buffersOf = ({ model }) =>
  Object.keys(FIELDS).filter((name) => FIELDS[name].some((path) => get(model, path) != null));

/** The request with only these of its buffers. */
function keeping(request, kept) {
  const dropped = Object.keys(FIELDS).filter((name) => !kept.includes(name));
  const model = dropped
    .flatMap((name) => FIELDS[name])
    .reduce((less, path) => set(less, path, undefined), request.model);
  // An empty `volatility` still filters.
  const filter = request.model.volatility && { volatility: model.volatility ?? {} };
  return { ...request, model: { ...model, ...filter }, allocation: { ...request.allocation, compare: false } };
}

function wanted() {
  const { solved } = outcome;
  return solved?.kind === "backtest" && solved.request.allocation && buffersOf(solved.request).length > 0 && solved;
}

async function rerun({ request, own }, control) {
  const all = buffersOf(request);
  const options = { ...control, long: own.diagnostics.seconds > LONG_SECONDS };
  const runs = [];
  for (const kept of [[], ...(all.length > 1 ? all.map((name) => [name]) : [])])
    runs.push({ kept, allocation: (await solve("backtest", keeping(request, kept), options)).allocation });
  return [...runs, { kept: all, allocation: own.allocation }];
}

const reruns = new SideWork("Backtesting without the floor or the stressed period", rerun, () => publish());

/**
 * `{reply, problem}` for the backtest that is shown, or null if it has no buffer. Both are missing until the runs are done.
 * The reply lists `{kept, allocation}`, from the run that keeps no buffer to the backtest itself.
 */
export const bufferCosts = () =>
  !wanted() ? null : equal(reruns.latest?.request, wanted().request) ? reruns.latest : {};

/** Starts the runs once a backtest is whole, and drops those that are overtaken. */
export function keepCosting() {
  const solved = outcome.answered && wanted();
  if (!solved && !reruns.latest?.reply) reruns.drop();
  if (isWhole(solved) && !equal(reruns.latest?.request, solved.request))
    reruns.start({ request: solved.request, own: solved.reply });
}
