// Work beside the main solve, of which only the latest matters.

import { Problem } from "./api.js";
import { Lane } from "./lane.js";

export class SideWork {
  /** What was last started. Once that has ended it also has a `reply` or a `problem`, and `settled` is called. */
  latest = null;

  constructor(label, work, settled) {
    const settle = (found) => settled(Object.assign(this.latest, found));
    this.lane = new Lane(label, {
      work,
      done: (_, reply) => settle({ reply }),
      failed: (_, problem) => settle({ problem }),
      cancelled: () => settle({ problem: Problem.saying("It was cancelled.") }),
    });
  }

  start(asked) {
    this.lane.submit((this.latest = asked));
  }

  drop() {
    this.lane.stop();
    this.latest = null;
  }
}
