// A boxed message, with an optional button.

import { html } from "./dom.js";
import { worded } from "./words.js";

export const notice = (manner, title, body, action) =>
  html("div", { class: `notice ${manner}` }, html("div", {}, html("strong", {}, title), body), action);

export const warning = ({ code, message, source }, action) =>
  notice("warning", [source && `${source}: `, worded(code)], html("p", {}, message), action);
