// The choice of book: the service's own examples, and whatever the user has made of one.

import { byId, fill, html, options } from "./dom.js";
import { counted } from "./format.js";
import { hasPositions, memberNames, modelSize } from "./members.js";
import { draft, load } from "./store.js";
import { modelName } from "./vocabulary.js";

const own = html("option", { value: "" });

export function showBookChoice() {
  const { request, example, title } = draft;
  const picker = byId("example");
  const isExample = [...picker.options].some((option) => option !== own && option.text === title);
  fill(own, isExample ? `${title}, edited` : title);
  if (example) own.remove();
  else if (!own.parentNode) picker.prepend(own);
  picker.value = example ?? "";
  const factors = hasPositions(request) ? `, ${counted(modelSize(request.model), "factor")}` : "";
  fill(byId("about-book"), `${counted(memberNames(request).length, "member")}${factors}. ${modelName(request.model)}.`);
}

export function setUpExamples(specification) {
  const { examples } = specification.paths["/v1/allocations"].post.requestBody.content["application/json"];
  const open = (example) => load(examples[example].value, { example, title: examples[example].summary });
  fill(
    byId("example"),
    options(Object.fromEntries(Object.entries(examples).map(([key, { summary }]) => [key, summary]))),
  );
  byId("example").addEventListener("change", ({ target }) => open(target.value));
  open(Object.keys(examples)[0]);
}
