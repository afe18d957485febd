// Uploads a file as an asset, in parts, under the digest that the browser has worked out.

import { call, messageOf } from "./api.js";
import { part, whileBusy } from "./forms.js";
import { refresh } from "./live.js";

/** @param {HTMLInputElement} chooser */
export function startUpload(chooser) {
  const line = part(document, "#upload-status");
  const say = (/** @type {string} */ text, isBad = false) => {
    Object.assign(line, { textContent: text, className: isBad ? "error" : "" });
  };
  const button = part(document, "#upload-button");
  button.addEventListener("click", () => button.ariaBusy === "true" || chooser.click());
  chooser.addEventListener("change", async () => {
    const file = chooser.files?.[0];
    if (!file) return;
    await whileBusy(button, () => upload(file, Number(chooser.dataset.maxBytes), say))
      .catch((error) => say(`${file.name} was not uploaded. ${messageOf(error)}`, true));
    chooser.value = "";
  });
}

/**
 * @param {File} file
 * @param {number} maxBytes
 * @param {(text: string) => void} say
 */
async function upload(file, maxBytes, say) {
  if (file.size === 0) throw new Error("it is empty.");
  if (file.size > maxBytes) throw new Error(`it is over the limit of ${maxBytes / 2 ** 20} MiB.`);
  if (!crypto.subtle) throw new Error("a browser works out a digest only over HTTPS: use cairn assets upload.");
  const bytes = new Uint8Array(await file.arrayBuffer());
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  const sha256 = Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
  const { id, part_bytes: size } = await call("POST /uploads", { name: file.name, sha256, size_bytes: bytes.length });
  for (let offset = 0; offset < bytes.length; offset += size) {
    say(`Uploading ${file.name}: ${Math.floor(100 * offset / bytes.length)}%`);
    const data = btoa(Array.from(bytes.subarray(offset, offset + size), (byte) => String.fromCharCode(byte)).join(""));
    await call(`PUT /uploads/${id}/parts`, { offset, data });
  }
  await call(`POST /uploads/${id}/finish`, {});
  say(`Uploaded ${file.name}.`);
  await refresh();
}
