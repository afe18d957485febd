// Refreshes a page as soon as the hub has news for it. Whenever that fails, the timed refresh goes on alone.

import { base } from "./api.js";

/** A change is never missed in a pause, since the ticket says how old the page is. */
const PAUSE_MILLIS = 1000;
/** So many refreshes may follow each other at once. After those, there is one in each `SPACING_MILLIS`. */
const BURST = 5;
const SPACING_MILLIS = 10000;
const WAIT_SECONDS = 25;

/** @param {number} millis */
export function sleep(millis) {
  return new Promise((wake) => setTimeout(wake, millis));
}

/** @param {string} type */
function next(type) {
  return new Promise((wake) => document.addEventListener(type, wake, { once: true }));
}

/** @param {() => Promise<void>} refresh */
export async function followNews(refresh) {
  let wholeAgainAt = 0;
  await sleep(PAUSE_MILLIS);
  for (;;) {
    await sleep(Math.max(PAUSE_MILLIS, wholeAgainAt - (BURST - 1) * SPACING_MILLIS - performance.now()));
    while (document.hidden) await next("visibilitychange");
    const outcome = await wait();
    if (document.hidden) continue;
    if (outcome === "failed") await next("cairn:refreshed");
    if (outcome !== "news") continue;
    wholeAgainAt = Math.max(wholeAgainAt, performance.now()) + SPACING_MILLIS;
    await refresh();
  }
}

/** A browser has only six connections to one hub, so a hidden tab gives its own up. */
async function wait() {
  const [ticket, began, hidden] = [document.body.dataset.ticket, performance.now(), new AbortController()];
  if (!ticket) return "failed";
  const giveUp = () => hidden.abort();
  document.addEventListener("visibilitychange", giveUp);
  const timer = setTimeout(giveUp, 2000 * WAIT_SECONDS);
  try {
    const response = await fetch(`${base}/api/v1/wait?seconds=${WAIT_SECONDS}&ticket=${ticket}`, {
      signal: hidden.signal,
    });
    if ((await response.json()).news) return "news";
    return performance.now() - began > 500 * WAIT_SECONDS ? "quiet" : "failed";
  } catch {
    return "failed";
  } finally {
    clearTimeout(timer);
    document.removeEventListener("visibilitychange", giveUp);
  }
}
