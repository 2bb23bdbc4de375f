// The Receive view: a card for each transmission, with its constellation, its echoes and its bits.

import { find, html, svg } from "./dom.js";
import { count, counted, rounded } from "./format.js";

/** @import { Reception, Transmission } from "./types.js" */

const list = find("#transmissions", HTMLElement);
const moreButton = find("#more-transmissions", HTMLButtonElement);

/** Cards at a time; symbols in a constellation; bytes on a card. The download has them all. */
const CARDS = 24;
const POINTS = 600;
const BYTES = 96;
/** The side of a small picture in pixels, and the least amplitude at its edge. A clean symbol has 1. */
const SIDE = 104;
const LEAST_REACH = 2;
/** How far below the strongest path a correlation peak is shown. */
const PEAK_RANGE_DB = 30;

/** @param {Transmission} found */
export function nameOf({ user, prn }) {
  return prn === undefined ? `user ${user}` : `PRN ${prn}`;
}

/**
 * @param {Transmission} found
 * @param {boolean} matched Whether the matched filter's are wanted.
 */
export function bitsOf({ bits, diagnostics }, matched) {
  return matched ? diagnostics.matched_filter_bits : bits;
}

/**
 * How many bits the matched filter decides otherwise.
 * @param {Transmission} found
 */
export function differences({ bits, diagnostics }) {
  return bits.filter((bit, index) => bit !== diagnostics.matched_filter_bits[index]).length;
}

/**
 * @param {string} label
 * @param {Element[]} marks
 */
function picture(label, marks) {
  const drawn = svg("svg", { width: SIDE, height: SIDE, role: "img", "aria-label": label }, marks);
  return html("figure", { class: "chart" }, [drawn, html("figcaption", {}, [label])]);
}

/**
 * @param {[number, number][]} symbols
 * @param {boolean} matched
 */
function constellation(symbols, matched) {
  const points = symbols.filter((_, index) => index % Math.ceil(symbols.length / POINTS) === 0);
  const reach = Math.max(LEAST_REACH, ...points.flat().map((part) => 1.1 * Math.abs(part)));
  const middle = SIDE / 2;
  const dots = points.map(([i, q]) => `M${middle * (1 + i / reach)} ${middle * (1 - q / reach)}h0`);
  return picture("Constellation", [
    svg("line", { x1: 0, x2: SIDE, y1: middle, y2: middle }),
    svg("line", { x1: middle, x2: middle, y1: 0, y2: SIDE }),
    svg("path", { class: `${matched ? "wrong" : "right"} dots`, d: dots.join("") }),
  ]);
}

/** @param {Transmission} found */
function echoes({ paths, diagnostics: { correlation } }) {
  const delays = [-1, 1, ...correlation.map(([delay]) => delay), ...paths.map((path) => path.delay)];
  const first = Math.min(...delays);
  /** @param {number} delay */
  const x = (delay) => 4 + ((SIDE - 8) * (delay - first)) / (Math.max(...delays) - first);
  /** @param {number} level */
  const y = (level) => 6 + (SIDE - 8) * Math.min(1, Math.max(0, -level / PEAK_RANGE_DB));
  const peaks = paths.map(({ delay, gain_db }) =>
    svg("circle", { class: "change", cx: x(delay), cy: y(gain_db), r: 3 }, [
      svg("title", {}, [`${rounded(delay, 2)} chips, ${rounded(gain_db, 2)} dB`]),
    ]),
  );
  const points = correlation.map(([delay, level]) => `${x(delay)},${y(level)}`).join(" ");
  const echoCount = paths.length - 1;
  const label = echoCount === 1 ? "1 echo" : `${echoCount || "No"} echoes`;
  return picture(label, [svg("polyline", { class: "right", points }), ...peaks]);
}

/**
 * Whole bytes, the first bit highest.
 * @param {number[]} bits
 */
function bytesOf(bits) {
  const length = Math.min(Math.floor(bits.length / 8), BYTES);
  return Array.from({ length }, (_, index) => Number.parseInt(bits.slice(8 * index, 8 * index + 8).join(""), 2));
}

/**
 * The bits after any preamble, as hex and as text. Bytes that joint detection decides otherwise are marked.
 * @param {Transmission} found
 * @param {{matched: boolean, skipped: number, inverted: boolean}} options
 */
function payload(found, { matched, skipped, inverted }) {
  const bits = bitsOf(found, matched).slice(skipped);
  const bytes = bytesOf(bits);
  const joint = bytesOf(found.bits.slice(skipped));
  /** @type {(kind: string, separator: string, spell: (byte: number) => string) => HTMLElement} */
  const line = (kind, separator, spell) =>
    html(
      "p",
      { class: kind },
      bytes.flatMap((byte, index) => {
        const text = spell(inverted ? byte ^ 0xff : byte);
        return [byte === joint[index] ? text : html("mark", {}, [text]), separator];
      }),
    );
  const rest = bits.slice(8 * bytes.length);
  const remainder = rest.length < 8 ? `the bits ${rest.map((bit) => bit ^ Number(inverted)).join("")}` : "";
  const ending = `${bytes.length > 0 ? "Then" : "Only"} ${remainder || `${count(rest.length)} more bits`}.`;
  return [
    line("text", "", (byte) => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : "·")),
    line("hex", " ", (byte) => byte.toString(16).padStart(2, "0")),
    html("p", { class: "note" }, [rest.length > 0 ? ending : ""]),
  ];
}

/**
 * @param {Transmission} found
 * @param {Reception} reception
 * @param {boolean} matched
 */
function card(found, { inHertz, preambleBits }, matched) {
  const { ebn0_db, cn0_db, frequency_offset, clock_offset_ppm, polarity, bits, diagnostics } = found;
  const facts = [
    `Eb/N0 ${rounded(ebn0_db)} dB`,
    ...(found.prn === undefined || cn0_db === undefined ? [] : [`C/N0 ${rounded(cn0_db)} dB-Hz`]),
    `carrier ${rounded(frequency_offset)} ${inHertz ? "Hz" : "cycles a sample"}`,
    `clock ${rounded(Math.round(clock_offset_ppm))} ppm`,
    matched ? `${count(differences(found))} of ${counted(bits.length, "bit")} differ` : counted(bits.length, "bit"),
  ];
  const skipped = polarity === "known" ? preambleBits : 0;
  const content = html("div", {}, payload(found, { matched, skipped, inverted: false }));
  const invert = html("input", { type: "checkbox" });
  invert.onchange = () => content.replaceChildren(...payload(found, { matched, skipped, inverted: invert.checked }));
  const choice = polarity === "known" ? [] : [html("label", {}, [invert, "Invert: no preamble fixes the polarity"])];
  return html("li", {}, [
    constellation(matched ? diagnostics.matched_filter_constellation : diagnostics.constellation, matched),
    echoes(found),
    html("div", { class: "message" }, [
      html("h3", {}, [nameOf(found), html("small", {}, [facts.join(" · ")])]),
      content,
      ...choice,
    ]),
  ]);
}

/**
 * @param {Reception} reception
 * @param {boolean} matched
 */
export function showTransmissions(reception, matched, most = CARDS) {
  const all = reception.transmissions.toSorted((a, b) => a.user - b.user || a.start - b.start);
  list.replaceChildren(...all.slice(0, most).map((found) => card(found, reception, matched)));
  moreButton.hidden = all.length <= most;
  moreButton.textContent = `Show more of the ${count(all.length)}`;
  moreButton.onclick = () => showTransmissions(reception, matched, most + 4 * CARDS);
}
