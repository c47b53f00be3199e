// The size of a default fund, what drives it, and who pays.

import { button, hint, html } from "../common/dom.js";
import { amount, counted, percent, rough, share, significant } from "../common/format.js";
import { isObject } from "../common/paths.js";
import { worded } from "../common/words.js";
import { fundExample, openExample } from "../inputs/examples.js";
import {
  amountColumns,
  conditionFigure,
  figure,
  intervalsOf,
  largestShare,
  methodFigure,
  overHorizon,
} from "./figures.js";
import { largestFirst, shareDecimals } from "./table.js";

// Of a stress scenario's moves, the largest so many are listed.
const MOVES_SHOWN = 8;
const RULES = [
  ["by_margin", "Pro rata to margin", "diamond"],
  ["by_stress_loss", "Pro rata to stress loss", "triangle"],
];

const sum = (values) => values.reduce((total, value) => total + value, 0);

function sizeMeaning({ size, ...request }) {
  if (!isObject(size)) return "The amount that was given, or the floors if they add up to more.";
  const { cover = 2, buffer, stress, level } = size;
  const where = stress
    ? `in the worst of ${counted(stress.data.length, "stress scenario")}`
    : `at ${percent(level)}${overHorizon(request)}`;
  const who = cover === 1 ? "costliest group loses beyond its" : `${cover} costliest groups lose beyond their`;
  return `What the ${who} margins, ${where}${buffer ? `, plus ${percent(buffer)}` : ""}.`;
}

function stretchFigure({ stretch, split_level: level }) {
  if (!stretch) return null;
  const at = `At the ${percent(level)} level`;
  const times = `${significant(stretch, 3)} times`;
  return stretch > 1
    ? figure(
        "stretch",
        "Stretch",
        times,
        "today's losses",
        `${at} the fund withstands ${times} today's losses, and is split on losses that large.`,
      )
    : figure("stretch", "Stretch", "None", "", `${at} today's losses already use the whole fund.`);
}

function figures({ request, reply }, { read, aside, ofData }) {
  const [size, { members }, { margin }] = [read(reply.size), reply, request];
  const margins = sum(members.map((member) => member.margin.value));
  const atFloor = members.filter((member) => member.at_floor).length;
  const collected = request.round_to && ` Rounding brings what is collected to ${significant(reply.collected, 12)}.`;
  return [
    figure("total", "Size of the fund", amount(size), aside(size), sizeMeaning(request)),
    figure(
      "margins",
      "Margins, which are used first",
      rough(margins),
      margins > 0 && `The fund is ${share(reply.size.value / margins, 0)} of this`,
      isObject(margin)
        ? `Each member's own ${percent(margin.level)} ${worded(margin.statistic ?? "var")}${overHorizon(request)}.`
        : "The amounts that were given.",
    ),
    stretchFigure(reply),
    largestShare(members, ofData, [
      request.floor
        ? `${atFloor} of ${counted(members.length, "member")} ${atFloor === 1 ? "pays" : "pay"} the floor.`
        : "No floor is set.",
      collected,
    ]),
  ];
}

function pairs(caption, entries) {
  const line = ([name, value]) => html("tr", {}, html("th", { scope: "row" }, name), html("td", {}, value));
  return html("table", { class: "pairs" }, html("caption", {}, caption), html("tbody", {}, entries.map(line)));
}

function driver({ request, reply }) {
  if (!reply.driver) {
    const example = button("see a clearing house that has some", () => openExample(fundExample()), { class: "link" });
    const how = html("span", { class: "screen" }, " Add some under Your files, or ", example, ".");
    return request.size.stress
      ? hint("The margins cover every stress scenario.")
      : hint("No stress scenarios size this fund.", how);
  }
  const { scenario, groups, uncovered } = reply.driver;
  const {
    data,
    labels,
    names = request.model.names ?? request.portfolio?.factors,
    values = "losses",
  } = request.size.stress;
  const called = labels?.[scenario] ? `“${labels[scenario]}”` : `${scenario + 1} of ${data.length}`;
  const moves = data[scenario].map((move, index) => [names?.[index] ?? `Factor ${index + 1}`, move]);
  const largest = moves.toSorted((one, other) => Math.abs(other[1]) - Math.abs(one[1])).slice(0, MOVES_SHOWN);
  const affiliates = (name) =>
    Object.hasOwn(request.groups ?? {}, name) && html("small", {}, request.groups[name].join(", "));
  return html(
    "section",
    { id: "driver" },
    html("h3", {}, `Stress scenario ${called} sets the size`),
    html(
      "div",
      { class: "halves" },
      pairs("The groups that default, and their losses beyond margin", [
        ...groups.map((name, index) => [[html("bdi", {}, name), affiliates(name)], rough(uncovered[index])]),
        ["Together", rough(sum(uncovered))],
      ]),
      html(
        "div",
        {},
        hint(`Its ${moves.length > MOVES_SHOWN ? "largest " : ""}moves, as ${values}`),
        html(
          "dl",
          { class: "moves" },
          largest.map(([name, move]) =>
            html("div", {}, html("dt", {}, name), html("dd", {}, `${move > 0 ? "+" : ""}${rough(move)}`)),
          ),
        ),
      ),
    ),
    html("h3", {}, "Who pays"),
  );
}

function table({ request, reply }, intervals) {
  const { members } = reply;
  const rows = members.map((member) => ({
    name: member.name,
    badge: member.at_floor && "at floor",
    estimate: intervals.read(member.contribution),
    member,
  }));
  const decimals = shareDecimals(rows, intervals);
  const rules = RULES.filter(([key]) => members[0][key] !== null);
  const added = (read) => rough(sum(members.map(read)));
  // A bill that was rounded to a step is shown as it is.
  const write = request.round_to ? ({ value }) => significant(value, 12) : amount;
  const total = request.round_to ? { value: reply.collected, ci: null } : intervals.read(reply.size);
  const [value, ...interval] = amountColumns("Contribution", intervals, rows, total, write);
  const columns = [
    value,
    ...interval.map((column) => ({ ...column, spare: true, ...(request.round_to && { total: "" }) })),
    {
      name: "share",
      spare: true,
      heading: "Share",
      cell: ({ member }) => share(member.share, decimals),
      total: share(reply.collected ? 1 : null, decimals),
    },
    ...rules.map(([key, heading]) => ({
      name: key,
      spare: true,
      heading,
      cell: ({ member }) => rough(member[key]),
      total: added((member) => member[key]),
    })),
    {
      name: "margin",
      heading: "Margin",
      cell: ({ member }) => rough(member.margin.value),
      total: added(({ margin }) => margin.value),
    },
  ];
  const marks = rules.map(([key, label, shape]) => ({ shape, label, spare: true, value: ({ member }) => member[key] }));
  // Those at the floor are in the order of their margins. On a log axis the three rules would look alike.
  const sorted = largestFirst(rows.toSorted((one, other) => other.member.margin.value - one.member.margin.value));
  return {
    book: request,
    rows: sorted,
    axis: "linear",
    columns,
    marks,
    noun: "Contribution",
    interval: intervals.label,
  };
}

export const fundView = {
  title: "Default fund",

  amounts: (reply) => ({
    total: reply.size,
    members: reply.members.map(({ name, contribution }) => ({ name, ...contribution })),
    margins: reply.members.map(({ name, margin }) => ({ name, ...margin })),
  }),

  content(solved, waiting) {
    const [intervals, { diagnostics, size }] = [intervalsOf(solved, waiting), solved.reply];
    return {
      figures: figures(solved, intervals),
      above: driver(solved),
      table: table(solved, intervals),
      details: [methodFigure(diagnostics), conditionFigure(diagnostics)],
      footnote: `${intervals.meaning} A pro-rata rule splits the same fund under the same floor.`,
      spoken: `Size of the fund ${amount(intervals.read(size))}`,
    };
  },

  csv(solved) {
    const line = ({ member: { name, contribution: own, margin, ...member } }) => [
      ...[name, own.value, own.ci?.[0], own.ci?.[1], member.share, String(member.at_floor)],
      ...[margin.value, member.by_margin, member.by_stress_loss, own.data_ci?.[0], own.data_ci?.[1]],
    ];
    return [
      [
        "member",
        "contribution",
        "low",
        "high",
        "share",
        "at_floor",
        "margin",
        "by_margin",
        "by_stress_loss",
        "data_low",
        "data_high",
      ],
      ...table(solved, intervalsOf(solved)).rows.map(line),
    ];
  },
};
