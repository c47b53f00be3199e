// Why an amount changed since the pin: a step for each cause, for the total or for one member.

import { byId, fill, hint, html, options, watcher } from "../common/dom.js";
import { besideChange, share } from "../common/format.js";
import { notice, warning } from "../common/notice.js";
import { inWords } from "../common/words.js";
import { dropExplanation, explanation } from "../state/explanation.js";
import { outcome } from "../state/outcome.js";
import { chosenSet, pinned, tried } from "../state/pin.js";
import { question } from "../state/store.js";
import { makeAxis } from "./axis.js";
import { axisLabels, stepMarks } from "./chart.js";
import { fillTable } from "./table.js";

// Each cause's label, and its words in a sentence.
const CAUSES = {
  positions: ["Trades", "trades"],
  own_positions: ["Its own trades", "its own trades"],
  other_positions: ["Others' trades", "the others' trades"],
  market: ["Market", "the market"],
  volatility: ["Volatility", "volatility"],
  model: ["Model", "the model"],
  rules: ["Rules", "the rules"],
  tried: ["Trades being tried", "the trades being tried"],
};
const TERMS =
  "The market is today's levels, implied volatilities and date. Volatility is that of a filtered history today, and the model is the rest of what describes the factors. The rules are every other setting. A cause's amount is the mean, over all orders of the causes, of what it changes, so they add up.";
// In pixels: the width for which the ticks are chosen. They then fit a phone.
const WIDTH = 300;
// A change below this share of the amount is below the default tolerance.
const NEGLIGIBLE = 1e-6;
// A sentence names at most so many members whose trades are one cause.
const NAMED_TRADERS = 2;

const chooser = byId("whose");
const hasChanged = watcher();

/** The causes that go the way of the change come first, and the others offset them. */
function sentence(subject, before, steps, bound, write) {
  const change = steps.at(-1).to;
  const [size, sign] = [Math.abs(change), change < 0 ? -1 : 1];
  const part = before > 0 ? ` (${share(size / before, 1)})` : "";
  const moved = write(size) === write(0) ? "hardly changed" : `${sign > 0 ? "rose" : "fell"} by ${write(size)}${part}`;
  const towards = (way) =>
    steps
      .filter(({ amount }) => way * amount > 0)
      .sort((one, other) => way * (other.amount - one.amount))
      .map(({ amount, words }) => `${write(Math.abs(amount))} from ${words}`);
  const lists = [towards(sign), towards(-sign)].filter(({ length }) => length).map(inWords);
  const why = steps.length > 1 ? `: ${lists.join(", offset by ")}` : `, all of it from ${steps[0].words}`;
  return `${subject} ${moved}${why}.${size <= bound ? " The error of the computation alone could explain that." : ""}`;
}

/** `explained` is the service's, and `extra` is the further change that the trades being tried would make. */
function waterfall(id, subject, { before, after, causes, error_bound: bound }, extra = 0, traders = []) {
  const whose = traders.length <= NAMED_TRADERS ? traders.map((name) => `${name}'s `).join("and ") : "";
  const least = NEGLIGIBLE * Math.max(Math.abs(before), Math.abs(after));
  let to = 0;
  const steps = Object.entries({ ...causes, tried: extra })
    .filter(([, amount]) => Math.abs(amount) > least)
    .map(([cause, amount]) => ({
      name: CAUSES[cause][0],
      words: (cause === "positions" ? whose : "") + CAUSES[cause][1],
      amount,
      from: to,
      to: (to += amount),
    }));
  if (!steps.length) return html("p", { class: "lead" }, `${subject} did not change.`);
  const size = Math.max(...steps.map(({ amount }) => Math.abs(amount)));
  const write = (value) => besideChange(value, size);
  const axis = makeAxis(
    "linear",
    steps.map((step) => ({ value: step.to })),
    WIDTH,
  );
  const change = ({ amount }) =>
    amount === undefined
      ? ""
      : { text: `${amount > 0 ? "+" : ""}${write(amount)}`, manner: amount > 0 ? "more" : "less" };
  const table = html("table", { class: "members waterfall", id, "aria-label": `${subject}, by cause` });
  fillTable(table, {
    rows: [{ name: "Pinned", from: 0, to: 0 }, ...steps],
    columns: [
      { name: "value", heading: "Change", cell: change, total: change({ amount: to }) },
      { name: "level", heading: "Comes to", cell: (step) => write(before + step.to), total: write(before + to) },
    ],
    nameHeading: "Cause",
    plot: (step) => stepMarks(axis, step.from, step.to),
    plotHead: axisLabels(axis),
    totalName: extra ? "With the trades" : "Now",
    totalPlot: stepMarks(axis, 0, to, true),
  });
  return [html("p", { class: "lead" }, sentence(subject, before, steps, bound, write)), table];
}

function content({ reply, problem }, set) {
  if (problem)
    return notice(
      "error",
      "The change was not explained.",
      problem.faults.slice(0, 3).map(({ message }) => html("p", {}, message)),
    );
  if (!reply) return hint("Finding the causes…");
  const [fund, { member }] = [reply.kind === "default_fund", reply];
  const own = (members) => members?.find(({ name }) => name === member);
  return [
    member
      ? waterfall(
          "causes",
          `${member}'s ${fund ? "contribution" : "capital"}`,
          own(reply.members),
          own(set?.members)?.change,
        )
      : waterfall("causes", fund ? "The fund" : "Capital", reply.total, set?.total?.change, reply.traders),
    member &&
      fund &&
      waterfall("margin-causes", `${member}'s margin`, own(reply.margins), own(set?.members)?.margin_change),
    // Those of the present result are on the page already.
    reply.warnings
      .filter(({ code }) => !outcome.solved.reply.warnings.some((one) => one.code === code))
      .map((one) => warning(one)),
    hint(TERMS),
  ];
}

/** `amounts(reply)` names the members. The causes cost many solves, so they are sought only while this is open. */
export function showWaterfall(amounts) {
  const [earlier, { solved }] = [pinned(question), outcome];
  byId("why").hidden = !earlier || !solved;
  if (byId("why").hidden || !byId("why").open) return dropExplanation();
  const names = [...new Set([solved, earlier].flatMap(({ reply }) => amounts(reply).members.map(({ name }) => name)))];
  const chosen = names.includes(chooser.value) ? chooser.value : "";
  // A list that is open must not be replaced under the hand.
  if (JSON.stringify(names) !== JSON.stringify([...chooser.options].slice(1).map(({ value }) => value)))
    fill(
      chooser,
      options({ "": "The total" }),
      names.map((name) => html("option", { value: name }, name)),
    );
  chooser.value = chosen;
  const found = explanation(chosen);
  if (!hasChanged(found.reply, found.problem, solved, chosenSet())) return;
  fill(byId("waterfalls"), content(found, tried(solved)));
}
