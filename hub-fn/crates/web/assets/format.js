// Figures and times as people read them, in the viewer's time zone.

const skew = Date.parse(document.body.dataset.now ?? "") - Date.now();

/** By the hub's clock, which every time on the page goes by. */
export function now() {
  return Date.now() + skew;
}

/**
 * Spells out control and bidirectional characters in text from the API, as the hub does in the pages that it renders.
 * @param {string} text
 */
export function escaped(text) {
  const spell = (/** @type {string} */ it) => `\\u${it.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/(?![\t\n\r])[\p{Cc}\p{Bidi_Control}]/gu, spell);
}

/** @param {number} count */
export function bytes(count) {
  const power = Math.min(5, Math.floor(Math.log2(Math.max(1, Math.abs(count))) / 10));
  return `${figure(count / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power]}`;
}

/** @param {number} value */
export function figure(value) {
  return String(Number(value.toFixed(Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 1 ? 1 : 2)));
}

/** @param {number} time */
export function ago(time) {
  const seconds = Math.floor(Math.abs(now() - time) / 1000);
  const [days, hours, minutes] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor);
  const parts = days ? [[days, "d"], [hours, "h"]] : hours ? [[hours, "h"], [minutes, "min"]] : [[minutes, "min"]];
  const span = parts.filter(([count]) => count).map((part) => part.join(" ")).join(" ") || `${seconds} s`;
  return time > now() + 2000 ? `in ${span}` : `${span} ago`;
}

const dated = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** @param {number} time */
export function instant(time) {
  return dated.format(time);
}

/**
 * As a `datetime-local` input has it.
 * @param {number} time
 */
export function localInput(time) {
  return new Date(time - new Date(time).getTimezoneOffset() * 60000).toISOString().slice(0, 16);
}

/** @param {ParentNode} root */
export function showTimes(root) {
  for (const element of root.querySelectorAll("time")) {
    const time = Date.parse(element.dateTime);
    const text = "ago" in element.dataset ? ago(time) : instant(time);
    if (element.textContent !== text) element.textContent = text;
    if ("ago" in element.dataset) element.title = instant(time);
  }
}
