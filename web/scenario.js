// The choices that a test signal and a simulation share.

import { control, members } from "./form.js";

const UNEQUAL = ['"power_spread_db": 6', '"random_phases": true'];

/** @type {Record<string, {label: string, members: string[]}>} */
const CHANNELS = {
  blind: { label: "Unknown powers and phases", members: [...UNEQUAL, '"blind": true'] },
  unequal: { label: "Known, unequal powers and phases", members: UNEQUAL },
  equal: { label: "Equal powers", members: [] },
};

/** @param {HTMLFormElement} form */
export function offerScenarios(form) {
  control(form, "modulation").append(new Option("BPSK", "bpsk"), new Option("QPSK", "qpsk"));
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
