// The request to detect. Its text is sent as it was given, so that the service judges just what the user has.
// With files, it becomes a form, in which the files stand for `signal` and `codes`.

import { find } from "./dom.js";
import { filesOf, partsOf, setFiles } from "./files.js";
import { control, members, Problem } from "./form.js";
import { rounded } from "./format.js";

const form = find("#detect-form", HTMLFormElement);
const editor = find("#detect-form textarea", HTMLTextAreaElement);
const note = find("#request-note", HTMLElement);

/** Fields that the form adds to a request that lacks them. */
const OPTIONS = ["detector", "noise_variance", "max_iterations"];
/** Fields that say how to read a file. */
const READING = ["dtype", "variable"];
/** The characters past which a text field makes the page sluggish, and how many of them it then shows. */
const EDITABLE = 400_000;
const PREVIEW = 2000;
/** @type {Record<string, number>} */
const BITS = { qpsk: 2, "16qam": 4, "64qam": 6 };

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
function setRequest(replacement) {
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

/**
 * Makes `json` the whole request, with no files.
 * @param {string} json
 */
export function replaceRequest(json) {
  setFiles(form, "signal", []);
  setFiles(form, "codes", []);
  setRequest(json);
  offerReading();
}

/** Puts a file that is a whole request into the editor. Other samples replace the request that was there. */
export async function takeFiles() {
  const [file] = filesOf(form, "signal");
  const start = file ? await textOf(file.slice(0, 64)) : "";
  const json = file && /^\s*\{/.test(start) ? await textOf(file) : "";
  if ("codes" in membersOf(json) && filesOf(form, "codes").length === 0) replaceRequest(json);
  else if (file && "signal" in fields) setRequest("{}");
  offerReading();
}

function offerReading() {
  for (const name of READING) {
    const input = control(form, name);
    input.disabled = partsOf(form, []).keys().next().done ?? true;
    input.closest("label")?.toggleAttribute("hidden", input.disabled);
  }
}

/** The body to post, and what it says of the transmission. */
export function getRequest() {
  const bitsPerUser = BITS[String(fields.modulation).trim().toLowerCase()] ?? 1;
  const known = { bitsPerUser, sent: [fields.sent ?? []].flat(3).map(Number) };
  if (!control(form, "dtype").disabled) return { body: asForm(), ...known };
  const options = members(form, OPTIONS).map((member) => `\n  ${member},`);
  return { body: text.replace(/^\s*\{(?=\s*")/, (brace) => brace + options.join("")), ...known };
}

function asForm() {
  if (Object.keys(fields).length === 0 && !/^\s*(\{\s*\})?\s*$/.test(text)) {
    throw new Problem("This is not a JSON object. Beside files it may be empty.", "request");
  }
  const parts = partsOf(form, [...OPTIONS, ...READING]);
  for (const [name, value] of Object.entries(fields)) {
    if (!parts.has(name) && value !== null) parts.set(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  return parts;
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
 * @param {Blob} file
 */
async function textOf(file) {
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
