// JSON laid out for reading, with a matrix one row a line.

import { isObject, pointerTo } from "./paths.js";

// An object as short as this stays on one line.
const SHORT = 60;

const isBranch = (value) => typeof value === "object" && value !== null;

/** `{text, spans}`. `spans` has the start and end of each value in the text, by its pointer, if it is in `wanted`. */
export function layOut(root, wanted = []) {
  const pieces = [];
  const spans = new Map();
  let length = 0;
  const put = (text) => {
    pieces.push(text);
    length += text.length;
  };

  function write(value, pointer, indent) {
    const start = length;
    if (isBranch(value)) {
      const isList = Array.isArray(value);
      const entries = Object.entries(value).filter(([, entry]) => entry !== undefined);
      const flat = !entries.some(([, entry]) => isBranch(entry)) && (isList || JSON.stringify(value).length <= SHORT);
      put(isList ? "[" : "{");
      entries.forEach(([key, entry], index) => {
        put(
          `${index ? "," : ""}${flat ? (index ? " " : "") : `\n${indent}  `}${isList ? "" : `${JSON.stringify(key)}: `}`,
        );
        write(entry, wanted.length ? pointer + pointerTo([key]) : "", `${indent}  `);
      });
      put(`${flat ? "" : `\n${indent}`}${isList ? "]" : "}"}`);
    } else put(JSON.stringify(value));
    if (wanted.includes(pointer)) spans.set(pointer, [start, length]);
  }

  write(root, "", "");
  return { text: pieces.join(""), spans };
}

/** As JSON.parse, but it must give an object, and a number that would silently become null is refused. */
export function parseRequest(text) {
  const request = JSON.parse(text, (_, value) => {
    if (typeof value === "number" && !Number.isFinite(value)) throw new SyntaxError("A number is too large");
    return value;
  });
  if (!isObject(request)) throw new SyntaxError("A request is an object, in braces");
  return request;
}
