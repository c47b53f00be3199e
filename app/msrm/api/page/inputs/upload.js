// One file: the options for reading it, and what was read.

import { button, fill, html, newId, options } from "../common/dom.js";
import { clearFaults, controlAt, unfold } from "../common/faults.js";
import { counted } from "../common/format.js";
import { warning } from "../common/notice.js";
import { titled } from "../common/words.js";
import { call } from "../service/api.js";
import { askForKey } from "../service/key.js";
import { Lane } from "../service/lane.js";
import { operation } from "../service/specification.js";
import { field } from "./fields.js";

// A file with more columns has a list that scrolls.
const COLUMNS_SHOWN = 12;
// Options that the page sets itself.
const IMPLIED = ["values", "held"];
const ROUTES = ["positions", "scenarios", "matrix"];

/** How each column was read. Those that were left out come first in a long list, since they are the news. */
function columnList(columns) {
  const unused = columns.filter(({ used }) => !used);
  const long = columns.length > COLUMNS_SHOWN;
  const line = ({ place, heading, role, used }) =>
    html(
      "tr",
      { class: !used && "unused" },
      [titled(place), html("bdi", {}, heading), used ? titled(role) : `${titled(role)}, left out`].map((text) =>
        html("td", {}, text),
      ),
    );
  const top = html(
    "tr",
    {},
    ["Place", "Heading", "Read as"].map((text) => html("th", { scope: "col" }, text)),
  );
  const ordered = long ? [...unused, ...columns.filter(({ used }) => used)] : columns;
  return html(
    "details",
    { open: unused.length > 0 },
    html(
      "summary",
      {},
      `${counted(columns.length, "column")}${unused.length ? `, ${unused.length} left out` : ", all used"}`,
    ),
    html(
      "div",
      { class: "read-columns", tabindex: long && 0, role: "group", "aria-label": "Columns" },
      html("table", {}, html("thead", {}, top), html("tbody", {}, ordered.map(line))),
    ),
  );
}

/** A control for a query option, from its description in the specification. */
function optionField({ name, description, schema }) {
  const choices = schema.enum ?? (schema.const ? [schema.const] : schema.type === "boolean" && ["true", "false"]);
  const attributes = { name, "data-pointer": `/${name}` };
  const others = choices && choices.filter((choice) => choice !== schema.default).map((choice) => [choice, choice]);
  const control = choices
    ? html("select", attributes, options({ "": schema.default ?? "Automatic", ...Object.fromEntries(others) }))
    : html("input", { ...attributes, placeholder: "Automatic", autocomplete: "off" });
  return field(titled(name), control, description);
}

/** The options that are a route's own come first, since they are the ones most often needed. */
function optionsOf(route) {
  const all = (one) => operation(`import_${one}`).parameters.filter(({ name }) => !IMPLIED.includes(name));
  const others = ROUTES.filter((one) => one !== route).flatMap(all);
  const sharing = (option) => others.filter(({ name }) => name === option.name).length;
  return all(route).sort((one, other) => sharing(one) - sharing(other));
}

export class Upload {
  /** The service's reply, once the file is read. */
  reply = null;

  #found = html("div", { role: "status", class: "reading-of" });
  #options = html("div", { class: "pair" });
  #route = null;
  // That of the last reading, with its query.
  #path = null;
  // Options that a choice set, and that have no control.
  #chosen = {};

  /**
   * `target(meaning)` gives `{route, query}`, and `describe(reply)` says what was read. A guess could turn every gain into
   * a loss, so with `meanings` the user must say which one the numbers have, and `answered` hears of it.
   */
  constructor(file, { meanings, target, describe, changed, answered, remove }) {
    Object.assign(this, { file, meanings, target, describe, changed });
    this.meaning = meanings && html("select", { "data-pointer": "/values" }, options({ "": "Choose…", ...meanings }));
    this.remove = button("Remove", remove, { class: "link", "aria-label": `Remove ${file.name}` });
    this.reread = () => {
      this.read();
      if (this.meaning?.value) answered(this.meaning.value);
    };
    this.element = html(
      "div",
      { class: "upload", role: "group", "aria-label": file.name, tabindex: -1, onchange: this.reread },
      html("div", { class: "spread" }, html("bdi", {}, file.name), this.remove),
      this.#found,
      meanings && field("The numbers are", this.meaning),
      html("details", {}, html("summary", {}, "How to read the file"), this.#options),
    );
    this.lane = new Lane("Reading the file", {
      work: (path, { signal }) => call("POST", path, { file: this.file, signal }),
      done: (_, reply) => this.#settle(reply),
      failed: (_, problem) => this.#refuse(problem),
      cancelled: remove,
    });
  }

  close() {
    this.lane.stop();
    this.lane.activity.element.remove();
  }

  /** What the user gave for an option, or "". */
  option(name) {
    return this.#options.querySelector(`[name=${name}]`)?.value.trim() ?? "";
  }

  /** Takes this meaning, unless it has one. */
  suggest(meaning) {
    if (this.meaning.value) return;
    this.meaning.value = meaning;
    this.read();
  }

  /** Reads the file again if another has changed how it must be read. */
  keepUp() {
    if (this.#address() !== this.#path) this.read();
  }

  #address() {
    const { route, query } = this.target(this.meaning?.value);
    if (route !== this.#route) fill(this.#options, optionsOf((this.#route = route)).map(optionField));
    const given = [...this.#options.querySelectorAll("[name]")].map(({ name, value }) => [name, value.trim()]);
    const stated = [...Object.entries(query), ...given, ...Object.entries(this.#chosen)].filter(([, value]) => value);
    return `${operation(`import_${route}`).path}?${new URLSearchParams(Object.fromEntries(stated))}`;
  }

  read() {
    this.lane.stop();
    this.reply = null;
    this.#path = this.#address();
    // A fault stays until the next answer, so that the options do not move under the pointer.
    if (!this.#found.querySelector(".fault")) fill(this.#found);
    if (this.meaning?.value === "") {
      const choices = Object.entries(this.meanings).map(([values, label]) => ({ label, options: { values } }));
      this.#refuse({ faults: [{ pointer: "/values", message: "Say what the file's numbers are.", choices }] });
    } else this.lane.submit(this.#path);
    this.changed();
  }

  #settle(reply) {
    this.reply = reply;
    clearFaults(this.element);
    fill(
      this.#found,
      html("p", { class: "found" }, this.describe(reply)),
      reply.warnings.map((one) => warning(one)),
      reply.columns.length > 0 && columnList(reply.columns),
    );
    this.changed();
  }

  /** Takes one of a refusal's choices, and shows it in the options. */
  #choose(chosen) {
    for (const [name, value] of Object.entries(chosen)) {
      const control = controlAt([this.element], `/${name}`);
      // The default has no value of its own in a list.
      if (control?.options && ![...control.options].some((option) => option.value === value))
        control.append(...options({ [value]: value }));
      if (control) control.value = value;
      else this.#chosen[name] = value;
    }
    this.element.focus();
    this.reread();
  }

  #refuse({ status, faults }) {
    clearFaults(this.element);
    const explained = ({ pointer, message, choices = [] }) => {
      const control = controlAt([this.element], pointer);
      const choice = ({ label, options: chosen }) => button(label, () => this.#choose(chosen));
      const fault = html("p", { class: "fault", id: newId() }, status === 401 ? askForKey() : message);
      (control ?? this.element).setAttribute("aria-invalid", "true");
      (control ?? this.element).setAttribute("aria-errormessage", fault.id);
      // Many messages name an option without pointing at it.
      if (!choices.length && (this.#options.contains(control) || /\b[a-z_]+=/.test(message))) unfold(this.#options);
      return html(
        "div",
        { class: "refusal" },
        fault,
        choices.length > 0 && html("div", { class: "row" }, choices.map(choice)),
      );
    };
    const several = faults.length > 1 && html("p", { class: "bad" }, `${counted(faults.length, "fault")} to mend:`);
    const attributes = { class: "refusals", role: "group", "aria-label": "Faults", tabindex: several && 0 };
    fill(this.#found, several, html("div", attributes, faults.map(explained)));
  }
}
