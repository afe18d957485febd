// Calls to the hub's API, with the login cookie.

import { escaped } from "./format.js";

/** Empty, or the path that a proxy serves the hub under. */
export const base = document.body.dataset.base ?? "";

/**
 * Answers with the reply's JSON, or throws an error whose message is fit to show, and whose cause is its code.
 * @param {string} route As `POST /hosts`.
 * @param {unknown} [body]
 * @returns {Promise<any>}
 */
export async function call(route, body) {
  const [method, path] = route.split(" ");
  const request = { method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`${base}/api/v1${path}`, request).catch(() => {
    throw new Error("The hub did not answer.");
  });
  const reply = await response.json().catch(() => ({}));
  if (response.ok) return reply;
  /** @type {string} */
  const message = reply.error?.message ?? `the hub answered ${response.status}`;
  // Where the fault is in the JSON means nothing to someone who filled in a form.
  throw new Error(message.replace(/ at line \d+ column \d+$/, ""), { cause: reply.error?.code });
}

/**
 * The items of a list, from up to `pages` pages.
 * @param {string} path With a query.
 * @returns {Promise<any[]>}
 */
export async function items(path, pages = 10) {
  let page = await call(`GET ${path}`);
  const found = page.items;
  while (page.next && --pages > 0) {
    page = await call(`GET ${path}&cursor=${encodeURIComponent(page.next)}`);
    found.push(...page.items);
  }
  return found;
}

/**
 * @param {unknown} error
 * @param {(message: string) => string} reword
 */
export function messageOf(error, reword = String) {
  const message = escaped(reword(error instanceof Error ? error.message : String(error)));
  return message.charAt(0).toUpperCase() + message.slice(1);
}
