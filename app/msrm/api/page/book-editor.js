// The members and the model, as grids of boxes.

import { button, byId, hint, html, rebuild } from "./dom.js";
import { field, group, input, live, select } from "./fields.js";
import { grid, showRow } from "./grid.js";
import {
  hasPositions,
  memberNames,
  modelIsMembers,
  modelSize,
  namesPath,
  renamed,
  withNewMember,
  without,
} from "./members.js";
import { get, listOf, set } from "./paths.js";
import { draft, edit } from "./store.js";
import { lossOf, modelName, ofType } from "./vocabulary.js";

// For each type of model: its single numbers, its numbers by entry, and its matrix.
const LAYOUTS = {
  gaussian: { vectors: { mean: "Mean" }, matrix: ["covariance", "Covariance"] },
  nig: { numbers: { alpha: "Alpha", delta: "Delta" }, vectors: { mu: "Mu", beta: "Beta" }, matrix: ["gamma", "Gamma"] },
  t_copula: {
    numbers: { dof: "Degrees of freedom of the copula" },
    vectors: { "margins/dof": "Degrees of freedom", "margins/scale": "Scale", "margins/location": "Location" },
    matrix: ["correlation", "Correlation"],
  },
};

const at = (path) => get(draft.request, path);
const memberName = (index) => memberNames(draft.request)[index];
const nameFrom = (path, noun) => (index) => String(at([...path, index]) ?? `${noun} ${index + 1}`);

/** A column of a field that may be one number for all. Editing a cell makes it a list. */
function vectorColumn(name, path, count, { placeholder, missing = null } = {}) {
  const entry = (value, index) => (Array.isArray(value) ? value[index] : value) ?? missing;
  const cell = (row) =>
    input([...path, row], {
      placeholder,
      read: (request) => entry(get(request, path), row),
      write(request, value) {
        const list = Array.from({ length: count }, (_, index) =>
          entry(index === row ? value : get(request, path), index),
        );
        return set(request, path, list.some((one) => one !== null) ? list : undefined);
      },
    });
  return { name: () => name, cell };
}

function matrixColumns(path, nameOf, symmetric = false) {
  return listOf(at([...path, 0])).map((_, column) => ({
    name: () => nameOf(column),
    cell(row) {
      const mirrored = (request, value) =>
        set(set(request, [...path, row, column], value), [...path, column, row], value);
      return input([...path, row, column], { write: symmetric ? mirrored : undefined });
    },
  }));
}

function membersGroup() {
  const { request } = draft;
  const count = memberNames(request).length;
  const each = lossOf(request)?.each;
  const factors = nameFrom(at(["portfolio", "factors"]) ? ["portfolio", "factors"] : ["model", "names"], "Factor");
  const columns = [
    vectorColumn("Floor", ["measure", "lower"], count, { placeholder: "None" }),
    vectorColumn("Cap", ["measure", "upper"], count, { placeholder: "None" }),
    ...(each ? [vectorColumn(each[1], ["loss", each[0]], count)] : []),
    ...matrixColumns(["portfolio", "positions"], factors),
  ];
  const head = (row) =>
    input([...namesPath(request), row], {
      numeric: false,
      "aria-label": `Name of member ${row + 1}`,
      read: () => memberName(row),
      write: (current, name) => renamed(current, row, name),
    });
  const tail = (row) => {
    const remove = () => edit(without(draft.request, row), { reshaped: true });
    const control = button("Remove", remove, { class: "link", disabled: count < 2, "data-key": `remove ${row}` });
    return live(control, () => control.setAttribute("aria-label", `Remove ${memberName(row)}`));
  };
  const add = () => {
    showRow("members", count);
    edit(withNewMember(draft.request), { reshaped: true });
    const name = byId("book").querySelector(`[aria-label="Name of member ${count + 1}"]`);
    name?.focus();
    name?.select();
  };
  return group(
    "Members",
    ["portfolio"],
    hint(
      `The floor and the cap bound a member's capital.${hasPositions(request) ? " The other columns are its positions." : ""}`,
    ),
    grid("members", { corner: "Name", count, rowName: memberName, head, columns, tail }),
    button("Add a member", add),
  );
}

function matrixGroup(legend, path, rowName, columnName, symmetric) {
  const columns = matrixColumns(path, columnName, symmetric);
  return group(legend, path, grid(path.join(" "), { count: listOf(at(path)).length, rowName, columns }));
}

function partGroup(path, index, entryName) {
  const [own, loadings] = [
    [...path, "model"],
    [...path, "loadings"],
  ];
  const ownName = at(loadings) ? nameFrom([...own, "names"], "Factor") : entryName;
  return group(
    `Part ${index + 1}: ${modelName(at(own))}`,
    path,
    modelFields(own, ownName),
    at(loadings) && matrixGroup("Loadings", loadings, entryName, ownName),
  );
}

function modelFields(path, entryName) {
  const model = at(path);
  if (model?.type === "sum")
    return listOf(model.parts).map((_, index) => partGroup([...path, "parts", index], index, entryName));
  if (model?.type === "scenarios")
    return matrixGroup("Scenarios", [...path, "data"], (row) => `Scenario ${row + 1}`, entryName);
  if (!ofType(LAYOUTS, model)) return null;
  const { numbers = {}, vectors, matrix } = LAYOUTS[model.type];
  const count = modelSize(model);
  const columns = Object.entries(vectors).map(([key, name]) =>
    vectorColumn(name, [...path, ...key.split("/")], count, { missing: key === "margins/location" ? 0 : null }),
  );
  return [
    html(
      "div",
      { class: "row numbers" },
      Object.entries(numbers).map(([key, name]) => field(name, input([...path, key]))),
    ),
    html(
      "div",
      { class: "row grids" },
      group("Margins", [...path, "margins"], grid(path.join(" "), { count, rowName: entryName, columns })),
      matrixGroup(matrix[1], [...path, matrix[0]], entryName, entryName, true),
    ),
  ];
}

function modelGroup() {
  const { request } = draft;
  const byPortfolio = !at(["model", "names"]) && at(["portfolio", "factors"]);
  const entryName = modelIsMembers(request)
    ? memberName
    : nameFrom(byPortfolio ? ["portfolio", "factors"] : ["model", "names"], "Factor");
  // With positions the sign has no default.
  const sign = select(
    ["model", "values"],
    { losses: "A loss", gains: "A gain" },
    { fallback: hasPositions(request) ? undefined : "losses" },
  );
  return group(
    `Model: ${modelName(request.model)}`,
    ["model"],
    html("div", { class: "row numbers" }, field("A positive number is", sign)),
    modelFields(["model"], entryName),
    hint("For another type of model, pick an example, fit one to your files, or write it under JSON."),
  );
}

export const buildBookEditor = () => rebuild(byId("book"), membersGroup(), modelGroup());
