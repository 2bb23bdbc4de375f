// What both views put above their pictures: a row of figures, and the warnings.

import { html } from "./dom.js";
import { capitalized, rounded } from "./format.js";

/** @type {Record<string, string>} */
const WARNINGS = {
  not_converged: "Some frames did not settle",
  gain_mismatch: "The signal is on another scale than assumed",
  model_mismatch: "The bits do not explain the samples",
  codes_unsuited: "These codes do not suit this detector",
  phase_ambiguous: "A user’s bits may all be flipped",
  carrier_uncertain: "Some users are too weak for their phases to be trusted",
  silent_users: "Some users send nothing",
  binary_codes: "The codes were read as bits",
  binary_signal: "The samples were read as chips",
  unused_field: "A setting had no effect",
  clipping: "The signal is clipped",
  dc_offset: "The signal has a constant offset",
  dtype_suspect: "The samples look like another datatype",
  file_assumed: "How a file was read",
  file_flawed: "A file is flawed",
  nothing_found: "Nobody was found",
  unexplained_signal: "Something else is on the air",
  samples_lost: "Samples were lost",
};

/** Below this, a rate or a change says no more than "nil". */
export const NEGLIGIBLE = 1e-9;

/** @param {number} rate */
export function errorRate(rate) {
  return rate < NEGLIGIBLE ? "≈ 0" : rounded(rate, 2);
}

/**
 * How long the service computed, as a readout.
 * @param {Response} response
 */
export function computeTime(response) {
  const milliseconds = Number(/compute;dur=([\d.]+)/.exec(response.headers.get("Server-Timing") ?? "")?.[1]);
  return Number.isFinite(milliseconds) ? `${rounded(milliseconds, 2)} ms` : "–";
}

/**
 * @param {Element} list
 * @param {string[][]} readouts Each is a name, a figure and a remark.
 */
export function showReadouts(list, readouts) {
  const tiles = readouts.map((texts) =>
    html(
      "div",
      {},
      texts.map((text, index) => html(index ? "dd" : "dt", {}, [text])),
    ),
  );
  list.replaceChildren(...tiles);
}

/**
 * @param {Element} list
 * @param {import("./types.js").Warning[]} warnings
 */
export function showWarnings(list, warnings) {
  const items = warnings.map(({ code, detail }) =>
    html("li", {}, [html("b", {}, [WARNINGS[code] ?? capitalized(code.replaceAll("_", " "))]), detail]),
  );
  list.replaceChildren(...items);
}
