// The choices that a test signal and a simulation share.

import { control, members } from "./form.js";

const MODULATIONS = { BPSK: "bpsk", QPSK: "qpsk", "16-QAM": "16qam", "64-QAM": "64qam" };
const UNEQUAL = ['"power_spread_db": 6', '"random_phases": true'];

/** @type {Record<string, {label: string, members: string[]}>} */
const CHANNELS = {
  blind: { label: "Unknown powers and phases", members: [...UNEQUAL, '"blind": true'] },
  unequal: { label: "Known, unequal powers and phases", members: UNEQUAL },
  rayleigh: { label: "Rayleigh fading (MIMO)", members: ['"rayleigh": true'] },
  equal: { label: "Equal powers", members: [] },
};

/** @param {HTMLFormElement} form */
export function offerScenarios(form) {
  control(form, "modulation").append(...Object.entries(MODULATIONS).map(([label, name]) => new Option(label, name)));
  control(form, "channel").append(...Object.entries(CHANNELS).map(([name, { label }]) => new Option(label, name)));
}

/**
 * The members of a request that say what is transmitted.
 * @param {HTMLFormElement} form
 */
export function scenario(form) {
  const channel = CHANNELS[control(form, "channel").value]?.members ?? [];
  return [...members(form, ["users", "chips", "modulation", "seed"]), ...channel];
}
