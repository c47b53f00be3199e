// The members and the model, as grids of boxes.

import { button, byId, hint, html, rebuild } from "../common/dom.js";
import { get, isObject, listOf, set } from "../common/paths.js";
import { described, worded } from "../common/words.js";
import {
  groupOf,
  grouped,
  hasFactors,
  hasPositions,
  lossLists,
  memberNames,
  modelFields,
  modelIsMembers,
  modelSize,
  namesPath,
  renamed,
  withNewMember,
  without,
} from "../state/members.js";
import { draft, edit, question } from "../state/store.js";
import { field, group, input, live, select, specified } from "./fields.js";
import { grid, showRow } from "./grid.js";

const at = (path) => get(draft.inputs, path);
const memberName = (index) => memberNames(draft.inputs)[index];
const nameFrom = (path, noun) => (index) => String(at([...path, index]) ?? `${noun} ${index + 1}`);

/** A column of a field that may be one number for all. Editing a cell makes it a list. */
function vectorColumn(name, path, count, { placeholder, missing = null } = {}) {
  const entry = (value, index) => (Array.isArray(value) ? value[index] : value) ?? missing;
  const cell = (row) =>
    input([...path, row], {
      placeholder,
      read: (inputs) => entry(get(inputs, path), row),
      write(inputs, value) {
        const list = Array.from({ length: count }, (_, index) =>
          entry(index === row ? value : get(inputs, path), index),
        );
        return set(inputs, path, list.some((one) => one !== null) ? list : undefined);
      },
    });
  return { name: () => name, cell };
}

function matrixColumns(path, nameOf, symmetric = false) {
  return listOf(at([...path, 0])).map((_, column) => ({
    name: () => nameOf(column),
    cell(row) {
      const mirrored = (inputs, value) =>
        set(set(inputs, [...path, row, column], value), [...path, column, row], value);
      return input([...path, row, column], { write: symmetric ? mirrored : undefined });
    },
  }));
}

function fundColumns(count) {
  const affiliates = (row) =>
    input(["groups", row], {
      numeric: false,
      placeholder: "None",
      read: (inputs) => groupOf(inputs, memberName(row)),
      write: (inputs, name) => grouped(inputs, memberName(row), name.trim()),
    });
  return [
    { name: () => "Group", cell: affiliates },
    ...(isObject(at(["margin"])) ? [] : [vectorColumn("Margin", ["margin"], count, { missing: 0 })]),
    vectorColumn("Floor", ["floor"], count, { missing: 0 }),
  ];
}

const boundColumns = (count) => [
  vectorColumn("Floor", ["measure", "lower"], count, { placeholder: "None" }),
  vectorColumn("Cap", ["measure", "upper"], count, { placeholder: "None" }),
];

function membersGroup() {
  const { inputs } = draft;
  const count = memberNames(inputs).length;
  const fund = question === "default_fund";
  const factors = nameFrom(at(["portfolio", "factors"]) ? ["portfolio", "factors"] : ["model", "names"], "Factor");
  const columns = [
    ...(fund ? fundColumns(count) : boundColumns(count)),
    ...lossLists(inputs).map(([name, rule]) => vectorColumn(described(name, rule)[0], ["loss", name], count)),
    ...matrixColumns(["portfolio", "positions"], factors),
  ];
  const head = (row) =>
    input([...namesPath(inputs), row], {
      numeric: false,
      "aria-label": `Name of member ${row + 1}`,
      read: () => memberName(row),
      write: (current, name) => renamed(current, row, name),
    });
  const tail = (row) => {
    const remove = () => edit(without(draft.inputs, row), { reshaped: true });
    const control = button("Remove", remove, { class: "link", disabled: count < 2, "data-key": `remove ${row}` });
    return live(control, () => control.setAttribute("aria-label", `Remove ${memberName(row)}`));
  };
  const add = () => {
    showRow("members", count);
    edit(withNewMember(draft.inputs), { reshaped: true });
    const name = byId("book").querySelector(`[aria-label="Name of member ${count + 1}"]`);
    name?.focus();
    name?.select();
  };
  return group(
    "Members",
    ["portfolio"],
    hint(
      fund
        ? "Members of one group default together. The floor is the least contribution."
        : "The floor and the cap bound a member's capital.",
      hasPositions(inputs) && " The other columns are its positions.",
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
    `Part ${index + 1}: ${worded(at(own)?.type)}`,
    path,
    modelEditor(own, ownName),
    at(loadings) && matrixGroup("Loadings", loadings, entryName, ownName),
  );
}

// The side panel has these of the model itself.
const isInPanel = (path) => path.length <= 3 && path[0] === "model" && at(["model", "type"]) === "history";

function modelEditor(path, entryName) {
  const model = at(path);
  if (Array.isArray(model?.parts))
    return model.parts.map((_, index) => partGroup([...path, "parts", index], index, entryName));
  const fields = modelFields(draft.inputs, path).filter((one) => !["type", "values"].includes(one.path.at(-1)));
  const shaped = (shape) => fields.filter((one) => one.shape === shape);
  const nameOf = (one) => worded(one.path.at(-1));
  const count = modelSize(draft.inputs, path);
  const columns = shaped("vector").map((one) =>
    vectorColumn(nameOf(one), one.path, count, { missing: one.rule.default }),
  );
  const rowName = nameFrom([...path, at([...path, "dates"]) ? "dates" : "labels"], "Scenario");
  return [
    html(
      "div",
      { class: "row numbers" },
      shaped("single").map(
        (one) =>
          !isInPanel(one.path) && specified(one.path, one.rule, nameOf(one), one.rule.description?.replaceAll("`", "")),
      ),
    ),
    html(
      "div",
      { class: "row grids" },
      columns.length > 0 &&
        group("Each entry", [...path, "margins"], grid(path.join(" "), { count, rowName: entryName, columns })),
      shaped("square").map((one) => matrixGroup(nameOf(one), one.path, entryName, entryName, true)),
      shaped("rows").map((one) => matrixGroup("Rows", one.path, rowName, entryName)),
    ),
  ];
}

function entryName(index) {
  if (modelIsMembers(draft.inputs)) return memberName(index);
  return nameFrom(at(["model", "names"]) ? ["model", "names"] : ["portfolio", "factors"], "Factor")(index);
}

function stressGroup() {
  const path = ["size", "stress"];
  if (question !== "default_fund" || !at(path)) return null;
  return group(
    "Stress scenarios",
    path,
    modelEditor(path, at([...path, "names"]) ? nameFrom([...path, "names"], "Factor") : entryName),
  );
}

function modelGroup() {
  const { inputs } = draft;
  // With factors the sign has no default.
  const sign = select(
    ["model", "values"],
    { losses: "A loss", gains: "A gain" },
    { fallback: hasFactors(inputs) ? undefined : "losses" },
  );
  return group(
    `Model: ${worded(inputs.model?.type)}`,
    ["model"],
    html("div", { class: "row numbers" }, field("A positive number is", sign)),
    modelEditor(["model"], entryName),
    hint("For another type of model, pick an example, fit one to your files, or write it under JSON."),
  );
}

export const buildBookEditor = () => rebuild(byId("book"), membersGroup(), stressGroup(), modelGroup());
