// Sends a host a command, and shows what came of it. What a host says is only ever set as text.

import { call, messageOf } from "./api.js";
import { escaped } from "./format.js";
import { refresh } from "./live.js";
import { sleep } from "./news.js";

/** Most results come within a second, so the looks start close together and then spread out. */
const [FIRST_PAUSE_MILLIS, LONGEST_PAUSE_MILLIS] = [100, 2000];
const REPORT_MILLIS = 3000;
const INTERRUPTING = ["stop", "restart"];

/** Counts openings, so that the wait for an earlier command cannot write in a later one's dialog. */
let opening = 0;

/** @param {HTMLDialogElement} dialog */
export function startCommands(dialog) {
  document.addEventListener("click", (event) => {
    const button = /** @type {Element} */ (event.target).closest("button");
    if (button?.dataset.command) open(dialog, button);
  });
}

/**
 * @param {HTMLDialogElement} dialog
 * @param {HTMLButtonElement} button
 */
function open(dialog, button) {
  const [title, line, box, log, send] = ["h2", "[role=status]", ".copyable", "pre", "[data-send]"]
    .map((selector) => /** @type {HTMLElement} */ (dialog.querySelector(selector)));
  const [host, request, mine] = [button.dataset.host, JSON.parse(button.dataset.command ?? ""), ++opening];
  const isShown = () => dialog.open && mine === opening;
  const say = (/** @type {string} */ text, isBad = false) => {
    if (isShown()) Object.assign(line, { textContent: text, className: isBad ? "error" : "" });
  };

  async function run() {
    send.hidden = true;
    say(`Waiting for ${host} to pick it up. Closing this does not take it back.`);
    let command = await call(`POST /hosts/${host}/commands`, request);
    for (let pause = FIRST_PAUSE_MILLIS; command.status === "pending" && isShown(); pause *= 9 / 8) {
      await sleep(Math.min(pause, LONGEST_PAUSE_MILLIS));
      command = await call(`GET /commands/${command.id}`);
    }
    if (!isShown()) return;
    say(messageOf(`${command.status}: ${command.message}`), command.status !== "succeeded");
    [log.textContent, box.hidden] = [escaped(command.log ?? ""), !command.log];
    log.scrollTop = log.scrollHeight;
    // The report that shows the change follows the result.
    if (request.action !== "logs") setTimeout(refresh, REPORT_MILLIS);
  }
  const start = () => run().catch((error) => say(messageOf(error), true));

  [title.textContent, log.textContent, box.hidden] = [button.ariaLabel, "", true];
  Object.assign(send, { textContent: button.textContent, hidden: false, onclick: start });
  dialog.showModal();
  if (INTERRUPTING.includes(request.action)) say(`This interrupts whatever ${request.container} is doing on ${host}.`);
  else start();
}
