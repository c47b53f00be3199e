// Who the members are, and the inputs with one more, one fewer or one renamed. Only the service matches names.

import { get, isObject, listOf, set } from "../common/paths.js";
import { fieldsOf, listForm, numberForm, ruleAt } from "../service/specification.js";

const [NAMES, POSITIONS, HOLDINGS, MODEL_NAMES, STRESS] = [
  ["portfolio", "names"],
  ["portfolio", "positions"],
  ["portfolio", "holdings"],
  ["model", "names"],
  ["size", "stress"],
];

const listAt = (inputs, path) => listOf(get(inputs, path));

export const hasPositions = (inputs) => Array.isArray(get(inputs, POSITIONS));

export const hasHoldings = (inputs) => Array.isArray(get(inputs, HOLDINGS));

/** Whether the model describes factors, and not the members themselves. */
export const hasFactors = (inputs) => hasPositions(inputs) || hasHoldings(inputs);

/** Whether member i is entry i of the model. Where both have names, the page does not presume to know. */
export const modelIsMembers = (inputs) => !hasFactors(inputs) && !(get(inputs, NAMES) && get(inputs, MODEL_NAMES));

/**
 * A model's fields as `{path, rule, shape}`, from the specification. A list that may be as long as `names` has one item
 * an entry of the model: it is a "vector", or a "square" if its items are lists. Longer lists of lists are "rows".
 */
export function modelFields(inputs, at) {
  const fields = fieldsOf(ruleAt("default_fund", at, inputs), get(inputs, at));
  const most = listForm(fields.names)?.maxItems;
  const shaped = (parent, [name, rule]) => {
    const [path, list] = [[...parent, name], listForm(rule)];
    const inner = Object.entries(fieldsOf(rule));
    if (inner.length) return inner.flatMap((field) => shaped(path, field));
    if (!list) return { path, rule, shape: "single" };
    if (listForm(list.items)) return { path, rule, shape: list.maxItems === most ? "square" : "rows" };
    return list.maxItems === most && numberForm(list.items) ? { path, rule, shape: "vector" } : [];
  };
  return Object.entries(fields).flatMap((field) => shaped(at, field));
}

export function modelSize(inputs, at = ["model"]) {
  const part = listAt(inputs, [...at, "parts"])[0];
  if (part) return listOf(part.loadings).length || modelSize(inputs, [...at, "parts", 0, "model"]);
  const matrix = modelFields(inputs, at).find(({ shape }) => shape === "square" || shape === "rows");
  return matrix ? listAt(inputs, [...matrix.path, 0]).length : 0;
}

/** The `[name, rule]` of each field of the loss that may differ by member. */
export const lossLists = (inputs) =>
  Object.entries(fieldsOf(ruleAt("allocation", ["loss"]), inputs.loss)).filter(([, rule]) => listForm(rule));

export function namesPath(inputs) {
  const byModel = !hasFactors(inputs) && !get(inputs, NAMES) && get(inputs, MODEL_NAMES);
  return byModel ? MODEL_NAMES : NAMES;
}

// Each box of a grid asks for its member's name, and a book may have half a million holdings.
const holders = new WeakMap();

function holdersOf(holdings) {
  if (!holders.has(holdings)) holders.set(holdings, [...new Set(holdings.map((holding) => holding?.member))]);
  return holders.get(holdings);
}

/** The inputs with `change(holding)` in place of each of a member's holdings and trades. An empty list removes one. */
function withHoldingsOf(inputs, name, change) {
  const paths = [HOLDINGS, ...listAt(inputs, ["what_if"]).map((_, index) => ["what_if", index, "trades"])];
  const changed = (holdings) => holdings.flatMap((holding) => (holding?.member === name ? change(holding) : [holding]));
  return paths
    .filter((path) => listAt(inputs, path).length)
    .reduce((all, path) => set(all, path, changed(get(all, path))), inputs);
}

export function memberNames(inputs) {
  const unnamed = hasHoldings(inputs) && !get(inputs, NAMES);
  const given = unnamed ? holdersOf(get(inputs, HOLDINGS)) : listAt(inputs, namesPath(inputs));
  const length = hasPositions(inputs) ? listAt(inputs, POSITIONS).length : given.length || modelSize(inputs);
  return Array.from({ length }, (_, index) => String(given[index] ?? `member_${index + 1}`));
}

/** The names that a trade may have as its instrument. */
export function tradable(inputs) {
  const columns = hasPositions(inputs) && (get(inputs, ["portfolio", "factors"]) ?? get(inputs, MODEL_NAMES));
  const linear = hasFactors(inputs) ? columns : get(inputs, namesPath(inputs));
  const instruments = listAt(inputs, ["portfolio", "instruments"]).map((instrument) => instrument?.name);
  return [...instruments, ...listOf(linear)].filter((name) => typeof name === "string");
}

const groupsOf = ({ groups }) => Object.entries(isObject(groups) ? groups : {});

export const groupOf = (inputs, name) => groupsOf(inputs).find(([, members]) => listOf(members).includes(name))?.[0];

/** The inputs with a member in this group of affiliates, or in none. */
export function grouped(inputs, name, group) {
  const groups = new Map(
    groupsOf(inputs).map(([key, members]) => [key, listOf(members).filter((one) => one !== name)]),
  );
  if (group) groups.set(group, [...(groups.get(group) ?? []), name]);
  return set(inputs, ["groups"], Object.fromEntries([...groups].filter(([, members]) => members.length)));
}

/** The very same name is replaced wherever else it stands for the member, unless that could confuse two members. */
export function renamed(inputs, index, name) {
  const names = memberNames(inputs);
  const old = names[index];
  let changed = set(inputs, namesPath(inputs), names.with(index, name));
  if (names.includes(name) || names.indexOf(old) !== names.lastIndexOf(old)) return changed;
  changed = withHoldingsOf(changed, old, (holding) => ({ ...holding, member: name }));
  for (const path of hasFactors(inputs) ? [] : [MODEL_NAMES, [...STRESS, "names"]]) {
    const entries = listAt(changed, path);
    if (entries.includes(old) && !entries.includes(name)) changed = set(changed, [...path, entries.indexOf(old)], name);
  }
  const group = groupOf(inputs, old);
  return group ? grouped(grouped(changed, name, group), old) : changed;
}

// Each way of laying out members knows how to drop entry `index`, and how to add one that carries no other's risk.
const vector = (fresh) => ({ drop: (list, index) => list.toSpliced(index, 1), add: (list) => [...list, fresh(list)] });
const zeros = vector(() => 0);
const likeLast = vector((list) => list.at(-1));
const rows = vector((list) => listOf(list[0]).map(() => 0));
const columns = {
  drop: (list, index) => list.map((row) => zeros.drop(listOf(row), index)),
  add: (list) => list.map((row) => zeros.add(listOf(row))),
};
const square = {
  drop: (list, index) => columns.drop(rows.drop(list, index), index),
  add: (list) => [...columns.add(list), [...list.map(() => 0), listOf(list.at(-1)).at(-1) ?? 1]],
};

function modelLists(inputs, at, name) {
  // A vector that may also be one number for all holds a setting, which 0 may not suit.
  const layoutOf = ({ rule, shape }) => ({ square, rows: columns, vector: numberForm(rule) ? likeLast : zeros })[shape];
  return [
    [[...at, "names"], vector(() => name)],
    ...modelFields(inputs, at)
      .filter(layoutOf)
      .map((field) => [field.path, layoutOf(field)]),
    ...listAt(inputs, [...at, "parts"]).flatMap((part, index) =>
      part?.loadings
        ? [[[...at, "parts", index, "loadings"], rows]]
        : modelLists(inputs, [...at, "parts", index, "model"], name),
    ),
  ];
}

/** Stress scenarios with names of their own may be in another order, so they only ever gain a column. */
function resized(inputs, name, withModel, change) {
  const withStress = withModel && (name || !get(inputs, [...STRESS, "names"]));
  const lists = [
    [NAMES, vector(() => name)],
    [POSITIONS, rows],
    ...["lower", "upper"].map((key) => [["measure", key], vector(() => null)]),
    ...["margin", "floor"].map((key) => [[key], zeros]),
    ...lossLists(inputs).map(([key]) => [["loss", key], likeLast]),
    ...(withModel ? modelLists(inputs, ["model"], name) : []),
    ...(withStress ? modelLists(inputs, STRESS, name) : []),
  ];
  const named = set(inputs, namesPath(inputs), memberNames(inputs));
  return lists
    .filter(([path]) => Array.isArray(get(named, path)))
    .reduce((changed, [path, layout]) => set(changed, path, change(layout, get(named, path))), named);
}

export function without(inputs, index) {
  const name = memberNames(inputs)[index];
  const fewer = resized(grouped(inputs, name), null, modelIsMembers(inputs), (layout, list) =>
    layout.drop(list, index),
  );
  return withHoldingsOf(fewer, name, () => []);
}

export function withNewMember(inputs) {
  const taken = new Set([...memberNames(inputs), ...listAt(inputs, MODEL_NAMES)]);
  let number = memberNames(inputs).length + 1;
  while (taken.has(`member_${number}`)) number++;
  return resized(inputs, `member_${number}`, !hasFactors(inputs), (layout, list) => layout.add(list));
}
