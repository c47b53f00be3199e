// A request in words: each of its settings, and what differs between two.

import { counted, significant } from "../common/format.js";
import { equal, isObject } from "../common/paths.js";
import { described, titled } from "../common/words.js";
import { fieldsOf, operation } from "../service/specification.js";
import { memberNames } from "../state/members.js";

// A longer list is given by its size.
const LISTED = 12;

// Settings that the side panel calls by another name than their path.
const NAMES = new Map([
  ["measure total level", "Confidence"],
  ["measure total of", "Loss to cover"],
  ["measure lower", "Floor"],
  ["measure upper", "Cap"],
  ["margin level", "Confidence of the margins"],
  ["solver confidence", "Level of intervals"],
]);

// Settings that change no amount of the result.
const ASIDES = ["What if", "Adequacy", "Sensitivities", "Solver resamples", "Solver cross check"];

function nameOf(path, rule) {
  const words = path.join(" ").replace(/^allocation /, "");
  return path.at(-2) === "loss" && path.at(-1) !== "type"
    ? `Loss: ${described(path.at(-1), rule)[0]}`
    : (NAMES.get(words) ?? titled(words));
}

function leaves(rule, value, path, defaults) {
  const fields = Object.entries(fieldsOf(rule, value));
  if (!isObject(value) || !fields.length) return value == null ? [] : [[nameOf(path, rule), value]];
  return fields.flatMap(([name, own]) =>
    leaves(own, value[name] ?? (defaults ? own.default : null), [...path, name], defaults),
  );
}

/** The value of each setting by its name. With `defaults`, those that the request leaves to the service too. */
export const settingsOf = (kind, request, defaults = true) =>
  new Map(leaves(operation(kind).schema, request, [], defaults));

export function written(value) {
  if (value == null || value.length === 0) return "none";
  if (typeof value === "number") return significant(value, 10);
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (isObject(value))
    return Object.entries(value)
      .map(([name, entry]) => `${name}: ${Array.isArray(entry) ? entry.join(", ") : written(entry)}`)
      .join("; ");
  if (!Array.isArray(value)) return value;
  if (Array.isArray(value[0])) return `${counted(value.length, "row")} of ${value[0].length}`;
  if (isObject(value[0]))
    return value[0].model
      ? value.map((part) => part.model?.type).join(", ")
      : `${significant(value.length, 10)} in all`;
  if (value.length <= LISTED) return value.map(written).join("; ");
  return `${significant(value.length, 10)}, from ${written(value[0])} to ${written(value.at(-1))}`;
}

const axesOf = (request) => [memberNames(request), request.portfolio.factors ?? request.model.names];

function movedPositions(before, after) {
  const [members, factors] = axesOf(after);
  return after.portfolio.positions.flatMap((row, member) =>
    row.flatMap((now, factor) => {
      const was = before.portfolio.positions[member][factor];
      return was === now
        ? []
        : `${members[member]} in ${factors?.[factor] ?? `factor ${factor + 1}`}: ${written(was)} → ${written(now)}`;
    }),
  );
}

export const tradeInWords = ({ member, instrument, quantity }) =>
  `${member} ${quantity < 0 ? "sells" : "buys"} ${written(Math.abs(quantity))} of ${instrument}`;

/** The trades that lead from one list of holdings to another. */
function trades(before = [], after = []) {
  const moves = new Map();
  const add = (side) => (holding) => {
    const key = JSON.stringify([holding.member, holding.instrument]);
    const { sums = [0, 0] } = moves.get(key) ?? {};
    sums[side] += holding.quantity;
    moves.set(key, { ...holding, sums });
  };
  before.forEach(add(0));
  after.forEach(add(1));
  const moved = [...moves.values()].filter(({ sums: [was, now] }) => was !== now);
  return moved.map(({ sums: [was, now], ...holding }) => tradeInWords({ ...holding, quantity: now - was }));
}

/** One line for each setting, position or holding that differs. */
export function differences(kind, before, after) {
  const [old, present] = [settingsOf(kind, before), settingsOf(kind, after)];
  const stated = [after, before].flatMap((request) => [...settingsOf(kind, request, false).keys()]);
  return [...new Set(stated)].flatMap((name) => {
    const [was, now] = [old.get(name), present.get(name)];
    if (ASIDES.includes(name) || equal(was, now)) return [];
    if (name === "Portfolio holdings") return trades(was, now);
    if (isObject(was) && isObject(now)) return `${name}: other values`;
    if (written(was) !== written(now)) return `${name}: ${written(was)} → ${written(now)}`;
    return name === "Portfolio positions" && equal(axesOf(before), axesOf(after))
      ? movedPositions(before, after)
      : `${name}: other values`;
  });
}
