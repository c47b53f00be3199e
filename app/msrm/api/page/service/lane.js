// One piece of work at a time, and the newest next. Replies therefore arrive in the order of their requests.

import { Activity } from "./activity.js";
import { Problem } from "./api.js";

// While a slider moves, a solve this young is left to finish, so the chart follows the hand.
const PATIENCE_MILLISECONDS = 700;

export class Lane {
  #next = null;
  #running = null;

  /** `work(input, {signal, report})` gives a reply. `done` and `failed` get the input too. */
  constructor(label, { work, done, failed, cancelled }) {
    Object.assign(this, { work, done, failed });
    this.activity = new Activity(label, () => {
      this.stop();
      cancelled();
    });
  }

  /** `patient` lets young work finish first. Otherwise it is dropped. */
  submit(input, patient = false) {
    this.#next = input;
    const running = this.#running;
    if (!running) this.#drain();
    else if (!patient) running.controller.abort();
    else setTimeout(() => running.controller.abort(), running.since + PATIENCE_MILLISECONDS - performance.now());
  }

  stop() {
    this.#next = null;
    this.#running?.controller.abort();
    this.activity.end();
  }

  async #drain() {
    while (this.#next) {
      const input = this.#next;
      const controller = new AbortController();
      const { signal } = controller;
      this.#next = null;
      this.#running = { controller, since: performance.now() };
      this.activity.begin();
      try {
        const reply = await this.work(input, { signal, report: (job) => this.activity.show(job) });
        if (!signal.aborted) this.done(input, reply);
      } catch (error) {
        if (signal.aborted || this.#next) continue;
        if (!(error instanceof Problem)) reportError(error);
        this.failed(input, error instanceof Problem ? error : Problem.saying(`The page failed: ${error}`));
      }
    }
    this.#running = null;
    this.activity.end();
  }
}
