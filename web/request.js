// The request to detect. Its text is sent as it was given, so that the service judges just what the user has.

import { find } from "./dom.js";
import { control, members } from "./form.js";
import { rounded } from "./format.js";

const form = find("#detect-form", HTMLFormElement);
const editor = find("#detect-form textarea", HTMLTextAreaElement);
const note = find("#request-note", HTMLElement);

/** Fields that the form adds to a request that lacks them. */
const OPTIONS = ["detector", "noise_variance", "max_iterations"];
/** The characters past which a text field makes the page sluggish, and how many of them it then shows. */
const [EDITABLE, PREVIEW] = [400_000, 2000];

let text = "";
/** @type {Record<string, unknown>} */
let fields = {};

/** @param {string} json */
function membersOf(json) {
  try {
    return Object(JSON.parse(json));
  } catch {
    return {};
  }
}

/** @param {string} replacement */
export function setRequest(replacement) {
  text = replacement.replace(/^\uFEFF/, "");
  fields = membersOf(text);
  editor.readOnly = text.length > EDITABLE;
  const shown = editor.readOnly ? `${text.slice(0, PREVIEW)}…` : text;
  if (editor.value !== shown) editor.value = shown;

  const own = OPTIONS.filter((name) => name in fields);
  for (const name of OPTIONS) control(form, name).disabled = own.includes(name);
  const size = editor.readOnly
    ? `At ${rounded(text.length / 1e6)} MB, only its start is shown. Paste to replace it. `
    : "";
  note.textContent = size + (own.length > 0 ? `The JSON sets ${own.join(", ")}.` : "");
}

const BITS_A_SYMBOL = new Map([
  ["qpsk", 2],
  ["16qam", 4],
  ["64qam", 6],
]);

/** The body to post, and what it says of the transmission. */
export function getRequest() {
  const options = members(form, OPTIONS).map((member) => `\n  ${member},`);
  const body = text.replace(/^\s*\{(?=\s*")/, (brace) => brace + options.join(""));
  const bitsPerUser = BITS_A_SYMBOL.get(String(fields.modulation).trim().toLowerCase()) ?? 1;
  return { body, bitsPerUser, sent: [fields.sent ?? []].flat(3).map(Number) };
}

/**
 * The service's compact JSON, with a line for each field and for each row of a table.
 * @param {string} json
 */
export function laidOut(json) {
  const rows = json.trim().slice(1, -1).replaceAll("[[", "[\n    [").replaceAll("],[", "],\n    [");
  return `{\n  ${rows.replaceAll("]]", "]\n  ]").replaceAll(',"', ',\n  "').replaceAll('":', '": ')}\n}`;
}

/**
 * The text of a file in UTF-8, or in the UTF-16 that PowerShell writes.
 * @param {File} file
 */
export async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const big = bytes[0] === 0xfe || bytes[0] === 0;
  const little = bytes[0] === 0xff || bytes[1] === 0;
  return new TextDecoder(big ? "utf-16be" : little ? "utf-16le" : "utf-8").decode(bytes);
}

editor.addEventListener("input", () => setRequest(editor.value));
editor.addEventListener("paste", (event) => {
  const pasted = event.clipboardData?.getData("text") ?? "";
  if (!editor.readOnly && pasted.length <= EDITABLE) return;
  event.preventDefault();
  setRequest(pasted);
});
