// A backtest's capital beside its alternatives: other splits of the same total, and the same model without its buffers.

import { hint, html } from "../common/dom.js";
import { counted, pValue, relative, rough, share, significant } from "../common/format.js";
import { plainTable } from "../common/plain-table.js";
import { bufferCosts } from "../state/buffers.js";

const RULES = {
  shortfall: "The shortfall split",
  own_var: "Pro rata to VaR",
  cvar_contribution: "CVaR contributions",
};
const BUFFERS = { floor: "the floor", stressed: "the stressed period" };
// The level at which the service's own tests fail.
const SIGNIFICANCE = 0.05;

export function rivalSplits(splits, day) {
  const [ours] = splits;
  function gap(split) {
    if (split === ours || !split.rms_uncovered) return "";
    const sure = split.p_value !== null && split.p_value < SIGNIFICANCE;
    const p = split.p_value === null ? "" : `, p ${pValue(split.p_value)}`;
    const ratio = ours.rms_uncovered / split.rms_uncovered;
    return `${share(Math.abs(ratio - 1), 1)} ${ratio > 1 ? "more" : "less"} (${sure ? "beyond" : "may be"} chance${p})`;
  }
  const line = (split) => [
    RULES[split.rule] ?? split.rule,
    rough(split.mean_uncovered),
    rough(split.rms_uncovered),
    gap(split),
    share(split.turnover, 1),
  ];
  const headings = ["Split", "Mean uncovered", "Root mean square", "The shortfall split leaves", "Turnover"];
  return [
    html("h3", {}, `The same total split in other ways, on ${counted(ours.days, day)}`),
    plainTable("splits", "Other splits", headings, splits.map(line)),
    hint(
      `Lower is better. A ${day}'s uncovered loss is the sum of each member's loss beyond its capital. Turnover is the share of the total that moves between members from one ${day} to the next.`,
    ),
  ];
}

export function costOfBuffers(day) {
  const found = bufferCosts();
  if (!found) return null;
  const heading = html("h3", {}, "What steadier capital costs");
  const { reply: runs, problem } = found;
  if (!runs) return [heading, hint(problem?.message ?? "Backtesting again, to compare…")];
  if (runs.some(({ allocation }) => !allocation))
    return [heading, hint("In one of the backtests no day has a capital.")];
  const bare = runs[0].allocation.total.mean_capital;
  const names = (kept) => kept.map((name) => BUFFERS[name]);
  const line = ({ kept, allocation }) => {
    const { mean_capital: mean, breaches, peak_to_trough: swing, largest_rises: rises } = allocation.total;
    return [
      kept.length ? `With ${names(kept).join(" and ")}` : `Without ${names(runs.at(-1).kept).join(" or ")}`,
      mean === null ? "–" : rough(mean),
      kept.length && bare > 0 && mean !== null ? relative(mean / bare - 1) : "",
      String(breaches),
      swing === null ? "–" : significant(swing, 3),
      rises[0] ? rough(rises[0].amount) : "–",
    ];
  };
  const headings = ["Total capital", "Mean capital", "Cost", "Breaches", "Peak to trough", `Largest 1-${day} rise`];
  return [
    heading,
    plainTable("buffers", "The cost of the buffers", headings, runs.map(line)),
    hint("Peak to trough is the highest capital over the lowest. A stressed period counts only once it has happened."),
  ];
}
