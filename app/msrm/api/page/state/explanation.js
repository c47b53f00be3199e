// Why the present result differs from the pinned one, for a reader who asks.

import { equal } from "../common/paths.js";
import { solve } from "../service/jobs.js";
import { SideWork } from "../service/side-work.js";
import { outcome, publish } from "./outcome.js";
import { pinned } from "./pin.js";
import { question } from "./store.js";

const explanations = new SideWork(
  "Finding the causes",
  ({ request }, control) => solve("explanation", request, control),
  () => publish(),
);

const withoutTrades = ({ what_if: sets, ...request }) => request;

/**
 * `{reply, problem}`, which are missing while it is sought. It tells `member`'s own trades apart, if one is given. It is
 * started here, unless the present inputs are not yet solved.
 */
export function explanation(member) {
  const [before, after] = [pinned(question), outcome.solved].map(({ request }) => withoutTrades(request));
  const request = { kind: question, before, after, ...(member && { member }) };
  if (equal(explanations.latest?.request, request)) return explanations.latest;
  if (outcome.answered) explanations.start({ request });
  return {};
}

export const dropExplanation = () => explanations.drop();
