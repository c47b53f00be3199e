// Trades to try: the form for one, those of the set that is shown, and all the sets side by side.

import { button, byId, fill, hint, html, rebuild } from "../common/dom.js";
import { clearFaults, markFault } from "../common/faults.js";
import { parseNumber, signed } from "../common/format.js";
import { warning } from "../common/notice.js";
import { pager } from "../common/pager.js";
import { isObject, listOf, set } from "../common/paths.js";
import { plainTable } from "../common/plain-table.js";
import { openTab } from "../common/tabs.js";
import { memberNames, tradable } from "../state/members.js";
import { outcome, publish } from "../state/outcome.js";
import { chooseSet, tried, triedIndex, withTrade, withoutTrade } from "../state/pin.js";
import { draft, edit } from "../state/store.js";
import { tradeInWords } from "./settings.js";

// Of sets, and of a set's trades.
const SHOWN = 6;
// A browser is slow with a much longer list.
const SUGGESTED = 50;

const boxes = ["member", "instrument", "quantity"].map((name) => byId(`trade-${name}`));
let first = 0;

function suggest(box, names) {
  const words = box.value.toLowerCase().split(/\s+/);
  const fitting = names.filter((name) => words.every((word) => name.toLowerCase().includes(word)));
  fill(
    box.list,
    fitting.slice(0, SUGGESTED).map((value) => html("option", { value })),
  );
}

function add(event) {
  event.preventDefault();
  clearFaults(byId("trade"));
  const [member, instrument, typed] = boxes.map(({ value }) => value.trim());
  const quantity = parseNumber(typed);
  const lacking = [
    !member && "Name a member. It may be a new one.",
    !instrument && "Name an instrument or a factor of the book.",
    typeof quantity !== "number" && "Give a number with no commas.",
  ];
  lacking.forEach((message, index) => message && markFault(boxes[index], message));
  if (lacking.some(Boolean)) return boxes[lacking.findIndex(Boolean)].focus();
  boxes[2].value = "";
  first = 0;
  edit(withTrade(draft.inputs, { member, instrument, quantity }));
}

/** Of the members whose change is more than the computation's error. */
function furthest(members, sign) {
  const moved = members.filter(({ change, error_bound: bound }) => sign * change > (bound ?? 0));
  const most = moved.reduce((one, other) => (sign * other.change > sign * one.change ? other : one), moved[0]);
  return most ? [html("bdi", {}, most.name), ` ${signed(most.change)}`] : "Nobody";
}

function setsTable(sets) {
  const turn = (to) => {
    first = to;
    showTrades();
  };
  const { shown, control } = pager("trades", "Sets", SHOWN, sets.length, first, turn);
  const line = (index) => {
    const { name, total, members } = sets[index];
    const onchange = () => {
      chooseSet(name);
      publish();
    };
    const choice = html("input", {
      type: "radio",
      name: "set",
      checked: index === triedIndex(sets),
      onchange,
      "data-key": `set ${index}`,
    });
    const label = html("label", { class: "check" }, choice, html("bdi", {}, name));
    return total
      ? [label, signed(total.change), furthest(members, 1), furthest(members, -1)]
      : [label, "No answer", "", ""];
  };
  const headings = ["Each set, tried alone", "Change in the total", "Largest rise", "Largest fall"];
  return [plainTable("sets", "Sets of trades", headings, shown.map(line)), control];
}

function tradeList(sets) {
  const index = triedIndex(sets);
  const trades = listOf(sets[index]?.trades);
  const change = (inputs) => {
    edit(inputs);
    byId("try").focus();
  };
  const item = (trade, place) => {
    const words = isObject(trade) ? tradeInWords(trade) : "Not a trade";
    const attributes = { class: "link screen", "aria-label": `Remove: ${words}`, "data-key": `trade ${place}` };
    return html(
      "li",
      {},
      html("bdi", {}, words),
      button("Remove", () => change(withoutTrade(draft.inputs, index, place)), attributes),
    );
  };
  const clear = () => change(set(draft.inputs, ["what_if"], undefined));
  return html(
    "ul",
    { class: "trades" },
    trades.slice(0, SHOWN).map(item),
    trades.length > SHOWN && html("li", {}, `and ${trades.length - SHOWN} more`),
    (sets.length > 1 || trades.length !== 1) &&
      html("li", {}, button("Clear all trades", clear, { class: "link screen", "data-key": "clear" })),
  );
}

export function showTrades() {
  const [sets, answers] = [listOf(draft.inputs.what_if), outcome.solved?.reply.what_if];
  const shown = sets.length > 0 && answers && tried(outcome.solved);
  byId("try").disabled = !tradable(draft.inputs).length;
  if (byId("try").disabled) openForm(false);
  rebuild(
    byId("tried"),
    sets.length > 0 && tradeList(sets),
    shown && [
      answers.length > 1 && setsTable(answers),
      shown.errors.map(({ message }) => html("p", { class: "fault", role: "alert" }, `No answer: ${message}`)),
      shown.warnings.map((one) => warning({ ...one, source: "With the trades" })),
      shown.total && !shown.converged && hint("With the trades, the solve was less precise than was asked."),
    ],
  );
}

function openForm(open) {
  byId("trade").hidden = !open;
  byId("try").ariaExpanded = open;
  if (open) boxes[0].focus();
}

export function setUpTrades() {
  for (const type of ["focus", "input"]) {
    boxes[0].addEventListener(type, () => suggest(boxes[0], memberNames(draft.inputs)));
    boxes[1].addEventListener(type, () => suggest(boxes[1], tradable(draft.inputs)));
  }
  byId("try").addEventListener("click", () => openForm(byId("trade").hidden));
  byId("trade").addEventListener("submit", add);
  byId("trade-files").addEventListener("click", () => openTab("files", true));
}
