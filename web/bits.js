// The grid of decided bits, a page of frames at a time.

import { find, html } from "./dom.js";
import { downloadCsv } from "./export.js";
import { count, counted, rounded } from "./format.js";

/** @import { Detection } from "./types.js" */

const panel = find("#bits-panel", HTMLElement);
const grid = find("#bits", HTMLElement);
const earlier = find("#earlier", HTMLButtonElement);
const later = find("#later", HTMLButtonElement);

/** In pixels: the width of a row's label, and the least pitch of the cells. */
const LABEL = 64;
const PITCH = 14;
/** The most lines of cells on a page, unless one frame needs more, and the most bits of that frame. */
const LINES = 24;
const LONGEST_ROW = 16_384;

/**
 * Whether a decision is for bit 1. Any of three outputs tells.
 * @param {Detection} detection
 * @param {number} frame
 * @param {number} bit
 */
function isOne({ frames }, frame, bit) {
  const { bits, symbols, llr } = frames[frame] ?? {};
  return bits ? bits[bit] === 1 : ((symbols ?? llr)?.[bit] ?? 0) < 0;
}

/**
 * @param {Detection} detection
 * @param {number} frame
 * @param {number} bit
 */
export function isWrong(detection, frame, bit) {
  const { sent, users, bitsPerUser } = detection;
  const symbol = sent[(frame * users * bitsPerUser + bit) % sent.length];
  return symbol !== undefined && symbol < 0 !== isOne(detection, frame, bit);
}

/**
 * @param {Detection} detection
 * @param {number} bit
 */
function owner({ bitsPerUser }, bit) {
  const place = bit % bitsPerUser;
  const user = `user ${(bit - place) / bitsPerUser}`;
  return bitsPerUser === 1 ? user : `${user} ${bitsPerUser === 2 ? "IQ"[place] : `b${place}`}`;
}

/**
 * @param {Detection} detection
 * @param {number} frame
 * @param {number} bit
 */
function cell(detection, frame, bit) {
  const one = isOne(detection, frame, bit);
  const llr = detection.frames[frame]?.llr?.[bit];
  const title = `frame ${frame}, ${owner(detection, bit)}${llr === undefined ? "" : `: LLR ${rounded(llr)}`}`;
  const tone = isWrong(detection, frame, bit) ? "wrong" : one ? "one" : "zero";
  return html("i", { class: tone, title }, [one ? "1" : "0"]);
}

/**
 * @param {number} start
 * @param {number} end
 */
function range(start, end) {
  return Array.from({ length: end - start }, (_, index) => start + index);
}

/**
 * Shows the page that holds frame `wanted`.
 * @param {Detection} detection
 */
export function showBits(detection, wanted = 0) {
  const { frames, users, bitsPerUser, sent } = detection;
  panel.hidden = !(frames[0]?.bits ?? frames[0]?.symbols ?? frames[0]?.llr);
  if (panel.hidden) return;

  const bits = range(0, Math.min(users * bitsPerUser, LONGEST_ROW));
  const room = Math.max(8, Math.floor((grid.clientWidth - LABEL) / PITCH));
  const rowPerUser = frames.length > bits.length && bits.length <= 2 * LINES;
  const columns = Math.min(room, rowPerUser ? frames.length : bits.length);
  const perPage = rowPerUser ? columns : Math.max(1, Math.floor(LINES / Math.ceil(bits.length / columns)));
  const first = wanted - (wanted % perPage);
  const end = Math.min(first + perPage, frames.length);
  const page = range(first, end);

  /** @type {(label: string, cells: HTMLElement[]) => HTMLElement[]} */
  const row = (label, cells) => [html("span", {}, [label]), html("div", {}, cells)];
  const rows = rowPerUser
    ? bits.map((bit) =>
        row(
          owner(detection, bit),
          page.map((frame) => cell(detection, frame, bit)),
        ),
      )
    : page.map((frame) =>
        row(
          `frame ${frame}`,
          bits.map((bit) => cell(detection, frame, bit)),
        ),
      );
  grid.style.setProperty("--columns", String(columns));
  grid.replaceChildren(...rows.flat());

  const span = page.length === 1 ? `frame ${count(first)}` : `frames ${count(first)}–${count(end - 1)}`;
  const cut = bits.length < users * bitsPerUser ? `, the first ${count(bits.length)} bits` : "";
  const paged = perPage < frames.length;
  find("#page", HTMLElement).textContent = (paged ? `${span} of ${count(frames.length)}` : span) + cut;
  find("#wrong-key", HTMLElement).hidden = sent.length === 0;
  const errors = sent.length === 0 ? "" : `, with ${counted(grid.querySelectorAll(".wrong").length, "error")}`;
  grid.ariaLabel = `The bits of ${span}${errors}`;

  find("#save-bits", HTMLButtonElement).onclick = () => {
    const all = range(0, users * bitsPerUser);
    const rows = frames.map((_, frame) => [frame, ...all.map((bit) => Number(isOne(detection, frame, bit)))]);
    downloadCsv("bits.csv", [["frame", ...all.map((bit) => `bit_${bit}`)], ...rows]);
  };

  // The pages form a ring, since a button that was disabled at the end would lose the keyboard's focus.
  earlier.hidden = later.hidden = !paged;
  earlier.onclick = () => showBits(detection, (first || frames.length) - 1);
  later.onclick = () => showBits(detection, end % frames.length);
}
