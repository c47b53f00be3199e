// What the service has said of the request: its allocation, the CVaR of its book, or why there is none.

import { LONG_SECONDS, solve } from "./jobs.js";
import { Lane } from "./lane.js";
import { sameBook } from "./paths.js";
import { draft } from "./store.js";

// That of the Basel market risk rules.
const DEFAULT_LEVEL = 0.975;
// The comparison needs three digits at most, and simulating more would hold a worker up.
const TAIL_RTOL = 1e-2;

// A total loss this small beside the members' capital is what rounding leaves of zero.
const ROUNDING = 1e-10;

const listeners = [];
export let level = DEFAULT_LEVEL;
let tail = null;

/** `solved` is the newest `{request, reply}`. `state` is "solving", "solved", "failed" or "cancelled". */
export const outcome = { solved: null, state: "solving", problem: null };

export const onOutcome = (listener) => listeners.push(listener);

function publish(change = {}) {
  Object.assign(outcome, change);
  for (const listener of listeners) listener();
}

const confidenceOf = (request) => request.solver?.confidence;

/** `{level, reply, problem}`, and never that of another book than the allocation's. */
export function comparison() {
  const request = outcome.solved?.request;
  const fits = tail && sameBook(tail.request, request) && confidenceOf(tail.request) === confidenceOf(request);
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

const comparisons = new Lane("Finding CVaR", {
  work({ request, level }, options) {
    const book = { type: "linear", portfolio: request.portfolio, model: request.model };
    return solve("tail_risk", { book, level, solver: { rtol: TAIL_RTOL, confidence: confidenceOf(request) } }, options);
  },
  done: (asked, reply) => settle(asked, { reply }),
  failed: (asked, problem) => settle(asked, { problem }),
  cancelled: () => settle(tail, { problem: { message: "It was cancelled." } }),
});

function settle(asked, found) {
  Object.assign(asked, found);
  publish();
}

export function compare(newLevel = level) {
  level = newLevel;
  if (outcome.solved && !(comparison() && !tail.problem)) {
    tail = { request: outcome.solved.request, level };
    comparisons.submit(tail);
  }
  publish();
}

const allocations = new Lane("Allocating", {
  work(request, options) {
    const last = outcome.solved;
    const long = sameBook(last?.request, request) && last?.reply.diagnostics.seconds > LONG_SECONDS;
    return solve("allocation", request, { ...options, long });
  },
  done(request, reply) {
    const state = request === draft.request ? "solved" : "solving";
    Object.assign(outcome, { solved: { request, reply }, state, problem: null });
    if (comparison()) publish();
    else compare();
  },
  failed: (_, problem) => publish({ state: "failed", problem }),
  cancelled: () => publish({ state: "cancelled", problem: null }),
});

export function allocate({ sliding = false, reshaped = false } = {}) {
  if (tail && !sameBook(tail.request, draft.request)) {
    comparisons.stop();
    if (!tail.reply) tail = null;
  }
  allocations.submit(draft.request, sliding);
  publish({ state: "solving", problem: reshaped ? null : outcome.problem });
}
