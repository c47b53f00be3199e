// Reading and changing a request, of any shape, by a path of keys. A change copies what it touches and shares the
// rest, so `===` tells whether a part has changed.

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export const listOf = (value) => (Array.isArray(value) ? value : []);

export const get = (root, path) =>
  path.reduce((node, step) => (typeof node === "object" ? node?.[step] : undefined), root);

/** `undefined` removes a field, and any object that this leaves empty. */
export function set(root, [step, ...rest], value) {
  if (step === undefined) return value;
  const copy = typeof step === "number" ? [...listOf(root)] : { ...(isObject(root) ? root : {}) };
  copy[step] = set(copy[step], rest, value);
  if (Array.isArray(copy)) return Array.from(copy, (entry) => entry ?? null);
  if (copy[step] === undefined || (isObject(copy[step]) && !Object.keys(copy[step]).length)) delete copy[step];
  return copy;
}

export const pointerTo = (path) =>
  path.map((step) => `/${String(step).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");

/** The pointer itself, and then each of its ancestors down to "". */
export const lineage = (pointer) =>
  pointer.split("/").map((_, up, steps) => steps.slice(0, steps.length - up).join("/"));

export function equal(one, other) {
  if (one === other || typeof one !== "object" || typeof other !== "object" || !one || !other) return one === other;
  const keys = Object.keys(one);
  const alike = Array.isArray(one) === Array.isArray(other) && keys.length === Object.keys(other).length;
  return alike && keys.every((key) => equal(one[key], other[key]));
}

export const sameBook = (one, other) => one?.portfolio === other?.portfolio && one?.model === other?.model;
