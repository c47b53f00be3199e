// Each member's holdings with their values, a page at a time. Those that were refused come first.

import { button, byId, fill, hint, html, options, rebuild, watcher } from "../common/dom.js";
import { counted, money, price, share, significant } from "../common/format.js";
import { notice } from "../common/notice.js";
import { pager } from "../common/pager.js";
import { isObject, listOf } from "../common/paths.js";
import { plainTable } from "../common/plain-table.js";
import { offerTab } from "../common/tabs.js";
import { solve } from "../service/jobs.js";
import { SideWork } from "../service/side-work.js";
import { leavingOut, refusedOf } from "../state/holdings.js";
import { hasHoldings, memberNames } from "../state/members.js";
import { outcome } from "../state/outcome.js";
import { draft, edit } from "../state/store.js";

const ROWS = 25;
const HEADINGS = ["Member", "Instrument", "Terms", "Quantity", "Volatility", "Value of one", "Value"];

const [search, chooser] = [byId("holdings-search"), byId("holdings-member")];
const hasChanged = watcher();
let listed = [];
let first = 0;

const valuations = new SideWork(
  "Valuing the holdings",
  ({ portfolio }, control) => solve("valuation", { portfolio }, control),
  showHoldings,
);

function termsOf({ type = "", kind, strike, expiry, exercise, multiplier = 1 }) {
  const option = `${exercise === "american" ? "American " : ""}${kind} at ${strike}, to ${expiry}`;
  return `${multiplier === 1 ? "" : `${multiplier} × `}${type === "option" ? option : type}`;
}

function rowsOf({ holdings, instruments }, reply, refused) {
  const known = new Map(
    listOf(instruments).map((spec, index) => [spec?.name, { spec, unit: reply?.instruments[index] }]),
  );
  const rows = holdings.filter(isObject).map(({ member, instrument, quantity }) => {
    const [{ spec, unit } = {}, refusal] = [known.get(instrument), refused.get(instrument)];
    const terms = termsOf(spec ?? {});
    const words = `${member} ${instrument} ${terms} ${refusal ? "refused" : ""}`.toLowerCase();
    const value = unit?.value == null ? null : unit.value * quantity;
    return {
      member: String(member),
      instrument: String(instrument),
      quantity,
      spec,
      terms,
      unit,
      value,
      refusal,
      words,
    };
  });
  return [...rows.filter(({ refusal }) => refusal), ...rows.filter(({ refusal }) => !refusal)];
}

function cellsOf({ member, instrument, quantity, spec, terms, unit, value, refusal }) {
  const why = refusal?.message.replace(`'${instrument}' `, () => "It ");
  const reason = refusal && html("p", { class: "bad" }, refusal.origin && `${refusal.origin}: `, why);
  return [
    html("bdi", {}, member),
    [html("bdi", {}, instrument), reason],
    terms,
    significant(quantity, 12),
    // A normal volatility is in units of price.
    unit?.volatility != null &&
      (spec.distribution === "normal" ? significant(unit.volatility, 4) : share(unit.volatility, 1)),
    unit?.value == null ? "–" : price(unit.value),
    value === null ? "–" : money(value),
  ];
}

function showRows() {
  const words = search.value.toLowerCase().split(/\s+/);
  const member = chooser.selectedIndex > 0 && chooser.value.toLowerCase();
  const found = listed.filter(
    (row) => (!member || row.member.toLowerCase() === member) && words.every((word) => row.words.includes(word)),
  );
  const turn = (to) => {
    first = to;
    showRows();
  };
  const { shown, control } = pager("holdings", "Rows", ROWS, found.length, first, turn);
  const worth = found.length > 0 && found.every(({ value }) => value !== null);
  const count = `${found.length < listed.length ? `${significant(found.length, 12)} of ` : ""}${counted(listed.length, "holding")}`;
  fill(byId("holdings-count"), count, worth && `, worth ${money(found.reduce((sum, { value }) => sum + value, 0))}`);
  rebuild(
    byId("holdings-rows"),
    plainTable(
      "held-rows",
      "List of holdings",
      HEADINGS,
      shown.map((index) => cellsOf(found[index])),
    ),
    control,
  );
}

function trouble(refused, problem) {
  if (!refused.size) return problem && notice("error", "The holdings were not valued.", html("p", {}, problem.message));
  const leave = () => {
    const { inputs, note } = leavingOut(draft.inputs, refused);
    edit(inputs, { note });
    search.focus();
  };
  const title = `${counted(refused.size, "instrument")} ${refused.size === 1 ? "was" : "were"} refused.`;
  const remedy = html("p", {}, "Mend the file and bring it again, or go on without their risk.");
  return notice("error", title, remedy, button("Leave them out", leave, { "data-key": "leave" }));
}

export function showHoldings() {
  offerTab("holdings", hasHoldings(draft.inputs));
  if (byId("holdings").hidden) return;
  const { portfolio } = draft.inputs;
  if (valuations.latest?.portfolio !== portfolio) valuations.start({ portfolio });
  const valued = valuations.latest;
  // Only a solve can find that the model lacks an instrument's factor.
  const refusal = outcome.state === "failed" && outcome.problem;
  if (!hasChanged(portfolio, valued.reply, valued.problem, refusal)) return;
  const refused = refusedOf(portfolio, [...(valued.problem?.faults ?? []), ...(refusal?.faults ?? [])]);
  listed = rowsOf(portfolio, valued.reply, refused);
  if (!valued.reply) first = 0;
  const [names, chosen] = [memberNames(draft.inputs), chooser.value];
  fill(
    chooser,
    options({ "": "All members" }),
    names.map((name) => html("option", { value: name }, name)),
  );
  chooser.value = names.includes(chosen) ? chosen : "";
  rebuild(byId("holdings-trouble"), trouble(refused, valued.problem));
  const date = portfolio.market?.date;
  fill(
    byId("holdings-note"),
    hint(`Values are those of ${date ?? "today"}, in the currency of the report. A future's is 0, though it has risk.`),
  );
  showRows();
}

export function setUpHoldings() {
  byId("holdings").addEventListener("shown", () => {
    // What failed may have done so for want of a key or of a server.
    const { problem } = valuations.latest ?? {};
    if (problem && problem.status !== 422) valuations.drop();
    showHoldings();
  });
  for (const control of [search, chooser]) {
    control.addEventListener("input", () => {
      first = 0;
      showRows();
    });
  }
}
