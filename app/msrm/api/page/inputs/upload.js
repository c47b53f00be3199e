// One file: where it is dropped, the options for reading it, and what was read.

import { button, fill, hint, html, newId, options } from "../common/dom.js";
import { clearFaults, controlAt, unfold } from "../common/faults.js";
import { counted } from "../common/format.js";
import { warning } from "../common/notice.js";
import { titled } from "../common/words.js";
import { Problem, call } from "../service/api.js";
import { askForKey } from "../service/key.js";
import { Lane } from "../service/lane.js";
import { operation } from "../service/specification.js";
import { field } from "./fields.js";

// A file with more columns has a list that scrolls.
const COLUMNS_SHOWN = 12;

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
    { open: true },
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

export class Upload {
  /** The file, and once it is read, the service's reply. */
  file = null;
  reply = null;

  #zone = html("div", { class: "drop", "data-slot": true });
  #found = html("div", { role: "status" });
  #options = html("div", { class: "pair" });
  #route = null;
  // Options that a choice set, and that have no control.
  #chosen = {};

  /**
   * `target()` gives `{route, query, unanswered}`: the last is a Problem until `question` is answered. `parameters(route)`
   * lists a route's options, and `describe(reply)` says what was read.
   */
  constructor({ title, about, question, target, parameters, describe, changed }) {
    Object.assign(this, { target, parameters, describe, changed });
    this.chooser = html("input", { type: "file", hidden: true, "aria-label": `${title} file` });
    this.chooser.addEventListener("change", () => this.#take(this.chooser.files[0]));
    this.pick = button("Choose a file", () => this.chooser.click(), { "aria-label": `Choose a file: ${title}` });
    this.name = html("bdi");
    this.remove = button("Remove", () => this.#take(null), {
      class: "link",
      "aria-label": `Remove the file: ${title}`,
    });
    fill(this.#zone, html("div", { class: "row" }, this.pick, this.name, this.remove));
    const settings = html(
      "div",
      { onchange: () => this.read() },
      question,
      html("details", {}, html("summary", {}, "How to read the file"), this.#options),
    );
    this.element = html(
      "fieldset",
      {},
      html("legend", {}, title),
      hint(about),
      this.#zone,
      this.chooser,
      this.#found,
      settings,
    );
    this.#acceptDrops();
    this.lane = new Lane("Reading the file", {
      work: ({ file, path }, { signal }) => call("POST", path, { file, signal }),
      done: (_, reply) => this.#settle(reply),
      failed: (_, problem) => this.#refuse(problem),
      cancelled: () => this.#take(null),
    });
  }

  #acceptDrops() {
    for (const type of ["dragover", "dragleave", "drop"]) {
      this.element.addEventListener(type, () => this.#zone.classList.toggle("over", type === "dragover"));
    }
    this.element.addEventListener("drop", ({ dataTransfer: { files } }) => {
      if (files.length === 1) this.#take(files[0]);
      else if (files.length) this.#refuse(Problem.saying("Drop one file here at a time."));
    });
  }

  /** Options that settled one file would misread the next without a word, so a file of another name starts afresh. */
  #take(file) {
    if (this.file && this.file.name !== file?.name) {
      for (const control of this.element.querySelectorAll("[data-pointer]")) control.value = "";
      this.#chosen = {};
    }
    this.file = file;
    this.chooser.value = "";
    clearFaults(this.element);
    this.read();
  }

  read() {
    this.lane.stop();
    this.remove.hidden = !this.file;
    fill(this.name, this.file?.name ?? "or drop a CSV file or a workbook here");
    this.reply = null;
    this.changed();
    // A fault stays until the next answer, so that the options do not move under the pointer.
    if (!this.#found.querySelector(".fault") || !this.file) fill(this.#found);
    const { route, query, unanswered } = this.target();
    if (route !== this.#route) fill(this.#options, this.parameters((this.#route = route)).map(optionField));
    if (!this.file) return;
    if (unanswered) return this.#refuse(unanswered);
    const given = [...this.#options.querySelectorAll("[name]")].map(({ name, value }) => [name, value.trim()]);
    const search = new URLSearchParams({
      ...query,
      ...Object.fromEntries(given.filter(([, value]) => value)),
      ...this.#chosen,
    });
    this.lane.submit({ file: this.file, path: `${operation(`import_${route}`).path}?${search}` });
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
    this.pick.focus();
    this.read();
  }

  #refuse({ status, faults }) {
    clearFaults(this.element);
    const explained = ({ pointer, message, choices = [] }) => {
      const control = controlAt([this.element], pointer);
      const choice = ({ label, options: chosen }) => button(label, () => this.#choose(chosen));
      const fault = html("p", { class: "fault", id: newId() }, status === 401 ? askForKey() : message);
      (control ?? this.pick).setAttribute("aria-invalid", "true");
      (control ?? this.pick).setAttribute("aria-errormessage", fault.id);
      // Many messages name an option without pointing at it.
      if (!choices.length && (this.#options.contains(control) || /\b[a-z_]+=/.test(message))) unfold(this.#options);
      return html(
        "div",
        { class: "refusal" },
        fault,
        choices.length > 0 && html("div", { class: "row" }, choices.map(choice)),
      );
    };
    fill(this.#found, faults.map(explained));
  }
}
