// What the service has said of the inputs. The quick part of a request is solved at once, and its slower stages
// when the inputs rest.

import { equal, sameBook } from "../common/paths.js";
import { LONG_SECONDS, solve } from "../service/jobs.js";
import { Lane } from "../service/lane.js";
import { isHistory, requestOf, stagesOf } from "./questions.js";
import { draft, question } from "./store.js";

// A hand that moves a slider pauses for less.
const REST_MILLISECONDS = 400;

const listeners = [];
const outcomes = new Map();
let resting;

/**
 * That of the present question. `solved` is the newest `{kind, draft, request, sent, reply}`, where `sent` is the stage
 * of the request that the reply answers. `state` is "solving", "completing", "solved", "failed", "cancelled" or "unasked".
 * `answered` says that `solved` is of the present inputs.
 */
export let outcome = { solved: null, state: "solving", problem: null, answered: false };

export const onOutcome = (listener) => listeners.push(listener);

export function publish(change = {}) {
  Object.assign(outcome, change);
  for (const listener of listeners) listener();
}

export const isWhole = (solved) => Boolean(solved) && solved.sent === solved.request;

// The book that each stage of each kind last took long on. It then goes straight to a job.
const longBooks = new Map();

const steps = {
  async work({ kind, draft: { inputs }, stages, stage }, options) {
    const key = `${kind} ${stage}`;
    const reply = await solve(kind, stages[stage], {
      ...options,
      long: Boolean(longBooks.get(key)) && sameBook(longBooks.get(key), inputs),
    });
    longBooks.set(key, reply.diagnostics.seconds > LONG_SECONDS && inputs);
    return reply;
  },
  done(asked, reply) {
    const { stages, stage, sliding } = asked;
    const answered = asked.draft === draft;
    const state = !answered ? "solving" : stage + 1 < stages.length ? "completing" : "solved";
    const next = () => slow.submit({ ...asked, stage: stage + 1, sliding: false });
    if (state === "completing") resting = setTimeout(next, sliding ? REST_MILLISECONDS : 0);
    publish({ solved: { ...asked, sent: stages[stage], reply }, state, answered, problem: null });
  },
  failed: (_, problem) => publish({ state: "failed", problem }),
  cancelled: () => publish({ state: "cancelled", problem: null }),
};
const [quick, slow] = [new Lane("Solving", steps), new Lane("Adding the slower figures", steps)];

export function answer({ sliding = false, reshaped = false } = {}) {
  clearTimeout(resting);
  slow.stop();
  if (!outcomes.has(question)) outcomes.set(question, { solved: null, problem: null });
  outcome = outcomes.get(question);
  const request = requestOf(question, draft.inputs);
  if (question === "backtest" && !isHistory(draft.inputs)) {
    quick.stop();
    publish({ solved: null, state: "unasked", answered: false, problem: null });
  } else if (isWhole(outcome.solved) && equal(outcome.solved.request, request)) {
    quick.stop();
    publish({ solved: { ...outcome.solved, draft }, state: "solved", answered: true, problem: null });
  } else {
    quick.submit({ kind: question, draft, request, stages: stagesOf(request), stage: 0, sliding }, sliding);
    publish({ state: "solving", answered: false, problem: reshaped ? null : outcome.problem });
  }
}
