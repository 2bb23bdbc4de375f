// Small charts of bars and lines, drawn at the size that they are shown, so that their text stays legible.

import { html, svg } from "./dom.js";
import { powerOfTen, rounded } from "./format.js";

/**
 * @typedef {object} Axis
 * @property {string} title
 * @property {(value: number) => number} fraction Where a value lies, from 0 to 1.
 * @property {[number, string][]} ticks
 *
 * @typedef {{left: number, right: number, height: number, title: string}} Bar
 * @typedef {{tone: string, label: string, bars?: Bar[], line?: [number, number][]}} Series
 */

const HEIGHT = 196;
const MARGIN = { title: 24, top: 10, bottom: 36 };
/** The most pixels that a character of a label takes, and the least between two labels. */
const CHARACTER = 6.6;
const GAP = 8;

/**
 * A round number that cuts `span` into at most `parts`.
 * @param {number} span
 * @param {number} parts
 */
export function roundStep(span, parts) {
  const power = 10 ** Math.floor(Math.log10(span / parts));
  return power * ([1, 2, 5].find((factor) => factor * power * parts >= span) ?? 10);
}

/**
 * @param {string} title
 * @param {number} low
 * @param {number} high
 * @param {number} finest The least step between ticks.
 * @returns {Axis}
 */
export function linear(title, low, high, finest = 0) {
  const step = Math.max(roundStep(high - low, 6), finest);
  /** @type {Axis["ticks"]} */
  const ticks = [];
  for (let index = Math.ceil(low / step); index * step <= high; index++)
    ticks.push([index * step, rounded(index * step)]);
  return { title, ticks, fraction: (value) => (value - low) / (high - low) };
}

/**
 * Whole decades around the values, which must be positive.
 * @param {string} title
 * @param {number[]} values
 * @returns {Axis}
 */
export function logarithmic(title, values) {
  const [least, most] = extent(values);
  const high = Math.ceil(Math.log10(most));
  const low = Math.min(Math.floor(Math.log10(least)), high - 1);
  /** @type {Axis["ticks"]} */
  const ticks = [];
  for (let power = high; power >= low; power -= Math.ceil((high - low) / 6)) {
    ticks.push([10 ** power, power === 0 ? "1" : powerOfTen(power)]);
  }
  return { title, ticks, fraction: (value) => (Math.log10(value) - low) / (high - low) };
}

/**
 * The least and the greatest. Spreading a long list into Math.min would overflow the stack.
 * @param {number[]} values
 * @returns {[number, number]}
 */
export function extent(values) {
  return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
}

/**
 * The pixels that the longest label of an axis takes.
 * @param {Axis} axis
 */
function widest({ ticks }) {
  return CHARACTER * Math.max(1, ...ticks.map(([, text]) => text.length));
}

/**
 * @param {Element} host
 * @param {Axis} across
 * @param {Axis} up
 * @param {Series[]} series
 */
export function drawChart(host, across, up, series) {
  const width = host.clientWidth;
  const left = MARGIN.title + widest(up);
  const right = width - Math.max(GAP, widest(across) / 2);
  const top = MARGIN.top;
  const bottom = HEIGHT - MARGIN.bottom;
  const every = Math.ceil((across.ticks.length * (widest(across) + GAP)) / (right - left));
  const zero = across.ticks.findIndex(([value]) => value === 0);
  const labelled = across.ticks.filter((_, index) => (index - Math.max(zero, 0)) % every === 0);
  /** @param {number} value */
  const x = (value) => left + across.fraction(value) * (right - left);
  /** @param {number} value */
  const y = (value) => bottom - up.fraction(value) * (bottom - top);
  /** @type {(text: string, anchor: string, place: Record<string, string | number>) => Element} */
  const label = (text, anchor, place) => svg("text", { ...place, "text-anchor": anchor }, [text]);

  const frame = [
    ...up.ticks.flatMap(([value, text]) => [
      svg("line", { x1: left, x2: right, y1: y(value), y2: y(value) }),
      label(text, "end", { x: left - 6, y: y(value) + 4 }),
    ]),
    ...labelled.flatMap(([value, text]) => [
      svg("line", { x1: x(value), x2: x(value), y1: bottom, y2: bottom + 4 }),
      label(text, "middle", { x: x(value), y: bottom + 16 }),
    ]),
    label(across.title, "middle", { x: (left + right) / 2, y: HEIGHT - 3 }),
    label(up.title, "middle", { transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)` }),
  ];
  const marks = series.flatMap(({ tone, bars = [], line = [] }) => [
    ...bars.map((bar) => {
      const pitch = x(bar.right) - x(bar.left);
      // One error among thousands of bits must still show.
      const height = Math.max(2, Math.abs(y(bar.height) - y(0)));
      const box = { x: x(bar.left), y: bar.height < 0 ? y(0) : y(0) - height, width: pitch - Math.min(1, pitch / 4) };
      return svg("rect", { class: tone, height, ...box }, [svg("title", {}, [bar.title])]);
    }),
    svg("polyline", { class: tone, points: line.map(([a, b]) => `${x(a)},${y(b)}`).join(" ") }),
    ...(line.length > 16 ? [] : line.map(([a, b]) => svg("circle", { class: tone, cx: x(a), cy: y(b), r: 2.25 }))),
  ]);

  const shown = series.filter(({ bars, line }) => (bars ?? line ?? []).length > 0);
  const legend = html(
    "p",
    { class: "legend" },
    shown.map(({ tone, label }) => html("span", { class: tone }, [label])),
  );
  const picture = { width, height: HEIGHT, role: "img", "aria-label": `${up.title} against ${across.title}` };
  host.replaceChildren(legend, svg("svg", picture, [...frame, ...marks]));
}
