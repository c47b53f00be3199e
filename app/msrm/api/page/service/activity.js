// The progress bar and cancel button of work that takes a while.

import { announce, button, byId, fill, html } from "../common/dom.js";

// Quicker work would only make the bar flicker.
const DELAY_MILLISECONDS = 600;

export class Activity {
  #timer;
  #stage = html("span", { class: "hint" });

  constructor(label, cancel) {
    this.bar = html("progress", { "aria-label": label });
    const words = html("p", {}, html("strong", {}, label), " ", this.#stage);
    this.element = html("div", { class: "activity", hidden: true }, words, this.bar, button("Cancel", cancel));
    this.element.addEventListener("keydown", (event) => event.key === "Escape" && cancel());
    byId("activities").append(this.element);
  }

  begin() {
    clearTimeout(this.#timer);
    fill(this.#stage);
    this.bar.removeAttribute("value");
    this.#timer = setTimeout(() => {
      this.element.hidden = false;
      announce(this.bar.ariaLabel);
    }, DELAY_MILLISECONDS);
  }

  show({ status, progress }) {
    fill(this.#stage, `as a job: ${status === "queued" ? "waiting for a worker" : progress.stage}`);
    if (progress.fraction) this.bar.value = progress.fraction;
  }

  end() {
    clearTimeout(this.#timer);
    this.element.hidden = true;
  }
}
