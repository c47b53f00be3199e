// The field for the API key.

import { byId } from "../common/dom.js";
import { clearFaults, markFault } from "../common/faults.js";
import { apiKey } from "./api.js";

/** Marks the field after a 401, and gives the words for wherever the work failed. */
export function askForKey() {
  clearFaults(byId("key-field"));
  markFault(byId("key"), apiKey() ? "The server does not know this key." : "This server needs a key.");
  return "Enter one of the server's API keys at the top of the page. It is forgotten when the page closes.";
}

export function onKey(listener) {
  byId("key").addEventListener("change", () => {
    clearFaults(byId("key-field"));
    listener();
  });
}
