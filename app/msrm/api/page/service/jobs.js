// Solving one request: directly while that is quick, and as a job once it is not.

import { Problem, call, pause } from "./api.js";
import { operation } from "./specification.js";

// Beyond this a person wants to see progress, and starting again as a job wastes little.
export const LONG_SECONDS = 2;
const POLL_MILLISECONDS = 250;

/** `report` gets the job each time that it is polled. `long` says that the wait for a direct reply can be skipped. */
export async function solve(kind, request, { signal, report, long = false }) {
  const ask = (until) => call("POST", operation(kind).path, { json: request, signal: until });
  if (!long) {
    // The direct solve is dropped first, since the server may need its worker to accept the job.
    const patience = AbortSignal.timeout(1000 * LONG_SECONDS);
    try {
      return await ask(AbortSignal.any([signal, patience]));
    } catch (error) {
      if (error !== patience.reason) throw error;
    }
  }
  const job = await submit({ kind, request }, signal);
  // The direct route works without the jobs' database, and refuses a bad request in the same words.
  return job ? follow(job, signal, report) : ask(signal);
}

/** Deleting a job stops it, and leaves no copy of the book on the server. */
const forget = (job) => call("DELETE", `v1/jobs/${job.id}`, { keepalive: true }).catch(() => {});

/** The job, or null if it was refused. The call itself is never aborted: a job accepted unseen could not be stopped. */
function submit(json, signal) {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    signal.addEventListener("abort", () => reject(signal.reason));
    call("POST", "v1/jobs", { json }).then(
      (job) => (signal.aborted ? forget(job) : resolve(job)),
      () => resolve(null),
    );
  });
}

async function follow(job, signal, report) {
  const path = `v1/jobs/${job.id}`;
  const leave = () => forget(job);
  addEventListener("pagehide", leave);
  try {
    while (job.status === "queued" || job.status === "running") {
      signal.throwIfAborted();
      report(job);
      await pause(POLL_MILLISECONDS, signal);
      job = await call("GET", path, { signal }).catch((error) => {
        // A job outlives a restart of the server.
        if (error.status === 0 || error.status >= 500) return { ...job, progress: { stage: "reconnecting" } };
        throw error;
      });
    }
  } finally {
    removeEventListener("pagehide", leave);
    leave();
  }
  if (job.status === "succeeded") return job.result;
  if (!job.error) throw Problem.saying("The job was cancelled from elsewhere.");
  const faults = job.error.errors.map((fault) => ({ ...fault, pointer: fault.pointer.replace(/^\/request/, "") }));
  throw new Problem(job.error.status, faults, job.error);
}
