// Buttons and forms that call the API, and the dialogs that show a secret once.

import { call, messageOf } from "./api.js";
import { addChoices, blame, fill, read, showRelevant } from "./fields.js";
import { escaped } from "./format.js";
import { refresh } from "./live.js";

/** @typedef {import("./fields.js").Values} Values */

const REPORTING_SCOPES = ["*", "host-agent:report"];
const ARRIVAL_MILLIS = 3000;
const ARRIVAL_LOOKS = 300;

/**
 * What each form held before it was edited. An edit sends only what differs, so two editors keep each other's changes.
 * @type {WeakMap<HTMLFormElement, Values>}
 */
const before = new WeakMap();
let toastTimer = 0;

export function startForms() {
  for (const form of document.forms) if (form.dataset.api) before.set(form, read(form));
  document.addEventListener("click", (event) => {
    const button = /** @type {Element} */ (event.target).closest("button");
    if (button) press(button);
  });
  document.addEventListener("submit", (event) => {
    const form = /** @type {HTMLFormElement} */ (event.target);
    if (!form.dataset.api) return;
    event.preventDefault();
    submit(form);
  });
  document.addEventListener("change", (event) => applyPreset(/** @type {HTMLInputElement} */ (event.target)));
  for (const dialog of document.querySelectorAll("dialog")) {
    dialog.addEventListener("close", () => dialog.querySelectorAll("[data-fill]").forEach((it) => it.textContent = ""));
  }
}

/** @param {HTMLButtonElement} button */
function press(button) {
  const data = button.dataset;
  if ("close" in data) button.closest("dialog")?.close();
  else if ("copy" in data) copy(button);
  else if (data.download) download(data.download, textBeside(button).textContent ?? "");
  else if (data.open) open(data.open, data, JSON.parse(data.values ?? "{}"));
  else if (data.api) whileBusy(button, () => send(data, {})).catch((error) => toast(messageOf(error)));
}

/**
 * @param {string} id
 * @param {DOMStringMap} action
 * @param {Values} values
 */
function open(id, action, values) {
  const dialog = /** @type {HTMLDialogElement} */ (document.getElementById(id));
  const form = /** @type {HTMLFormElement} */ (dialog.querySelector("form"));
  form.reset();
  Object.assign(form.dataset, { api: action.api, reveal: action.reveal ?? "", then: action.then ?? "" });
  part(form, "h2").textContent = action.title ?? "";
  part(form, "button.primary").textContent = action.verb ?? "";
  part(form, "button.primary").classList.toggle("danger", Boolean(action.api?.startsWith("DELETE")));
  showError(form, "");
  fill(form, values);
  addChoices(form).catch((error) => showError(form, messageOf(error)));
  before.set(form, read(form));
  dialog.showModal();
}

/** @param {HTMLInputElement} field */
function applyPreset(field) {
  if (!field.form) return;
  const { values, otherwise } = (field instanceof HTMLSelectElement ? field.selectedOptions[0] : field).dataset;
  const chosen = field.type === "checkbox" && !field.checked ? otherwise : values;
  if (chosen) fill(field.form, JSON.parse(chosen));
  showRelevant(field.form);
}

/**
 * After a refusal the form stays as it is, with all that was typed.
 * @param {HTMLFormElement} form
 */
async function submit(form) {
  const [api, dialog] = [form.dataset.api ?? "", form.closest("dialog")];
  try {
    const values = read(form);
    const earlier = api.startsWith("PATCH") ? before.get(form) ?? {} : undefined;
    const emptied = /** @type {HTMLElement | null} */ (form.querySelector("[data-delete-if-empty]"))?.dataset;
    if (earlier && emptied && values[emptied.deleteIfEmpty ?? ""].length === 0) {
      return open("confirm", { api: api.replace("PATCH", "DELETE"), title: emptied.question, verb: "Delete" }, emptied);
    }
    const isChanged = (/** @type {[string, unknown]} */ [name, value]) =>
      !earlier || JSON.stringify(value) !== JSON.stringify(earlier[name]);
    const body = Object.fromEntries(Object.entries(values).filter(isChanged));
    await whileBusy(part(form, "button.primary"), () => send(form.dataset, body));
    showError(form, "");
    if (dialog) form.reset();
    else before.set(form, values);
  } catch (error) {
    showError(form, messageOf(error, (message) => blame(form, message)));
  }
}

/**
 * @param {DOMStringMap} action
 * @param {Values} body
 */
async function send({ api = "", reveal, then }, body) {
  const reply = await call(api, api.startsWith("DELETE") ? undefined : body);
  if (then) return location.assign(then);
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  if (reveal) showSecret(reveal, reply, api);
  else if (api.endsWith("/test")) toast(reply.error ? `The test failed: ${reply.error}` : "The test was delivered.");
  else toast(reply.remark ? `Done. Note that ${escaped(reply.remark)}.` : "Done.");
  await refresh();
}

/**
 * A second press does nothing. The button is not disabled, which would take the focus from it.
 * @param {HTMLElement} button
 * @param {() => Promise<void>} work
 */
export async function whileBusy(button, work) {
  if (button.ariaBusy === "true") return;
  button.ariaBusy = "true";
  await work().finally(() => button.ariaBusy = null);
}

/**
 * @param {string} id
 * @param {Values} reply
 * @param {string} api
 */
function showSecret(id, reply, api) {
  const dialog = /** @type {HTMLDialogElement} */ (document.getElementById(id));
  const secret = reply.token ?? reply.passphrase;
  // A host's own token has no scopes, and can always report.
  const canReport = !reply.scopes || REPORTING_SCOPES.some((scope) => reply.scopes.includes(scope));
  part(dialog, "[data-fill=secret]").textContent = secret;
  dialog.querySelectorAll("[data-fill=agent-token]").forEach((it) => it.textContent = canReport ? secret : "TOKEN");
  dialog.querySelectorAll("[data-copy]").forEach((it) => it.textContent = "Copy");
  dialog.querySelector("[data-if=unfit]")?.toggleAttribute("hidden", canReport);
  dialog.showModal();
  const arrival = dialog.querySelector("[data-arrival]");
  if (arrival) arrival.textContent = "";
  if (arrival && api === "POST /hosts") awaitArrival(reply.id, dialog, arrival);
}

/**
 * @param {string} host
 * @param {HTMLDialogElement} dialog
 * @param {Element} line
 */
async function awaitArrival(host, dialog, line) {
  const waiting = line.textContent = `Waiting for the first report from ${host}…`;
  for (let looks = 0; looks < ARRIVAL_LOOKS && dialog.open && line.textContent === waiting; looks++) {
    await new Promise((wake) => setTimeout(wake, ARRIVAL_MILLIS));
    const found = document.hidden ? undefined : await call(`GET /hosts/${host}`).catch(() => undefined);
    if (found?.last_seen_at && line.textContent === waiting) {
      line.textContent = `✓ ${host} is reporting.`;
      await refresh();
    }
  }
}

/** @param {HTMLElement} button */
function textBeside(button) {
  return part(/** @type {HTMLElement} */ (button.parentElement), "code, pre");
}

/** @param {HTMLElement} button */
async function copy(button) {
  const source = textBeside(button);
  try {
    await navigator.clipboard.writeText(source.textContent ?? "");
    button.textContent = "Copied";
  } catch {
    // Browsers offer the clipboard only over HTTPS and on loopback.
    getSelection()?.selectAllChildren(source);
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
  }
  setTimeout(() => button.textContent = "Copy", 2000);
}

/**
 * @param {string} name
 * @param {string} text
 */
function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/yaml" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/**
 * @param {HTMLFormElement} form
 * @param {string} message
 */
function showError(form, message) {
  if (!message) blame(form, "");
  const line = Object.assign(part(form, ".error"), { hidden: !message, textContent: message });
  if (message) line.scrollIntoView({ block: "nearest" });
}

/** @param {string} message */
function toast(message) {
  const line = Object.assign(part(document, "#toast"), { textContent: message });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => line.textContent = "", 2000 + 80 * message.length);
}

/**
 * @param {ParentNode} root
 * @param {string} selector
 */
export function part(root, selector) {
  return /** @type {HTMLElement} */ (root.querySelector(selector));
}
