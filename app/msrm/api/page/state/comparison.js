// The CVaR of the allocation's book, for a reader who asks to compare the two.

import { sameBook } from "../common/paths.js";
import { solve } from "../service/jobs.js";
import { SideWork } from "../service/side-work.js";
import { outcome, publish } from "./outcome.js";

// The comparison needs three digits at most, and simulating more would hold a worker up.
const TAIL_RTOL = 1e-2;
// A total loss this small beside the members' capital is what rounding leaves of zero.
const ROUNDING = 1e-10;

let level = null;
const tails = new SideWork("Finding CVaR", findTail, () => publish());

const confidenceOf = (request) => request.solver?.confidence;
const allocated = () => (outcome.solved?.kind === "allocation" ? outcome.solved.request : null);

/** `{level, reply, problem}`, and never that of another book than the allocation's. Null if none is asked for. */
export function comparison() {
  const [request, tail] = [allocated(), tails.latest];
  const fits = request && sameBook(tail?.request, request) && confidenceOf(tail.request) === confidenceOf(request);
  return fits && tail.level === level ? tail : null;
}

/** Whether the members' losses cancel in every outcome, as a clearing house's do. */
export function isMatched() {
  const reply = comparison()?.reply;
  if (!reply || reply.diagnostics.standard_deviation === null) return false;
  const { value, ci } = reply.cvar;
  const deviation = reply.diagnostics.standard_deviation;
  if (deviation === 0 && ci && ci[0] <= 0 && ci[1] >= 0) return true;
  // Capital that is at a bound, or not determined, says nothing of the size of the losses.
  const telling = outcome.solved.reply.allocations.filter((member) => member.ci && !member.at_bound);
  return Math.abs(value) + deviation < ROUNDING * telling.reduce((sum, member) => sum + Math.abs(member.value), 0);
}

function findTail({ request, level }, options) {
  const book = { type: "linear", portfolio: request.portfolio, model: request.model };
  return solve("tail_risk", { book, level, solver: { rtol: TAIL_RTOL, confidence: confidenceOf(request) } }, options);
}

/** Starts the comparison if the allocation that is shown has none. */
export function keepComparing() {
  if (!level || !allocated() || comparison()) return;
  tails.start({ request: allocated(), level });
}

/** With null, there is no comparison. */
export function compareAt(newLevel) {
  tails.drop();
  level = newLevel;
  publish();
}
