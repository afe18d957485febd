// From a form's fields to JSON and back, by each field's name and `data-as`.

import { items } from "./api.js";
import { localInput } from "./format.js";

/** @typedef {Record<string, any>} Values */
/** @typedef {HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement | HTMLFieldSetElement} Field */

const GIB = 2 ** 30;

/** @type {Record<string, [(text: string) => unknown, (value: any) => string]>} */
const FORMATS = {
  number: [Number, String],
  gib: [(text) => Math.round(Number(text) * GIB), (value) => String(value / GIB)],
  instant: [(text) => new Date(text).toISOString(), (value) => localInput(Date.parse(value))],
  items: [(text) => JSON.parse(text || "[]"), (value) => value.length ? JSON.stringify(value) : ""],
  json: [JSON.parse, (value) => JSON.stringify(value, null, 2)],
  list: [(text) => text.split(/[,\s]+/).filter(Boolean), (value) => value.join(", ")],
};

/** @param {HTMLFormElement} form */
function fieldsOf(form) {
  return /** @type {Field[]} */ ([...form.querySelectorAll("[name]")]);
}

/**
 * Leaves out the fields that are hidden or empty.
 * @param {HTMLFormElement} form
 */
export function read(form) {
  /** @type {Values} */
  const values = {};
  for (const field of fieldsOf(form)) {
    const value = field.matches(":disabled") || field.dataset.as === "unsent" ? undefined : valueOf(field);
    if (value === undefined) continue;
    const [outer, inner] = field.name.split(".");
    values[outer] = inner ? { ...values[outer], [inner]: value } : value;
  }
  return values;
}

/** @param {Field} field */
function valueOf(field) {
  const isClearable = "clearable" in field.dataset;
  if (field instanceof HTMLFieldSetElement) {
    const ticked = [...field.querySelectorAll("input")].filter((box) => box.checked).map((box) => box.value);
    return isClearable && ticked.length === 0 ? null : ticked;
  }
  if (field instanceof HTMLInputElement && field.type === "checkbox") {
    // A flag is left out unless it is ticked.
    return field.checked || (field.dataset.as === "flag" ? undefined : false);
  }
  const [format, text] = [field.dataset.as ?? "", field.type === "password" ? field.value : field.value.trim()];
  if (text === "" && format !== "list" && format !== "items") return isClearable ? null : undefined;
  return FORMATS[format] ? FORMATS[format][0](text) : text;
}

/**
 * Sets the fields that `values` names, and leaves the rest.
 * @param {HTMLFormElement} form
 * @param {Values} values
 */
export function fill(form, values) {
  for (const field of fieldsOf(form)) {
    const value = field.name.split(".").reduce((outer, name) => outer?.[name], /** @type {any} */ (values));
    if (value === undefined) continue;
    // Before the customers have arrived, or if they never do, what was chosen must still be there.
    if (field.dataset.from && value) [value].flat().forEach((id) => offer(field, id, id));
    if (field instanceof HTMLFieldSetElement) {
      field.querySelectorAll("input").forEach((box) => box.checked = Boolean(value?.includes(box.value)));
    } else if (field instanceof HTMLInputElement && field.type === "checkbox") {
      field.checked = Boolean(value);
    } else if (value === null && field instanceof HTMLSelectElement) {
      field.selectedIndex = 0;
    } else {
      field.value = value === null ? "" : (FORMATS[field.dataset.as ?? ""]?.[1] ?? String)(value);
    }
  }
  for (const element of form.querySelectorAll("[data-text]")) {
    element.textContent = values[element.getAttribute("data-text") ?? ""] ?? "";
  }
  showRelevant(form);
}

/**
 * Shows each `data-when` part only while its condition holds.
 * @param {HTMLFormElement} form
 */
export function showRelevant(form) {
  for (const part of form.querySelectorAll("fieldset")) {
    if (!part.dataset.when) continue;
    const [name, wanted] = part.dataset.when.split("=");
    const field = /** @type {HTMLSelectElement | null} */ (form.querySelector(`[name="${name}"]`));
    const value = name === "method" ? form.dataset.api?.split(" ")[0] : field?.value;
    part.hidden = part.disabled = !wanted.split(" ").includes(value ?? "");
  }
}

/**
 * Marks the fields that an error of the API's names, and answers with their labels in place of their names.
 * @param {HTMLFormElement} form
 * @param {string} message
 */
export function blame(form, message) {
  for (const field of fieldsOf(form)) {
    const label = field.closest("label")?.querySelector("span")?.textContent;
    // A name that is also a plain word counts only where it is quoted, or leads the message.
    const bare = field.name.includes("_") ? `|\\b${field.name}\\b` : "";
    const named = new RegExp(`\`${field.name}\`|^${field.name}(\\[\\d+\\])?(?=:)${bare}`, "g");
    const reworded = label && !field.matches(":disabled") ? message.replace(named, () => `“${label}”`) : message;
    field.ariaInvalid = reworded === message ? null : "true";
    message = reworded;
  }
  return message;
}

/**
 * Adds the choices that are not in the page: time zones and customers.
 * @param {HTMLFormElement} form
 */
export async function addChoices(form) {
  for (const field of fieldsOf(form)) {
    if (field instanceof HTMLInputElement && field.dataset.as === "zone") suggestZones(field);
  }
  for (const field of fieldsOf(form).filter((it) => it.dataset.from)) {
    const found = await items(`${field.dataset.from}?limit=1000`);
    found.forEach(({ id, name }) => offer(field, id, name));
    // With only the default customer, there is nothing to choose.
    const whole = field.closest("label") ?? field;
    whole.classList.toggle("offered", found.length > 1);
  }
}

/** @param {HTMLInputElement} field */
function suggestZones(field) {
  field.value ||= Intl.DateTimeFormat().resolvedOptions().timeZone;
  field.setAttribute("list", "zones");
  if (document.getElementById("zones")) return;
  const zones = Object.assign(document.createElement("datalist"), { id: "zones" });
  zones.append(...Intl.supportedValuesOf("timeZone").map((zone) => new Option(zone)));
  document.body.append(zones);
}

/**
 * @param {Field} field
 * @param {string} value
 * @param {string} text
 */
function offer(field, value, text) {
  const known = field.querySelector(`[value="${CSS.escape(value)}"]`);
  if (known) {
    if (text !== value) (known.nextSibling && known.matches("input") ? known.nextSibling : known).textContent = text;
  } else if (field instanceof HTMLSelectElement) {
    field.add(new Option(text, value));
  } else {
    const label = Object.assign(document.createElement("label"), { className: "check" });
    label.append(Object.assign(document.createElement("input"), { type: "checkbox", value }), text);
    field.append(label);
  }
}
