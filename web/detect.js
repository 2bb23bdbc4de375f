// The Detect view: its forms.

import { call, curl } from "./api.js";
import { showDetection } from "./detection.js";
import { find, reveal } from "./dom.js";
import { clearProblem, control, fieldFor, members, Problem, Runner } from "./form.js";
import { getRequest, laidOut, setRequest, textOf } from "./request.js";
import { offerScenarios, scenario } from "./scenario.js";

const generateForm = find("#generate-form", HTMLFormElement);
const detectForm = find("#detect-form", HTMLFormElement);
const results = find("#detection", HTMLElement);
const picker = find("#file", HTMLInputElement);
const copyButton = find("#copy", HTMLButtonElement);
const runner = new Runner();

/** Makes the example that the console opens on. */
const FIRST_SEED = '"seed": 1';

/** @param {string[]} extra */
async function generate(...extra) {
  const body = `{${[...scenario(generateForm), ...members(generateForm, ["frames", "ebn0_db"]), ...extra]}}`;
  const generated = await runner.run(generateForm, async (signal) => {
    setRequest(laidOut(await (await call("v1/generate", { body, signal })).text()));
  });
  return generated && detect();
}

function detect() {
  clearProblem(generateForm);
  results.classList.add("stale");
  return runner.run(detectForm, async (signal) => {
    const { body, ...known } = getRequest();
    const response = await call("v1/detect", { body, signal }).catch((error) => {
      if (error instanceof Problem && !fieldFor(detectForm, error.field)) error.field = "request";
      throw error;
    });
    const milliseconds = Number(/compute;dur=([\d.]+)/.exec(response.headers.get("Server-Timing") ?? "")?.[1]);
    showDetection({ ...(await response.json()), ...known, milliseconds });
    results.classList.remove("stale");
  });
}

/** @param {File | undefined} file */
async function upload(file) {
  if (!file) return false;
  return (await runner.run(detectForm, async () => setRequest(await textOf(file)))) && detect();
}

/** The clipboard's own interface is missing from pages that come over plain HTTP from another machine. */
function copy() {
  /** @param {ClipboardEvent} event */
  const supply = (event) => {
    event.preventDefault();
    event.clipboardData?.setData("text/plain", curl("v1/detect", getRequest().body));
  };
  document.addEventListener("copy", supply);
  copyButton.textContent = document.execCommand("copy") ? "Copied" : "Not allowed";
  document.removeEventListener("copy", supply);
  setTimeout(() => copyButton.replaceChildren("Copy as curl"), 1500);
}

/**
 * @param {Event} event
 * @param {() => Promise<boolean>} action
 */
async function respond(event, action) {
  event.preventDefault();
  if (await action()) reveal(results);
}

/** @param {string[]} detectors */
export function open(detectors) {
  offerScenarios(generateForm);
  control(detectForm, "detector").append(...detectors.map((name) => new Option(name)));
  generateForm.onsubmit = (event) => respond(event, generate);
  detectForm.onsubmit = (event) => respond(event, detect);
  detectForm.addEventListener("dragover", (event) => {
    if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
  detectForm.addEventListener("drop", (event) => {
    const file = event.dataTransfer?.files[0];
    if (file) respond(event, () => upload(file));
  });
  find("#upload", HTMLButtonElement).onclick = () => picker.click();
  picker.onchange = (event) => {
    const file = picker.files?.[0];
    // So that choosing the same file again, after a fix, counts as a change.
    picker.value = "";
    respond(event, () => upload(file));
  };
  copyButton.onclick = copy;
  generate(FIRST_SEED);
}
