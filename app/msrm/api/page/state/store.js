// The inputs being edited, the ones before them, and the question that is asked of them.

// Inputs share their unchanged parts, so a long history is cheap.
const UNDO_STEPS = 100;

const history = [];
const listeners = [];
let lastGesture = null;

/**
 * `example` is the key of the example that the inputs are, unchanged, and `edited` says that they differ from what was
 * loaded. `notes` are the warnings from reading their files.
 */
export let draft = { inputs: {}, example: null, title: "", notes: [] };

/** The kind of request that the page shows. */
export let question = "allocation";

export const titleOf = ({ title, edited }) => (edited ? `${title}, edited` : title);

export const canUndo = () => history.length > 0;

/** A listener gets `{reshaped, sliding}`: whether the forms must be built anew, and whether more will follow at once. */
export const onChange = (listener) => listeners.push(listener);

function commit(next, change) {
  draft = next;
  for (const listener of listeners) listener(change);
}

function remember(gesture) {
  if (draft.title && !(gesture && gesture === lastGesture)) history.push({ draft, question });
  if (history.length > UNDO_STEPS) history.shift();
  lastGesture = gesture;
}

/** Edits in a row with the same `gesture`, such as a slider's, are undone together. A `note` is a warning to keep. */
export function edit(inputs, { reshaped = false, gesture = null, kind = question, note } = {}) {
  remember(gesture);
  question = kind;
  const notes = note ? [...draft.notes, note] : draft.notes;
  commit({ ...draft, inputs, notes, example: null, edited: true }, { reshaped, sliding: gesture !== null });
}

export function load(inputs, { title, example = null, notes = [], kind = question }) {
  remember(null);
  question = kind;
  commit({ inputs, example, title, notes }, { reshaped: true });
}

/** Another question, of the same inputs unless `other` is given. It is no step to undo. */
export function ask(kind, other = draft) {
  question = kind;
  commit(other, { reshaped: true });
}

export function undo() {
  const earlier = history.pop();
  lastGesture = null;
  ask(earlier.question, earlier.draft);
}
