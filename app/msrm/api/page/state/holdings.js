// A book's holdings: where each instrument came from, which were refused, and the book without those.

import { counted } from "../common/format.js";
import { listOf, set } from "../common/paths.js";

// Enough to recognise what was left out.
const NAMED = 3;

// The file and the row of each instrument, by the list of them. Edits of anything else keep that list.
const origins = new WeakMap();

/** An instrument that came with no origin has that of its place in the `earlier` portfolio. */
export function keepOrigins(portfolio, found, earlier) {
  if (portfolio?.instruments)
    origins.set(
      portfolio.instruments,
      found.map((origin, index) => origin || originOf(earlier, index)),
    );
}

const originOf = (portfolio, index) => origins.get(portfolio?.instruments)?.[index];

/** The index of the instrument that a fault is about, if it is about one. */
export function instrumentAt({ pointer }) {
  const [, index] = pointer.match(/^\/portfolio\/instruments\/(\d+)/) ?? [];
  return index && Number(index);
}

// The service speaks of a request's fields. These take the place of its last sentence, for a holding from a file.
const REMEDIES = {
  missing_level: "Bring its prices, or set Rename under How to read the file.",
  no_implied_volatility: "Correct it, or set Fallback volatility under How to read the file.",
};

/** `{origin, message}` of a fault that is about an instrument. */
export function refusalOf(portfolio, fault) {
  const origin = originOf(portfolio, instrumentAt(fault));
  const remedy = origin && REMEDIES[fault.code];
  const found = fault.message.slice(0, fault.message.lastIndexOf(". "));
  return { origin, message: remedy ? `${found}. ${remedy}` : fault.message };
}

/** That refusal by the name of each instrument that one of these faults is about. */
export function refusedOf(portfolio, faults) {
  const entry = (fault) => [listOf(portfolio.instruments)[instrumentAt(fault)]?.name, refusalOf(portfolio, fault)];
  return new Map(faults.map(entry).filter(([name]) => name !== undefined));
}

/** `{inputs, note}`. Their risk is then in no figure, so the note must stay with the book. */
export function leavingOut(inputs, refused) {
  const { holdings } = inputs.portfolio;
  const kept = holdings.filter((holding) => !refused.has(holding?.instrument));
  const names = [...refused.keys()];
  const which = `${names.slice(0, NAMED).join(", ")}${names.length > NAMED ? ` and ${counted(names.length - NAMED, "other instrument")}` : ""}`;
  const message = `No figure here covers the risk of ${counted(holdings.length - kept.length, "holding")} in ${which}.`;
  return { inputs: set(inputs, ["portfolio", "holdings"], kept), note: { code: "holdings_left_out", message } };
}
