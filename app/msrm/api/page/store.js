// The request being edited, and the ones before it.

// Requests share their unchanged parts, so a long history is cheap.
const UNDO_STEPS = 100;

const history = [];
const listeners = [];
let lastGesture = null;

/**
 * `example` is the key of the example that the request is, unchanged. `notes` are the warnings from reading its files,
 * and `proposal` is the scale that the page chose for them.
 */
export let draft = { request: {}, example: null, title: "", notes: [], proposal: null };

export const canUndo = () => history.length > 0;

/** A listener gets `{reshaped, sliding}`: whether the forms must be built anew, and whether more will follow at once. */
export const onChange = (listener) => listeners.push(listener);

function commit(next, change) {
  draft = next;
  for (const listener of listeners) listener(change);
}

function remember(gesture) {
  if (draft.title && !(gesture && gesture === lastGesture)) history.push(draft);
  if (history.length > UNDO_STEPS) history.shift();
  lastGesture = gesture;
}

/** Edits in a row with the same `gesture`, such as a slider's, are undone together. */
export function edit(request, { reshaped = false, gesture = null } = {}) {
  remember(gesture);
  commit({ ...draft, request, example: null }, { reshaped, sliding: gesture !== null });
}

export function load(request, { title, example = null, notes = [], proposal = null }) {
  remember(null);
  commit({ request, example, title, notes, proposal }, { reshaped: true });
}

export function undo() {
  lastGesture = null;
  commit(history.pop(), { reshaped: true });
}
