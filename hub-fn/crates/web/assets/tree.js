// A form for a nested document. `data-key` is a field, and `data-rows` holds copies of the template that it names.
//
// Each row remembers the value that it was filled from, and reading lays only what was edited over that. So whatever
// the form has no field for, or a field cannot hold exactly, comes out as it went in.

/** @typedef {Record<string, any>} Values */
/** @typedef {HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement} Field */

/** What the hub gives in place of a secret, and takes as "keep it". */
const UNCHANGED = "(unchanged)";

/** @type {WeakMap<Element, Values>} */
const originals = new WeakMap();
/** @type {WeakMap<Element, string>} */
const filledWith = new WeakMap();

/** @param {HTMLFormElement} form */
export function startTree(form) {
  form.addEventListener("click", (event) => {
    const button = /** @type {Element} */ (event.target).closest("button");
    const rows = /** @type {HTMLElement} */ (button?.closest("[data-rows]"));
    if (button && "add" in button.dataset) {
      const row = addRow(rows, {});
      /** @type {Field} */ (row.querySelector("[data-key]")).focus();
    } else if (button && "remove" in button.dataset) {
      button.closest("[data-row]")?.remove();
      adderOf(rows).focus();
    }
  });
  form.addEventListener("change", (event) => showRelevant(/** @type {Element} */ (event.target).closest("[data-row]")));
}

/**
 * @param {HTMLElement} row
 * @param {Values} values
 */
export function fillTree(row, values) {
  originals.set(row, values);
  for (const field of fieldsOf(row)) {
    const value = (field.dataset.key ?? "").split(".").reduce(
      (outer, key) => outer?.[key],
      /** @type {any} */ (values),
    );
    if (field instanceof HTMLInputElement && field.type === "checkbox") {
      field.checked = value ?? field.defaultChecked;
    } else if (field instanceof HTMLSelectElement) {
      field.selectedIndex = Math.max(0, [...field.options].findIndex((option) => option.value === value));
    } else if (field.dataset.as === "secret" && value === UNCHANGED) {
      Object.assign(field, { value: "", placeholder: "unchanged", required: false });
    } else {
      field.value = value ?? "";
    }
    if (value === undefined) filledWith.delete(field);
    else filledWith.set(field, field.value);
  }
  for (const rows of own(row, "[data-rows]")) {
    rowsOf(rows).forEach((old) => old.remove());
    const [value, shape] = [values[rows.dataset.rows ?? ""], rows.dataset.as];
    const entries = shape === "map" ? Object.entries(value ?? {}).map(([name, value]) => ({ name, value })) : value;
    for (const entry of [entries ?? []].flat()) addRow(rows, entry);
  }
  showRelevant(row);
}

/**
 * @param {HTMLElement} row
 * @returns {Values}
 */
export function readTree(row) {
  const values = structuredClone(originals.get(row) ?? {});
  for (const field of fieldsOf(row)) {
    const [outer, inner] = (field.dataset.key ?? "").split(".");
    const isOff = field.matches(":disabled");
    if (!isOff && field.type !== "checkbox" && field.value === filledWith.get(field)) continue;
    const value = isOff ? undefined : valueOf(field);
    values[outer] = inner ? { ...values[outer], [inner]: value } : value;
  }
  for (const rows of own(row, "[data-rows]")) {
    const [key, shape] = [rows.dataset.rows ?? "", rows.dataset.as];
    const entries = rows.matches(":disabled") ? [] : rowsOf(rows).map(readTree);
    values[key] = shape === "one" ? entries[0] : shape === "map" ? asMap(entries) : entries;
  }
  return values;
}

/** @param {Field} field */
function valueOf(field) {
  if (field instanceof HTMLInputElement && field.type === "checkbox") return field.checked;
  // In a variable's value, a space may be meant.
  if (field instanceof HTMLTextAreaElement || field.dataset.as === "secret") return field.value;
  const text = field.value.trim();
  return text === "" ? undefined : field.type === "number" ? Number(text) : text;
}

/** @param {Values[]} entries */
function asMap(entries) {
  const twice = entries.find(({ name }, at) => entries.findIndex((other) => other.name === name) < at);
  if (twice) throw new Error(`A guest has two variables named ${twice.name}.`);
  return Object.fromEntries(entries.map(({ name, value }) => [name, value]));
}

/**
 * @param {HTMLElement} rows
 * @param {Values} values
 */
function addRow(rows, values) {
  const template = /** @type {HTMLTemplateElement} */ (document.getElementById(`row-${rows.dataset.rows}`));
  const row = /** @type {HTMLElement} */ (template.content.children[0].cloneNode(true));
  adderOf(rows).before(row);
  fillTree(row, values);
  return row;
}

/**
 * Shows each `data-only` part, such as `kind=lxc qemu`, only while the nearest field of that name agrees.
 * @param {Element | null} row
 */
function showRelevant(row) {
  for (const part of row?.querySelectorAll("fieldset") ?? []) {
    if (!part.dataset.only) continue;
    const [key, wanted] = part.dataset.only.split("=");
    const field = part.closest(`[data-row]:has([data-key=${key}])`)?.querySelector(`[data-key=${key}]`);
    part.hidden = part.disabled = !wanted.split(" ").includes(/** @type {Field} */ (field).value);
  }
}

/**
 * Those of this row, and not of the rows inside it.
 * @param {HTMLElement} row
 * @param {string} selector
 */
function own(row, selector) {
  const all = /** @type {HTMLElement[]} */ ([...row.querySelectorAll(selector)]);
  return all.filter((element) => element.closest("[data-row]") === row);
}

/** @param {HTMLElement} row */
function fieldsOf(row) {
  return /** @type {Field[]} */ (own(row, "[data-key]"));
}

/** @param {HTMLElement} rows */
function rowsOf(rows) {
  return /** @type {HTMLElement[]} */ ([...rows.querySelectorAll(":scope > [data-row]")]);
}

/** @param {HTMLElement} rows */
function adderOf(rows) {
  return /** @type {HTMLElement} */ (rows.querySelector(":scope > [data-add]"));
}
