// The service's OpenAPI document: its routes, its examples, and the fields of its requests with their bounds.

import { call } from "./api.js";

let specification;

export async function loadSpecification() {
  specification = await call("GET", "openapi.json");
}

/** A route by its `operationId`. Its path is relative, so that the page works below a prefix. */
export function operation(id) {
  const [path, { post }] = Object.entries(specification.paths).find(([, { post }]) => post?.operationId === id);
  const { schema, examples } = post.requestBody.content["application/json"] ?? {};
  return { path: path.slice(1), parameters: post.parameters, schema, examples };
}

const resolved = (rule) => (rule?.$ref ? specification.components.schemas[rule.$ref.split("/").at(-1)] : rule);

/** The forms that a field may take, other than null. */
const formsOf = (rule) =>
  (rule?.anyOf ?? rule?.oneOf)?.flatMap(formsOf) ?? [resolved(rule)].filter((form) => form && form.type !== "null");

export const numberForm = (rule) => formsOf(rule).find(({ type }) => type === "number" || type === "integer");
export const listForm = (rule) => formsOf(rule).find(({ type }) => type === "array");

/** The objects that a field may be, by their `type`. */
export const typesOf = (rule) => new Map(formsOf(rule).map((form) => [form.properties.type.const, form]));

/** The fields of an object. Of a choice of objects, those of the one with the `type` of `value`. */
export function fieldsOf(rule, value) {
  const form = rule?.discriminator ? typesOf(rule).get(value?.type) : formsOf(rule).find((one) => one.properties);
  return form?.properties ?? {};
}

/** The rule of the field at `path` in a request of this kind. `request` settles any choice of types on the way. */
export function ruleAt(kind, path, request) {
  let [rule, value] = [operation(kind).schema, request];
  for (const step of path) {
    rule = typeof step === "number" ? listForm(rule)?.items : fieldsOf(rule, value)[step];
    value = value?.[step];
  }
  return rule;
}

// Whole numbers up to this many are offered as a choice.
const FEW_NUMBERS = 5;

/** The values that a field may take, if they are few. */
export function choicesOf(rule) {
  const forms = formsOf(rule);
  const named = forms.flatMap((form) => form.enum ?? form.const ?? []);
  if (named.length) return named;
  const { type, minimum, maximum } = forms[0] ?? {};
  const count = type === "integer" && maximum - minimum + 1;
  return count && count <= FEW_NUMBERS ? Array.from({ length: count }, (_, index) => minimum + index) : null;
}
