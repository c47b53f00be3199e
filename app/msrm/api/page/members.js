// Who a request's members are, and the request with one more, one fewer or one renamed.

import { get, listOf, set } from "./paths.js";
import { lossOf } from "./vocabulary.js";

const [NAMES, POSITIONS, MODEL_NAMES] = [
  ["portfolio", "names"],
  ["portfolio", "positions"],
  ["model", "names"],
];

const listAt = (request, path) => listOf(get(request, path));

export const hasPositions = (request) => Array.isArray(get(request, POSITIONS));

/** Without positions, the service matches members to the model by name once the two lists share one. */
const matchesByName = (request) =>
  !hasPositions(request) && listAt(request, NAMES).some((name) => listAt(request, MODEL_NAMES).includes(name));

/** Whether member i is entry i of the model. */
export const modelIsMembers = (request) => !hasPositions(request) && !matchesByName(request);

export function modelSize(model) {
  const part = listOf(model?.parts)[0];
  if (part) return listOf(part.loadings).length || modelSize(part.model);
  return listOf(model?.covariance ?? model?.gamma ?? model?.correlation ?? listOf(model?.data)[0]).length;
}

export function namesPath(request) {
  const byModel = !hasPositions(request) && !get(request, NAMES) && get(request, MODEL_NAMES);
  return byModel ? MODEL_NAMES : NAMES;
}

export function memberNames(request) {
  const given = listAt(request, namesPath(request));
  const length = hasPositions(request) ? listAt(request, POSITIONS).length : given.length || modelSize(request.model);
  return Array.from({ length }, (_, index) => String(given[index] ?? `member_${index + 1}`));
}

export function renamed(request, index, name) {
  const names = memberNames(request);
  const entries = listAt(request, MODEL_NAMES);
  // The model's entry follows, unless a name that is used twice could lead to another member's.
  const isClear = !entries.includes(name) && names.indexOf(names[index]) === names.lastIndexOf(names[index]);
  const twin = matchesByName(request) && isClear ? entries.indexOf(names[index]) : -1;
  const changed = set(request, namesPath(request), names.with(index, name));
  return twin < 0 ? changed : set(changed, [...MODEL_NAMES, twin], name);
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

function modelLists(model, at, name) {
  const own = {
    names: vector(() => name),
    mean: zeros,
    mu: zeros,
    beta: zeros,
    covariance: square,
    gamma: square,
    correlation: square,
    data: columns,
  };
  return [
    ...Object.entries(own).map(([key, layout]) => [[...at, key], layout]),
    ...["dof", "scale", "location"].map((key) => [[...at, "margins", key], likeLast]),
    ...listOf(model?.parts).flatMap((part, index) =>
      part?.loadings
        ? [[[...at, "parts", index, "loadings"], rows]]
        : modelLists(part?.model, [...at, "parts", index, "model"], name),
    ),
  ];
}

function resized(request, name, withModel, change) {
  const each = lossOf(request)?.each;
  const lists = [
    [NAMES, vector(() => name)],
    [POSITIONS, rows],
    ...["lower", "upper"].map((key) => [["measure", key], vector(() => null)]),
    ...(each ? [[["loss", each[0]], likeLast]] : []),
    ...(withModel ? modelLists(request.model, ["model"], name) : []),
  ];
  const named = set(request, namesPath(request), memberNames(request));
  return lists
    .filter(([path]) => Array.isArray(get(named, path)))
    .reduce((changed, [path, layout]) => set(changed, path, change(layout, get(named, path))), named);
}

export const without = (request, index) =>
  resized(request, null, modelIsMembers(request), (layout, list) => layout.drop(list, index));

export function withNewMember(request) {
  const taken = new Set([...memberNames(request), ...listAt(request, MODEL_NAMES)]);
  let number = memberNames(request).length + 1;
  while (taken.has(`member_${number}`)) number++;
  return resized(request, `member_${number}`, !hasPositions(request), (layout, list) => layout.add(list));
}
