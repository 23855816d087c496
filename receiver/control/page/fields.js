// Form fields from JSON Schema. Each keeps its value as JSON, so that choices, numbers and null all read back alike.

import { make } from "./dom.js";

const kindsOf = (schema) => schema.anyOf ?? [schema];
const numberKind = (schema) => kindsOf(schema).find((kind) => !kind.enum && ["integer", "number"].includes(kind.type));

export const choicesOf = (schema) => kindsOf(schema).flatMap((kind) => kind.enum ?? { boolean: [true, false], null: [null] }[kind.type] ?? []);

export function labelledField(name, schema, value) {
  const choices = choicesOf(schema);
  const number = numberKind(schema);
  let field;
  if (number) {
    const limits = { min: number.minimum ?? "", max: number.maximum ?? "", step: number.type === "integer" ? 1 : "any" };
    field = make("input", { type: "number", ...limits, required: !choices.includes(null), placeholder: "none" });
  } else if (choices.length) {
    field = make("select", {}, ...choices.map((choice) => new Option(choice ?? "none", JSON.stringify(choice))));
  } else {
    field = make("input");
  }
  write(field, value);
  return make("label", { title: schema.description ?? "" }, name, Object.assign(field, { name }));
}

export function write(field, value) {
  field.value = field.type === "number" ? value ?? "" : JSON.stringify(value);
}

export function parse(text) {
  if (text === "") return null;
  if (Number.isFinite(Number(text))) return Number(text);
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
