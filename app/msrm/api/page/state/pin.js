// The two ends of a comparison: from the pinned result, or else the present one, to the present one with any trades.

import { listOf, set } from "../common/paths.js";
import { solve } from "../service/jobs.js";
import { SideWork } from "../service/side-work.js";
import { publish } from "./outcome.js";
import { stagesOf } from "./questions.js";

const TYPED = "Your trades";

const pins = new Map();
let chosen = null;

/** The pinned `{request, reply}` of a kind of request, if any. A saved one has its file's name as `title`. */
export const pinned = (kind) => pins.get(kind);

/** The solve of a saved request that is to be pinned. */
export const saved = new SideWork(
  "Solving the saved request",
  ({ kind, request }, control) => solve(kind, stagesOf(request)[0], control),
  (found) => (found.reply ? pin(found.kind, found) : publish()),
);

export function pin(kind, solved) {
  saved.drop();
  pins.set(kind, solved);
  publish();
}

/** The index of the set of trades that is shown, among those of a request or a reply. */
export const triedIndex = (sets) =>
  Math.max(
    0,
    listOf(sets).findIndex((one) => one?.name === chosen),
  );

/** The answer to the set of trades that is shown, if there is one. */
export const tried = ({ reply }) => reply.what_if?.[triedIndex(reply.what_if)];

export const chosenSet = () => chosen;

export const chooseSet = (name) => (chosen = name);

/** The inputs with one more trade in the user's own set, which is then the one that is shown. */
export function withTrade(inputs, trade) {
  const sets = listOf(inputs.what_if);
  const own = sets.find((one) => one?.name === TYPED);
  chooseSet(TYPED);
  const grown = { name: TYPED, trades: [...listOf(own?.trades), trade] };
  return { ...inputs, what_if: own ? sets.with(sets.indexOf(own), grown) : [grown, ...sets] };
}

/** A set goes with its last trade. */
export function withoutTrade(inputs, index, place) {
  const trades = inputs.what_if[index].trades.toSpliced(place, 1);
  if (trades.length) return set(inputs, ["what_if", index, "trades"], trades);
  return set(inputs, ["what_if"], inputs.what_if.length > 1 ? inputs.what_if.toSpliced(index, 1) : undefined);
}
