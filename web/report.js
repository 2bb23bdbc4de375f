// The Simulate view: its figure, its table and their downloads.

import { call } from "./api.js";
import { fillTable, find, onResize } from "./dom.js";
import { download } from "./export.js";
import { Problem } from "./form.js";
import { count, rounded, scientific } from "./format.js";

/**
 * @import { Rate, Report } from "./types.js"
 * @typedef {{report: Report, json: string, seed: string, sweeps: boolean}} Results
 */

const figure = find("#figure", HTMLElement);
const image = find("#plot", HTMLImageElement);
const note = find("#plot-note", HTMLElement);
const csvButton = find("#csv", HTMLButtonElement);
const svgButton = find("#svg", HTMLButtonElement);

/** In pixels: the width below which the usual figure would shrink too far to be read. */
const NARROW = 520;

/** @type {Results | undefined} */
let latest;
let drawing = false;

/** @param {Report} report */
function outcomes({ points }) {
  return points.flatMap(({ results, ...level }) => results.map((outcome) => ({ ...level, ...outcome })));
}

/** @param {Results} results */
function against({ report, sweeps }) {
  return !sweeps && outcomes(report).some(({ iterations }) => iterations.length > 0) ? "iteration" : "ebn0";
}

/**
 * @param {Results} results
 * @param {boolean} narrow
 */
async function plot(results, narrow) {
  const path = `console/plot?against=${against(results)}&narrow=${narrow}`;
  return (await call(path, { body: results.json })).blob();
}

/** @param {unknown} error */
function explain(error) {
  if (!(error instanceof Problem)) throw error;
  note.textContent = `No figure: ${error.message}`;
}

/** Draws the latest results. Those that are overtaken while a figure is being made are skipped. */
async function draw() {
  if (drawing || !latest) return;
  const results = latest;
  drawing = true;
  try {
    const begun = results.report.points.length > 0;
    const picture = begun && (await plot(results, figure.clientWidth < NARROW));
    URL.revokeObjectURL(image.src);
    if (picture) image.src = URL.createObjectURL(picture);
    image.hidden = svgButton.disabled = !picture;
    note.textContent = picture ? "" : "No trial has finished yet.";
  } catch (error) {
    image.hidden = svgButton.disabled = true;
    explain(error);
  } finally {
    drawing = false;
  }
  if (latest !== results) draw();
}

/**
 * The columns of `despread simulate --format csv`.
 * @param {Results} results
 */
function csv(results) {
  const experiment = {
    chips: results.report.conditions.chips,
    users: results.report.conditions.users,
    seed: results.seed,
  };
  /** @param {Rate} rate */
  const rates = ({ ber, ber_interval: [ber_low, ber_high], theory_ber }) => ({ ber, ber_low, ber_high, theory_ber });
  const byIteration = against(results) === "iteration";
  const rows = outcomes(results.report).flatMap((outcome) => {
    const { ebn0_db, noise_variance, detector, trials, frames, bits, bit_errors, frame_errors, iterations } = outcome;
    const measures = byIteration
      ? iterations.map((step, index) => ({ iteration: index + 1, ...rates(step), change: step.change }))
      : [{ frames, bits, bit_errors, frame_errors, ...rates(outcome) }];
    return measures.map((measured) => ({ ebn0_db, noise_variance, detector, trials, ...measured, ...experiment }));
  });
  const lines = [Object.keys(rows[0] ?? {}), ...rows.map(Object.values)].map((cells) => `${cells.join(",")}\n`);
  return new Blob(lines, { type: "text/csv" });
}

/** @param {Results} results */
export function showReport(results) {
  latest = results;
  const rows = outcomes(results.report).map((outcome) => [
    outcome.ebn0_db === undefined ? "no noise" : `${rounded(outcome.ebn0_db)} dB`,
    outcome.detector,
    scientific(outcome.ber),
    outcome.ber_interval.map(scientific).join(" to "),
    outcome.theory_ber === undefined ? "–" : scientific(outcome.theory_ber),
    count(outcome.bit_errors),
    count(outcome.trials),
  ]);
  const headings = ["Eb/N0", "Detector", "Bit error rate", "95% interval", "Theory", "Bit errors", "Trials"];
  fillTable(find("#rates", HTMLTableElement), headings, rows);
  find("#rates-panel", HTMLElement).hidden = csvButton.disabled = rows.length === 0;
  csvButton.onclick = () => download("error-rates.csv", csv(results));
  svgButton.onclick = () => plot(results, false).then((picture) => download("error-rates.svg", picture), explain);
  draw();
}

onResize(figure, draw);
