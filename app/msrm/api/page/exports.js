// What leaves the page: a CSV file and a shell command. A user's text must stay text in both.

import { apiKey } from "./api.js";
import { announce, byId, html } from "./dom.js";
import { layOut } from "./json-text.js";
import { level, outcome } from "./outcome.js";
import { draft } from "./store.js";
import { sortedRows } from "./table.js";

const CONFIRMATION_MILLISECONDS = 1500;

export function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href));
}

const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** A spreadsheet runs a cell that begins with one of these, or with its full-width twin, even inside quotes. */
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = value.replace(/\p{Cc}/gu, escaped);
  return `"${/^[\s\p{Cf}]*[=+\-@]/u.test(text.normalize("NFKC")) ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function csv() {
  const estimate = (found) => [found?.value, found?.ci?.[0], found?.ci?.[1]];
  const lines = [
    [
      "member",
      "allocation",
      "low",
      "high",
      "share",
      "at_bound",
      "cvar_contribution",
      "cvar_low",
      "cvar_high",
      "cvar_level",
    ],
    ...sortedRows().map(({ member, part }) => [
      member.name,
      ...estimate(member),
      member.share,
      member.at_bound,
      ...estimate(part),
      part && level,
    ]),
  ];
  // Excel reads UTF-8 only after a byte order mark.
  return `\ufeff${lines.map((line) => `${line.map(csvCell).join(",")}\r\n`).join("")}`;
}

/**
 * The body is a quoted here-document: the shell expands nothing in it, and no limit on arguments applies. No line of
 * the JSON can be its end, and all of it is printable ASCII, so a terminal finds nothing to act on.
 */
function curl() {
  const { origin, pathname } = new URL("v1/allocations", document.baseURI);
  const needsKey = apiKey() || outcome.problem?.status === 401;
  return [
    `curl --silent --show-error '${(origin + pathname).replaceAll("'", "%27")}' \\`,
    ...(needsKey ? ['  --header "Authorization: Bearer $MSRM_API_KEY" \\'] : []),
    "  --header 'Content-Type: application/json' --data-binary @- <<'JSON'",
    layOut(draft.request).text.replace(/[^\n -~]/g, escaped),
    "JSON\n",
  ].join("\n");
}

export function setUpExports() {
  const copier = byId("curl");
  const label = copier.textContent;
  byId("csv").addEventListener("click", () => download("allocation.csv", "text/csv", csv()));
  byId("copy-close").addEventListener("click", () => byId("copy-dialog").close());
  copier.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(curl());
      announce((copier.textContent = "Copied"));
      setTimeout(() => (copier.textContent = label), CONFIRMATION_MILLISECONDS);
    } catch {
      // Over plain HTTP, only localhost has a clipboard.
      byId("copy-text").value = curl();
      byId("copy-dialog").showModal();
      byId("copy-text").select();
    }
  });
}
