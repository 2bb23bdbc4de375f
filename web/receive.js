// The Receive view: its form, and the examples that fill it in.

import { call, curl } from "./api.js";
import { find, html, reveal } from "./dom.js";
import { copyOnClick, download } from "./export.js";
import { filesOf, onFiles, partsOf, setFiles } from "./files.js";
import { control, Problem, Runner } from "./form.js";
import { computeTime } from "./readouts.js";
import { showReception } from "./reception.js";

const form = find("#receive-form", HTMLFormElement);
const examples = find("#examples", HTMLElement);
const saveButton = find("#save-example", HTMLButtonElement);
const results = find("#reception", HTMLElement);
const runner = new Runner();

/** CCSDS's marker of a frame, 1ACFFC1D. */
const PREAMBLE = [..."00011010110011111111110000011101"].map(Number);
const COMMON = { codes: { family: "gold", degree: 5, users: 16 }, preamble: PREAMBLE, seed: 1 };

/**
 * Requests to generate a capture.
 * @type {Record<string, object>}
 */
const EXAMPLES = {
  "Near and far": {
    active: 8,
    symbols: 420,
    burst_symbols: 256,
    duty: 0.6,
    ebn0_db: 12,
    power_spread_db: 28,
    text: "Station {user} hears you well.    ",
  },
  "Colliding packets": {
    active: 10,
    symbols: 1000,
    burst_symbols: 160,
    duty: 0.35,
    ebn0_db: 12,
    power_spread_db: 22,
    text: "Packet from {user}.  ",
  },
  "QPSK with echoes": {
    active: 6,
    symbols: 330,
    burst_symbols: 200,
    duty: 0.6,
    ebn0_db: 14,
    power_spread_db: 10,
    modulation: "qpsk",
    echoes: 2,
    text: "User {user}, heard by three paths at the same time.  ",
  },
};

/** The names of the form's boxes, which are those of the request's parts. */
const FIELDS = [...form.querySelectorAll("[name]")].map((field) => field.getAttribute("name") ?? "");

/** Whether the form holds an example, whose settings would not suit a capture of the user's own. */
let holdsExample = false;

/** The fields of a family are of no use with another, or with a file. */
function offerFamilyFields() {
  const family = control(form, "family").value;
  for (const label of form.querySelectorAll("[data-families]")) {
    const input = label.querySelector("input");
    if (!(label instanceof HTMLElement) || !input) continue;
    label.hidden = input.disabled = !label.dataset.families?.split(" ").includes(family || "file");
  }
}

/** The length of the preamble, whose bits may stand side by side or between commas. */
function preambleBits() {
  const [row = ""] = control(form, "preamble").value.trim().split("/");
  return row.includes(",") ? row.split(",").length : row.length;
}

function request() {
  const parts = partsOf(form, FIELDS);
  parts.set("diagnostics", "true");
  parts.set("outputs", "bits");
  return parts;
}

function receive() {
  results.classList.add("stale");
  return runner.run(form, async (signal) => {
    if (filesOf(form, "signal").length === 0) throw new Problem("Choose a capture, or an example.", "signal");
    const body = request();
    const response = await call("v1/receive", { body, signal });
    const reply = await response.json();
    const inHertz = !body.has("samples_per_chip");
    showReception({ ...reply, inHertz, preambleBits: preambleBits(), time: computeTime(response) });
    results.classList.remove("stale");
  });
}

/** @param {string} [name] The example that the form now holds, if any. */
function markExample(name) {
  holdsExample = name !== undefined;
  saveButton.hidden = !holdsExample;
  for (const button of examples.querySelectorAll("button")) button.ariaPressed = String(button.textContent === name);
}

/** @param {string} name */
async function loadExample(name) {
  results.classList.add("stale");
  const loaded = await runner.run(form, async (signal) => {
    const body = JSON.stringify({ ...COMMON, ...EXAMPLES[name] });
    const { request } = await (await call("v1/generate/capture", { body, signal })).json();
    const { signal: samples, codes, ...settings } = request;
    form.reset();
    for (const [field, value] of Object.entries({ ...codes, ...settings, dtype: samples.dtype })) {
      if (FIELDS.includes(field)) control(form, field).value = Array.isArray(value) ? value.join("") : String(value);
    }
    const bytes = Uint8Array.from(atob(samples.data), (character) => character.charCodeAt(0));
    setFiles(form, "signal", [new File([bytes], "example.cf32")]);
    offerFamilyFields();
    markExample(name);
  });
  return loaded && receive();
}

/** @param {string[]} replaced */
function takeFiles(replaced) {
  if (holdsExample && replaced.includes("signal")) {
    const signal = filesOf(form, "signal");
    const codes = filesOf(form, "codes");
    form.reset();
    setFiles(form, "signal", signal);
    setFiles(form, "codes", codes);
    markExample();
  }
  if (replaced.includes("codes")) control(form, "family").value = "";
  offerFamilyFields();
  // The file may say all that is needed. If not, the service names the field that is missing.
  if (filesOf(form, "signal").length > 0) respond(receive);
}

/** @param {() => Promise<boolean>} action */
async function respond(action) {
  if (await action()) reveal(results);
}

export function open() {
  for (const name of Object.keys(EXAMPLES)) {
    const button = examples.appendChild(html("button", { type: "button" }, [name]));
    button.onclick = () => respond(() => loadExample(name));
  }
  form.onsubmit = (event) => {
    event.preventDefault();
    respond(receive);
  };
  control(form, "family").onchange = offerFamilyFields;
  onFiles(form, find("#receive-view", HTMLElement), takeFiles);
  copyOnClick(find("#copy-receive", HTMLButtonElement), () => curl("v1/receive", request()));
  saveButton.onclick = () => {
    for (const file of filesOf(form, "signal")) download(file.name, file);
  };
  loadExample("Near and far");
}
