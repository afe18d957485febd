// The editor of desired state: a form or YAML, then a preview, then publishing. No failure clears what was typed.

import { base, call, messageOf } from "./api.js";
import { part, whileBusy } from "./forms.js";
import { fillTree, readTree, startTree } from "./tree.js";

/** @typedef {import("./tree.js").Values} Values */
/** @typedef {{item: string, detail: string, destructive: boolean}} Change */

const editor = part(document, "#editor");
const form = /** @type {HTMLFormElement} */ (part(editor, "form"));
const yaml = /** @type {HTMLTextAreaElement} */ (part(editor, "#yaml"));
const preview = /** @type {HTMLDialogElement} */ (part(document, "#preview"));
const path = `/hosts/${editor.dataset.host}/desired`;

/** The generation that the edit began from. */
let editedFrom = Number(editor.dataset.generation);
/** What the preview shows, with the generation that it was compared with. Nothing else is ever published. */
let previewed = {};
/** The form as the YAML last had it. While they agree, the YAML keeps its comments. */
let formInYaml = "";
/** The form as it came, to tell whether leaving would lose anything. */
let pristine = "";
let isYamlEdited = false;

export function startEditor() {
  startTree(form);
  fillTree(form, JSON.parse(editor.dataset.state ?? "{}"));
  pristine = JSON.stringify(readTree(form));
  // A page spells out bidirectional characters, which would change a value in the YAML. Such YAML is fetched again.
  formInYaml = yaml.value.includes("\\u") ? "" : pristine;
  yaml.addEventListener("input", () => isYamlEdited = true);
  addEventListener("beforeunload", guard);

  onPress(part(editor, "[data-way=form]"), editor, showForm);
  onPress(part(editor, "[data-way=yaml]"), editor, showYaml);
  onPress(part(editor, "[data-preview]"), editor, async () => compare(await typed()));
  onPress(part(preview, "[data-publish]"), preview, publish);
  form.addEventListener("submit", (event) => event.preventDefault());
}

/** @param {Event} event */
function guard(event) {
  try {
    if (isYamlEdited || JSON.stringify(readTree(form)) !== pristine) event.preventDefault();
  } catch {
    event.preventDefault();
  }
}

/**
 * @param {HTMLElement} button
 * @param {HTMLElement} scope Where a failure is shown.
 * @param {() => Promise<void>} work
 */
function onPress(button, scope, work) {
  const line = part(scope, ".error");
  button.addEventListener("click", () => {
    line.hidden = true;
    whileBusy(button, work).catch((error) => Object.assign(line, { hidden: false, textContent: messageOf(error) }));
  });
}

/** The state in whichever of the two is showing. */
async function typed() {
  if (!form.hidden) {
    if (!form.reportValidity()) throw new Error("A field is empty or not valid.");
    return readTree(form);
  }
  const read = await call("POST /desired-yaml/read", { yaml: yaml.value }).catch((error) => {
    goToLine(Number(/^line (\d+)/.exec(error.message)?.[1]));
    throw error;
  });
  editedFrom = read.desired_generation ?? editedFrom;
  return read.state;
}

/** @param {number} line */
function goToLine(line) {
  if (!line) return;
  const lines = yaml.value.split("\n");
  const end = lines.slice(0, line).join("\n").length;
  // Only the caret moves: a selection would be replaced by the next key.
  yaml.setSelectionRange(end, end);
  yaml.focus();
}

async function showForm() {
  if (!form.hidden) return;
  fillTree(form, await typed());
  formInYaml = JSON.stringify(readTree(form));
  show("form");
}

async function showYaml() {
  if (form.hidden) return;
  const state = await typed();
  if (JSON.stringify(state) !== formInYaml) yaml.value = (await call("POST /desired-yaml/write", state)).yaml;
  show("yaml");
}

/** @param {string} way */
function show(way) {
  form.hidden = way !== "form";
  part(editor, "#yaml-way").hidden = way !== "yaml";
  for (const button of editor.querySelectorAll("[data-way]")) {
    button.ariaPressed = String(button.getAttribute("data-way") === way);
  }
}

/** @param {Values} state */
async function compare(state) {
  /** @type {{changes: Change[], warnings: string[], desired_generation: number}} */
  const { changes, warnings, desired_generation: current } = await call(`POST ${path}/diff`, state);
  const [isOvertaken, isSame] = [current !== editedFrom, changes.length === 0 && current > 0];
  const when = {
    overtaken: isOvertaken,
    same: isSame,
    different: !isSame,
    first: changes.length === 0 && !isSame,
    destructive: changes.some((it) => it.destructive),
  };
  part(preview, "[data-theirs]").replaceChildren(...isOvertaken ? await publishedSince(editedFrom) : []);
  previewed = { ...state, desired_generation: current };
  for (const [name, holds] of Object.entries(when)) part(preview, `[data-if=${name}]`).hidden = !holds;

  const worstFirst = changes.toSorted((a, b) => Number(b.destructive) - Number(a.destructive));
  part(preview, "[data-changes]").replaceChildren(...worstFirst.map(changeLine));
  part(preview, "[data-warnings]").replaceChildren(
    ...warnings.map((it) => element("p", "notice warning", messageOf(it))),
  );
  part(preview, "[data-publish]").textContent = isOvertaken ? `Publish over generation ${current}` : "Publish";
  part(preview, ".error").hidden = true;
  if (!preview.open) preview.showModal();
  // A key that is still held down must not publish what nobody has read.
  part(preview, "h2").focus();
}

/** @param {number} generation */
async function publishedSince(generation) {
  /** @type {{items: {generation: number, actor: {name: string}, changes: Change[]}[]}} */
  const { items } = await call(`GET ${path}/revisions`);
  return items.filter((it) => it.generation > generation).reverse().map(({ generation, actor, changes }) => {
    const words = changes.map(({ item, detail }) => `${item}: ${detail}`).join("; ");
    return element("li", "", `Generation ${generation}, by ${actor.name}. ${words}`);
  });
}

async function publish() {
  try {
    await call(`PUT ${path}`, previewed);
  } catch (error) {
    if (error instanceof Error && error.cause === "generation_conflict") {
      return compare({ ...previewed, desired_generation: undefined });
    }
    throw error;
  }
  removeEventListener("beforeunload", guard);
  location.assign(`${base}/hosts/${editor.dataset.host}`);
}

/** @param {Change} change */
function changeLine({ item, detail, destructive }) {
  const mark = destructive ? element("span", "state bad", "destructive") : element("span", "state good", "benign");
  return element("li", "", mark, element("span", "", element("strong", "", item), `: ${detail}`));
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}
