// Keeps the parts of a page that are marked `data-live` up to date, and its filters in its address.

import { ago, now, showTimes } from "./format.js";
import { followNews } from "./news.js";

const REFRESH_MILLIS = 30000;
const TYPING_MILLIS = 300;

let [askedAt, updatedAt, latestRequest] = [now(), now(), 0];

export function startLive() {
  dress(document);
  setInterval(tick, 5000);
  document.addEventListener("visibilitychange", tick);
  if (document.body.dataset.ticket) followNews(refresh);

  let typing = 0;
  for (const type of ["input", "submit"]) {
    document.addEventListener(type, (event) => {
      const form = /** @type {Element} */ (event.target).closest("form[data-filter]");
      if (!(form instanceof HTMLFormElement)) return;
      event.preventDefault();
      clearTimeout(typing);
      typing = setTimeout(() => applyFilters(form), event.target instanceof HTMLInputElement ? TYPING_MILLIS : 0);
    });
  }
  document.addEventListener("keydown", (event) => {
    const search = document.querySelector("input[aria-keyshortcuts]");
    const isBusy = /** @type {Element} */ (event.target).closest("input, select, textarea, dialog");
    if (event.key === "/" && search instanceof HTMLElement && !isBusy) {
      event.preventDefault();
      search.focus();
    }
  });
}

/**
 * On a phone some tables become cards, in which each cell must say what it is.
 * @param {Document} page
 */
function dress(page) {
  showTimes(page);
  for (const cell of page.querySelectorAll("td")) {
    cell.dataset.label = cell.closest("table")?.rows[0].cells[cell.cellIndex]?.textContent ?? "";
  }
}

/** Each refresh costs requests to the store, so a hidden tab makes none. */
function tick() {
  if (document.hidden) return;
  showTimes(document);
  if ("timed" in document.body.dataset && now() - askedAt >= REFRESH_MILLIS) refresh();
}

/** @param {HTMLFormElement} form */
function applyFilters(form) {
  const url = new URL(location.href);
  url.searchParams.delete("cursor");
  for (const [name, value] of new FormData(form)) {
    if (value) url.searchParams.set(name, String(value));
    else url.searchParams.delete(name);
  }
  history.replaceState(null, "", url);
  refresh();
}

export async function refresh() {
  const request = ++latestRequest;
  askedAt = now();
  let trouble = "";
  try {
    const response = await fetch(location.href, { headers: { "x-cairn-refresh": "1" } });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    if (request !== latestRequest) return;
    // The login has ended. An open dialog may hold a secret or typed text, so it is left until it closes.
    if (response.redirected && !document.querySelector("dialog[open]")) return location.reload();
    if (response.ok && !response.redirected) update(fresh);
    else trouble = fresh.querySelector(".error")?.textContent ?? "The hub refused";
  } catch {
    trouble = "The hub did not answer";
  }
  if (!trouble) updatedAt = now();
  document.body.classList.toggle("outdated", Boolean(trouble));
  const banner = /** @type {HTMLElement} */ (document.getElementById("outdated"));
  banner.hidden = !trouble;
  banner.textContent = trouble && `${trouble}. What you see is from ${ago(updatedAt)}.`;
  if (!trouble) document.dispatchEvent(new Event("cairn:refreshed"));
}

/** @param {Document} fresh */
function update(fresh) {
  const focused = document.activeElement;
  const identity = focused && identityOf(focused);
  dress(fresh);
  document.body.dataset.ticket = fresh.body.dataset.ticket ?? "";
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    const isInUse = part.getAttribute("data-live") === "when-empty" && part.childElementCount > 0;
    if (next && !isInUse) morph(part, next);
  }
  // Rows may have moved, and the focus belongs with the row.
  if (identity && !(focused.isConnected && identityOf(focused) === identity)) {
    const same = [...document.querySelectorAll("main a, main button")].find((it) => identityOf(it) === identity);
    if (same instanceof HTMLElement) same.focus({ preventScroll: true });
  }
}

/** @param {Element} element */
function identityOf(element) {
  return element.getAttribute("href") ?? element.getAttribute("data-command") ??
    element.getAttribute("data-api")?.split(" ")[1];
}

/**
 * Changes only what differs, so that scroll positions, selections and focus stay.
 * @param {Element} old
 * @param {Element} next
 */
function morph(old, next) {
  for (const name of old.getAttributeNames()) {
    if (!next.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const [olds, nexts] = [[...old.childNodes], [...next.childNodes]];
  nexts.forEach((node, index) => {
    const known = olds[index];
    if (!known) old.append(node);
    else if (known.nodeName !== node.nodeName) known.replaceWith(node);
    else if (known instanceof Element && node instanceof Element) morph(known, node);
    else if (known.nodeValue !== node.nodeValue) known.nodeValue = node.nodeValue;
  });
  olds.slice(nexts.length).forEach((node) => node.remove());
}
