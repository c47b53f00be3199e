// What leaves the page: a CSV file, a workbook and a shell command. A user's text must stay text in each.

import { announce, byId, download, fill, html } from "../common/dom.js";
import { layOut } from "../common/json-text.js";
import { notice } from "../common/notice.js";
import { apiKey, call } from "../service/api.js";
import { Lane } from "../service/lane.js";
import { operation } from "../service/specification.js";
import { outcome } from "../state/outcome.js";
import { requestOf } from "../state/questions.js";
import { draft, question, titleOf } from "../state/store.js";
import { VIEWS } from "./results.js";

const CONFIRMATION_MILLISECONDS = 1500;

const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** A spreadsheet runs a cell that begins with one of these, or with its full-width twin, even inside quotes. */
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = value.replace(/\p{Cc}/gu, escaped);
  return `"${/^[\s\p{Cf}]*[=+\-@]/u.test(text.normalize("NFKC")) ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

const fileName = (kind, ending) => `${kind.replaceAll("_", "-")}.${ending}`;

/** As in the command's CSV, the members of each set of trades follow the others, in the columns that they share. */
function withTrades([own, ...rows], sets) {
  const added = ["what_if", "change", "error_bound", ...(own.includes("margin") ? ["margin_change"] : [])];
  const headings = [...own, ...added];
  const line = (set, member) => {
    const cells = { ...member, what_if: set.name, member: member.name, [own[1]]: member.value };
    return headings.map((heading) => cells[heading]);
  };
  return [
    headings,
    ...rows.map((row) => [...row, ...added.map(() => null)]),
    ...sets.flatMap((set) => set.members.map((member) => line(set, member))),
  ];
}

function csv() {
  const [own, sets] = [VIEWS[question].csv(outcome.solved), outcome.solved.reply.what_if];
  const lines = sets ? withTrades(own, sets) : own;
  // Excel reads UTF-8 only after a byte order mark.
  return `\ufeff${lines.map((line) => `${line.map(csvCell).join(",")}\r\n`).join("")}`;
}

const workbooks = new Lane("Writing the workbook", {
  work({ kind, draft: book, sent, reply }, { signal }) {
    const notes = book.notes.map(({ source, message }) => (source ? `${source}: ${message}` : message));
    const json = { kind, request: sent, reply, source: titleOf(book), notes };
    return call("POST", operation("workbook").path, { json, signal, blob: true });
  },
  done: ({ kind }, file) => download(fileName(kind, "xlsx"), file.type, file),
  failed: (_, { message }) =>
    fill(byId("problem"), notice("error", "The workbook was not written.", html("p", {}, message))),
  cancelled() {},
});

/**
 * The body is a quoted here-document: the shell expands nothing in it, and no limit on arguments applies. No line of
 * the JSON can be its end, and all of it is printable ASCII, so a terminal finds nothing to act on.
 */
function curl() {
  const { origin, pathname } = new URL(operation(question).path, document.baseURI);
  const needsKey = apiKey() || outcome.problem?.status === 401;
  return [
    `curl --silent --show-error '${(origin + pathname).replaceAll("'", "%27")}' \\`,
    ...(needsKey ? ['  --header "Authorization: Bearer $MSRM_API_KEY" \\'] : []),
    "  --header 'Content-Type: application/json' --data-binary @- <<'JSON'",
    layOut(requestOf(question, draft.inputs)).text.replace(/[^\n -~]/g, escaped),
    "JSON\n",
  ].join("\n");
}

/** A result can leave once it answers the inputs, and its slow figures have come or been given up. */
export function showExports() {
  for (const id of ["csv", "workbook", "print"])
    byId(id).disabled = !outcome.answered || outcome.state === "completing";
  byId("curl").disabled = !draft.title;
}

export function setUpExports() {
  const copier = byId("curl");
  const label = copier.textContent;
  byId("csv").addEventListener("click", () => download(fileName(question, "csv"), "text/csv", csv()));
  byId("workbook").addEventListener("click", () => workbooks.submit(outcome.solved));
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
