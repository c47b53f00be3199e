// How much capital, who holds it, and whether it is enough.

import { amount, chance, chanceRange, largestOf, oneIn, percent, share } from "../common/format.js";
import { isObject } from "../common/paths.js";
import { worded } from "../common/words.js";
import { comparison, isMatched } from "../state/comparison.js";
import {
  amountColumns,
  awaited,
  conditionFigure,
  figure,
  intervalsOf,
  largestShare,
  methodFigure,
  minor,
  overHorizon,
} from "./figures.js";
import { largestFirst, shareDecimals } from "./table.js";

const BOUNDS = { lower: "at floor", upper: "at cap" };

function totalMeaning(request) {
  const total = request.measure?.total;
  if (total == null)
    return "The least capital that makes the expected loss acceptable. Set a confidence to size it instead.";
  if (!isObject(total)) return "The amount that was given.";
  const { level, statistic = "var", of = "net", count = 2 } = total;
  const loss = of === "largest" ? `the ${count} largest members' losses` : `the members' ${of} loss`;
  return `The ${percent(level)} ${worded(statistic)} of ${loss}${overHorizon(request)}.`;
}

/** Gains offset losses where the total's rule says so. Without a rule they do, unless they always cancel. */
function leadingLoss({ request, reply }) {
  const total = request.measure?.total;
  return (isObject(total) ? (total.of ?? "net") === "net" : reply.adequacy?.net.value !== 0) ? "net" : "gross";
}

function figures(solved, { read, aside, label, ofData }, waiting) {
  const { request, reply } = solved;
  const [{ adequacy }, total, leading] = [reply, read(reply.total), leadingLoss(solved)];
  const [level, breach] = [request.measure?.total?.level, adequacy && read(adequacy[leading])];
  const otherwise =
    adequacy &&
    ` If gains offset ${leading === "net" ? "nothing" : "losses"}, it is ${chance(adequacy[leading === "net" ? "gross" : "net"])}.`;
  return [
    figure(
      "total",
      `Total capital${level ? ` at ${percent(level)}` : ""}`,
      amount(total),
      aside(total),
      totalMeaning(request),
    ),
    figure(
      "exceeded",
      "Chance that it is not enough",
      breach ? chance(breach) : awaited(waiting),
      breach && (ofData ? `${label}: ${chanceRange(breach)}` : oneIn(breach)),
      [`How often the ${leading} loss is above the total.`, otherwise],
    ),
    largestShare(
      reply.allocations,
      ofData,
      adequacy && `The chance that some member loses more than its own part is ${chance(adequacy.any_member)}.`,
    ),
  ];
}

function details({ reply }, { read, aside }) {
  const lambda = read(reply.lambda);
  const meaning = `The capital, in units of the loss's scale, that one more unit of threshold would save. ${aside(lambda)}.`;
  return [
    methodFigure(reply.diagnostics),
    minor("lambda", "Lambda", amount(lambda), meaning),
    conditionFigure(reply.diagnostics),
  ];
}

function cvarFigure() {
  const tail = comparison();
  const cvar = (...rest) => minor("cvar", `CVaR ${percent(tail.level)}`, ...rest);
  return [
    tail?.problem && cvar("Not available", tail.problem.message),
    tail?.reply &&
      (isMatched()
        ? cvar("0", "A matched book: the members' losses cancel, so CVaR sees no risk to share.")
        : cvar(amount(tail.reply.cvar), `The book's mean loss in the worst ${percent(1 - tail.level)} of outcomes.`)),
  ];
}

function table(solved, intervals, waiting) {
  const { request, reply } = solved;
  const tail = isMatched() ? null : comparison()?.reply;
  const rows = reply.allocations.map((member, index) => ({
    name: member.name,
    badge: BOUNDS[member.at_bound],
    estimate: intervals.read(member),
    member,
    cover: reply.adequacy?.members[index],
    part: tail?.contributions[index],
  }));
  const decimals = shareDecimals(rows, intervals);
  const often = (estimate) =>
    estimate
      ? { text: chance(estimate), aside: oneIn(estimate), title: chanceRange(intervals.read(estimate)) }
      : awaited(waiting);
  const columns = [
    ...amountColumns("Capital", intervals, rows, intervals.read(reply.total)),
    {
      name: "share",
      spare: true,
      heading: "Share",
      cell: ({ member }) => share(member.share, decimals),
      total: share(rows[0].member.share === null ? null : 1, decimals),
    },
    {
      name: "exceeded",
      heading: "How often exceeded",
      cell: ({ cover }) => often(cover?.breach_probability),
      total: often(reply.adequacy?.[leadingLoss(solved)]),
    },
  ];
  const marks = [];
  if (tail) {
    const label = `Contribution to CVaR ${percent(comparison().level)}`;
    const most = largestOf(tail.contributions);
    // A total that cannot be told from zero has no shares.
    const hasShares = tail.cvar.ci && tail.cvar.ci[0] * tail.cvar.ci[1] > 0;
    const cell = (part) => ({ text: amount(part, most), aside: hasShares && share(part.value / tail.cvar.value, 0) });
    columns.push({ name: "cvar", heading: "Part of CVaR", cell: ({ part }) => cell(part), total: cell(tail.cvar) });
    marks.push({ shape: "diamond", label, value: ({ part }) => part.value });
  }
  return { book: request, rows: largestFirst(rows), columns, marks, noun: "Capital", interval: intervals.label };
}

export const allocationView = {
  title: "Capital allocation",

  amounts: (reply) => ({ total: reply.total, members: reply.allocations }),

  content(solved, waiting) {
    const intervals = intervalsOf(solved, waiting);
    return {
      figures: figures(solved, intervals, waiting),
      table: table(solved, intervals, waiting),
      minor: cvarFigure(),
      details: details(solved, intervals),
      footnote: `${intervals.meaning} Rounded amounts may not add up.`,
      spoken: `Total capital ${amount(intervals.read(solved.reply.total))}`,
    };
  },

  csv(solved) {
    const ends = (interval) => [interval?.[0], interval?.[1]];
    const line = ({ member, cover, part }) => [
      ...[member.name, member.value, ...ends(member.ci), member.share, member.at_bound],
      ...[part?.value, ...ends(part?.ci), part && comparison().level],
      ...[...ends(member.data_ci), cover?.breach_probability.value, cover?.expected_excess.value],
    ];
    return [
      [
        ...["member", "allocation", "low", "high", "share", "at_bound"],
        ...["cvar_contribution", "cvar_low", "cvar_high", "cvar_level"],
        ...["data_low", "data_high", "breach_probability", "expected_excess"],
      ],
      ...table(solved, intervalsOf(solved)).rows.map(line),
    ];
  },
};
