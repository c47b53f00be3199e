// The place for one kind of file. It takes any number of them, and each is read in its own way.

import { button, hint, html } from "../common/dom.js";
import { Upload } from "./upload.js";

export class FileSlot {
  /** In the order in which they came. */
  uploads = [];

  #list = html("div");

  /** `reading` is what each Upload needs to read its file. */
  constructor({ title, about, ...reading }) {
    this.reading = reading;
    const chooser = html("input", { type: "file", multiple: true, hidden: true, "aria-label": `${title} file` });
    chooser.addEventListener("change", () => {
      this.#take([...chooser.files]);
      chooser.value = "";
    });
    this.pick = button("Choose files", () => chooser.click(), { "aria-label": `Choose files: ${title}` });
    const zone = html("div", { class: "drop row" }, this.pick, "or drop them here");
    this.element = html("fieldset", {}, html("legend", {}, title), hint(about), zone, chooser, this.#list);
    for (const type of ["dragover", "dragleave", "drop"])
      this.element.addEventListener(type, () => zone.classList.toggle("over", type === "dragover"));
    this.element.addEventListener("drop", ({ dataTransfer }) => this.#take([...dataTransfer.files]));
  }

  /** Those that have been read. */
  get replies() {
    return this.uploads.map(({ reply }) => reply).filter(Boolean);
  }

  /** A file replaces one of its name and keeps its options. Any other starts afresh, since they might misread it. */
  #take(files) {
    for (const file of files) {
      let upload = this.uploads.find((one) => one.file.name === file.name);
      if (!upload) {
        const [remove, answered] = [() => this.#remove(upload), (meaning) => this.#answerOthers(meaning)];
        upload = new Upload(file, { ...this.reading, remove, answered });
        this.uploads.push(upload);
        this.#list.append(upload.element);
      }
      upload.file = file;
      upload.read();
    }
  }

  /** Ten files of prices should not need ten answers. */
  #answerOthers(meaning) {
    for (const upload of this.uploads) upload.suggest(meaning);
  }

  #remove(upload) {
    upload.close();
    this.uploads = this.uploads.filter((one) => one !== upload);
    upload.element.remove();
    this.pick.focus();
    this.reading.changed();
  }
}
