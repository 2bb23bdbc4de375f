// The Simulate view: its form, and the run.

import { call, lines } from "./api.js";
import { find, html, reveal } from "./dom.js";
import { control, literal, members, Problem, Runner } from "./form.js";
import { rounded } from "./format.js";
import { showReport } from "./report.js";
import { offerScenarios, scenario } from "./scenario.js";

const form = find("#simulate-form", HTMLFormElement);
const presets = find("#presets", HTMLElement);
const cancelButton = find("#cancel", HTMLButtonElement);
const progress = find("#progress", HTMLProgressElement);
const state = find("#state", HTMLElement);
const results = find("#simulation", HTMLElement);
const runner = new Runner();

const COMMON = { modulation: "bpsk", channel: "equal", scale: "ebn0_db", seed: "1" };

/** @type {Record<string, {detectors: string[], fields: Record<string, string>}>} */
const PRESETS = {
  "Compare detectors": {
    detectors: ["neirotti-saad", "matched-filter", "decorrelator", "lmmse"],
    fields: { users: "32", chips: "64", levels: "0:8:1", trials: "4000", target_errors: "1000" },
  },
  "The paper’s Figure 2": {
    detectors: ["neirotti-saad", "kabashima"],
    fields: {
      users: "500",
      chips: "2000",
      scale: "noise_variance",
      levels: "0.25",
      assumed_noise_variance: "0.01",
      iterations: "10",
      trials: "100000",
    },
  },
  "Users exceed chips": {
    detectors: ["neirotti-saad", "matched-filter"],
    fields: { users: "320", chips: "256", levels: "0:8:1", trials: "2000", target_errors: "10000" },
  },
  "Unknown channel": {
    detectors: ["neirotti-saad", "matched-filter"],
    fields: { users: "8", chips: "32", modulation: "qpsk", channel: "blind", levels: "0:8:2", trials: "200" },
  },
};

/** Keeps a slip of the finger from filling the memory. The service has a lower limit, and says so. */
const LONGEST_SWEEP = 100_000;

/**
 * The noise levels as JSON values, from a list whose entries may be ranges.
 * @param {string} typed
 */
function levels(typed) {
  const entries = typed.replace(/\s*:\s*/g, ":").split(/[\s,;[\]]+/);
  return entries.filter(Boolean).flatMap((entry) => {
    if (!entry.includes(":")) return [literal(entry)];
    const [from = NaN, to = NaN, step = 1, ...excess] = entry.split(":").map((part) => Number(literal(part)));
    const length = Math.floor((to - from) / step + 1e-9) + 1;
    // In MATLAB's order, 0:2:10, the step would outrun the range.
    if (!(length >= (from === to ? 1 : 2) && length <= LONGEST_SWEEP) || excess.length > 0) {
      throw new Problem(`${entry} is no range of from:to:step, such as 0:10:2.`, "levels");
    }
    return Array.from({ length }, (_, index) => String(Number((from + index * step).toPrecision(12))));
  });
}

function readForm() {
  const sweep = levels(control(form, "levels").value);
  const all = [
    ...scenario(form),
    ...members(form, ["trials", "target_errors", "iterations", "assumed_noise_variance"]),
    `"${control(form, "scale").value}": [${sweep}]`,
    `"detectors": ${JSON.stringify(new FormData(form).getAll("detector"))}`,
  ];
  return { body: `{${all}}`, sweeps: sweep.length > 1 };
}

/** @param {AbortSignal} signal */
async function follow(signal) {
  const { body, sweeps } = readForm();
  const start = performance.now();
  for await (const line of lines(await call("v1/simulate", { body, signal, accept: "application/x-ndjson" }))) {
    signal.throwIfAborted();
    const { progress: running, result, error } = JSON.parse(line);
    if (error) throw new Problem(error.detail, error.field);
    // Cut from the text, since a seed may have more digits than a JavaScript number.
    const json = line.slice(line.indexOf(":") + 1, line.lastIndexOf("}"));
    const seed = /"seed":\s*(\d+)/.exec(json)?.[1] ?? "";
    showReport({ report: result ?? running, json, seed, sweeps });
    results.classList.remove("stale");
    progress.value = (result ?? running).fraction_done;
    state.textContent = result
      ? `Finished in ${rounded((performance.now() - start) / 1000, 2)} s, with seed ${seed}`
      : `Running: ${percent()}`;
    if (result) return;
  }
  throw new Problem("The connection broke before the simulation was finished.");
}

function percent() {
  return `${Math.floor(100 * progress.value)}%`;
}

let runs = 0;

async function run() {
  const number = ++runs;
  results.classList.add("stale");
  progress.value = 0;
  state.textContent = "Starting";
  cancelButton.disabled = false;
  const finished = await runner.run(form, follow);
  if (number !== runs) return;
  if (!finished) state.textContent = `${cancelButton.disabled ? "Cancelled" : "Failed"} at ${percent()}`;
  disableCancel();
}

function disableCancel() {
  if (document.activeElement === cancelButton) find("#run", HTMLElement).focus({ preventScroll: true });
  cancelButton.disabled = true;
}

/** @param {string} [name] The preset that the form now holds, if any. */
function markPreset(name) {
  for (const button of presets.querySelectorAll("button")) button.ariaPressed = String(button.textContent === name);
}

/** @param {string} name */
function choose(name) {
  const { detectors = [], fields = {} } = PRESETS[name] ?? {};
  form.reset();
  for (const [field, value] of Object.entries({ ...COMMON, ...fields })) control(form, field).value = value;
  for (const box of form.querySelectorAll("input")) box.checked = detectors.includes(box.value);
  markPreset(name);
}

/** @param {Event} event */
function start(event) {
  event.preventDefault();
  run();
  reveal(results);
}

/** @param {string[]} detectors */
export function open(detectors) {
  offerScenarios(form);
  for (const value of detectors) {
    const box = html("input", { type: "checkbox", name: "detector", value });
    find("#detectors", HTMLElement).append(html("label", {}, [box, value]));
  }
  for (const name of Object.keys(PRESETS)) {
    presets.appendChild(html("button", { type: "button" }, [name])).onclick = (event) => {
      choose(name);
      start(event);
    };
  }
  form.oninput = () => markPreset();
  form.onsubmit = start;
  cancelButton.onclick = () => {
    disableCancel();
    runner.cancel();
  };
  choose("Compare detectors");
  run();
}
