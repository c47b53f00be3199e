// Calls to the service. The key is read from its field for each call and is kept nowhere else.

import { byId } from "../common/dom.js";

// A busy server is asked this many more times before the user is told.
const RETRIES = 2;

/** A refusal or a failure. `status` is 0 where there was no answer, and `reply` is the service's document, if any. */
export class Problem extends Error {
  constructor(status, faults, reply = null) {
    super(faults[0].message);
    Object.assign(this, { status, faults, reply });
  }

  static saying(message, { status = 0, pointer = "" } = {}) {
    return new Problem(status, [{ pointer, message }]);
  }
}

export const apiKey = () => byId("key").value.trim();

export function pause(milliseconds, signal) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const stop = () => reject(signal.reason);
    signal?.addEventListener("abort", stop, { once: true });
    setTimeout(() => {
      signal?.removeEventListener("abort", stop);
      resolve();
    }, milliseconds);
  });
}

function headers(json) {
  const found = json ? { "Content-Type": "application/json" } : {};
  // A header holds bytes, and the server compares the key's UTF-8.
  if (apiKey()) found.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(apiKey()))}`;
  return found;
}

/** `json` or `file` is the body, and `blob` asks for a file in reply. Throws a Problem, or the signal's reason once that is aborted. */
export async function call(method, path, { json, file, signal, keepalive, blob } = {}) {
  const body = json ? JSON.stringify(json) : file;
  for (let attempt = 0; ; attempt++) {
    let response, text;
    try {
      response = await fetch(path, { method, body, signal, keepalive, headers: headers(json) });
      if (blob && response.ok) return await response.blob();
      text = await response.text();
    } catch {
      signal?.throwIfAborted();
      throw Problem.saying("The service did not answer. Check that it is running, and try again.");
    }
    const { status } = response;
    const wait = Number(response.headers.get("Retry-After"));
    if (status === 503 && wait > 0 && attempt < RETRIES) {
      await pause(1000 * wait, signal);
      continue;
    }
    const reply = status === 204 ? {} : parsed(text);
    if (response.ok && reply) return reply;
    if (reply?.errors?.length) throw new Problem(status, reply.errors, reply);
    throw Problem.saying(`The reply had status ${status} and is not the service's. Check any proxy.`, { status });
  }
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
