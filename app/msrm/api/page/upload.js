// One file: where it is dropped, the options for reading it, and what was read.

import { Problem, call } from "./api.js";
import { button, fill, hint, html, options } from "./dom.js";
import { clearFaults, controlAt, goTo, labelOf, markFault, unfold } from "./faults.js";
import { field } from "./fields.js";
import { titled } from "./format.js";
import { askForKey } from "./key.js";
import { Lane } from "./lane.js";
import { warning } from "./notices.js";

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
    if (!this.#found.querySelector(".fault")) fill(this.#found);
    const { route, query, unanswered } = this.target();
    if (route !== this.#route) fill(this.#options, this.parameters((this.#route = route)).map(optionField));
    if (!this.file) return;
    if (unanswered) return this.#refuse(unanswered);
    const given = [...this.#options.querySelectorAll("[name]")].map(({ name, value }) => [name, value.trim()]);
    const search = new URLSearchParams([...Object.entries(query), ...given.filter(([, value]) => value)]);
    this.lane.submit({ file: this.file, path: `v1/imports/${route}?${search}` });
  }

  #settle(reply) {
    this.reply = reply;
    clearFaults(this.element);
    fill(
      this.#found,
      html("p", { class: "found" }, this.describe(reply)),
      reply.warnings.map((one) => warning(one)),
    );
    this.changed();
  }

  #refuse({ status, faults }) {
    clearFaults(this.element);
    for (const { pointer, message } of faults) {
      const control = controlAt([this.element], pointer) ?? this.pick;
      markFault(control, status === 401 ? askForKey() : message);
      unfold(control);
      // Many messages name an option without pointing at it.
      if (/\b[a-z_]+=/.test(message)) unfold(this.#options);
      if (this.#options.contains(control))
        fill(
          this.#found,
          html(
            "p",
            { class: "fault" },
            "Not read yet: see ",
            button(labelOf(control), () => goTo(control), { class: "link" }),
            " below.",
          ),
        );
    }
  }
}
