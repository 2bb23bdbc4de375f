// The Detect view: its forms.

import { call, curl } from "./api.js";
import { showDetection } from "./detection.js";
import { find, reveal } from "./dom.js";
import { copyOnClick } from "./export.js";
import { onFiles } from "./files.js";
import { clearProblem, control, fieldFor, members, Problem, Runner } from "./form.js";
import { computeTime } from "./readouts.js";
import { getRequest, laidOut, replaceRequest, takeFiles } from "./request.js";
import { offerScenarios, scenario } from "./scenario.js";

const generateForm = find("#generate-form", HTMLFormElement);
const detectForm = find("#detect-form", HTMLFormElement);
const results = find("#detection", HTMLElement);
const runner = new Runner();

/** Makes the example that the console opens on. */
const FIRST_SEED = '"seed": 1';
/** An unknown channel is learned from more frames than this, which are its pilots. */
const PILOT_FRAMES = 8;

/** @param {string[]} extra */
async function generate(...extra) {
  const channel = control(generateForm, "channel");
  const isTooShort = channel.value === "blind" && Number(control(generateForm, "frames").value || NaN) <= PILOT_FRAMES;
  if (isTooShort) channel.value = "unequal";
  find("#channel-note", HTMLElement).textContent = isTooShort
    ? `An unknown channel takes more than ${PILOT_FRAMES} frames to learn, so this one is known.`
    : "";
  const body = `{${[...scenario(generateForm), ...members(generateForm, ["frames", "ebn0_db"]), ...extra]}}`;
  const generated = await runner.run(generateForm, async (signal) => {
    replaceRequest(laidOut(await (await call("v1/generate", { body, signal })).text()));
  });
  return generated && detect();
}

function detect() {
  clearProblem(generateForm);
  results.classList.add("stale");
  return runner.run(detectForm, async (signal) => {
    const { body, ...known } = getRequest();
    const response = await call("v1/detect", { body, signal }).catch((error) => {
      const isFile = ["signal", "codes"].includes(error.field);
      const hasBox = isFile ? body instanceof FormData : fieldFor(detectForm, error.field);
      if (error instanceof Problem && !hasBox) error.field = "request";
      throw error;
    });
    showDetection({ ...(await response.json()), ...known, time: computeTime(response) });
    results.classList.remove("stale");
  });
}

/** @param {() => Promise<boolean>} action */
async function respond(action) {
  if (await action()) reveal(results);
}

/**
 * @param {HTMLFormElement} form
 * @param {() => Promise<boolean>} action
 */
function onSubmit(form, action) {
  form.onsubmit = (event) => {
    event.preventDefault();
    respond(action);
  };
}

/** @param {string[]} detectors */
export function open(detectors) {
  offerScenarios(generateForm);
  control(detectForm, "detector").append(...detectors.map((name) => new Option(name)));
  onSubmit(generateForm, generate);
  onSubmit(detectForm, detect);
  onFiles(detectForm, find("#detect-view", HTMLElement), () =>
    respond(async () => (await runner.run(detectForm, takeFiles)) && detect()),
  );
  copyOnClick(find("#copy", HTMLButtonElement), () => curl("v1/detect", getRequest().body));
  generate(FIRST_SEED);
}
