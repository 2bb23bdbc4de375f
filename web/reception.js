// The Receive view: its results for the capture as a whole.

import { drawChart, extent, linear } from "./chart.js";
import { find, onResize, svg } from "./dom.js";
import { downloadCsv } from "./export.js";
import { count, counted, rounded } from "./format.js";
import { errorRate, showReadouts, showWarnings } from "./readouts.js";
import { bitsOf, differences, nameOf, showTransmissions } from "./transmissions.js";

/** @import { Reception } from "./types.js" */

const results = find("#reception", HTMLElement);
const matchedFilter = find("#matched-filter", HTMLInputElement);

/** In pixels. */
const ROW = 17;
const LABEL = 58;
/** How far below its peak a spectrum is shown. */
const SPECTRUM_RANGE_DB = 80;

/** @param {number[]} values */
function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}

/** @param {Reception} reception */
function readouts({ transmissions, noise_variance, time }) {
  const bits = sum(transmissions.map((found) => found.bits.length));
  const expected = sum(transmissions.map((found) => found.estimated_ber * found.bits.length)) / (bits || 1);
  const changed = sum(transmissions.map(differences));
  const [weakest, loudest] = extent(transmissions.map((found) => found.ebn0_db));
  return [
    ["Users", count(new Set(transmissions.map(nameOf)).size), counted(transmissions.length, "transmission")],
    ["Bits", count(bits), `expected error rate ${errorRate(expected)}`],
    ["Matched filter", bits > 0 ? `${rounded((100 * changed) / bits, 2)}%` : "–", "of its bits differ"],
    ["Near-far", bits > 0 ? `${(loudest - weakest).toFixed(0)} dB` : "–", "loudest over weakest"],
    ["Noise variance", rounded(noise_variance), "with all users cancelled"],
    ["Time", time, "to find and detect them"],
  ];
}

/** @param {Reception} reception */
function drawSpectrum({ spectrum: { frequencies, power_db }, noise_variance, inHertz }) {
  const [lowest, highest] = extent(frequencies);
  const reach = Math.max(-lowest, highest);
  const [scale, unit] = !inHertz ? [1, "cycles a sample"] : reach >= 1e6 ? [1e6, "MHz"] : [1e3, "kHz"];
  const peak = extent(power_db)[1];
  /** @param {number} level */
  const shown = (level) => Math.max(level, peak - SPECTRUM_RANGE_DB);
  const noise = shown(10 * Math.log10(noise_variance));
  const levels = power_db.map(shown);
  /** @type {(level: (bin: number) => number) => [number, number][]} */
  const line = (level) => frequencies.map((frequency, bin) => [frequency / scale, level(bin)]);
  drawChart(
    find("#spectrum .chart", HTMLElement),
    linear(`Frequency, ${unit}`, lowest / scale, highest / scale),
    linear("Power, dB", extent([noise, ...levels])[0] - 2, Math.max(peak, noise) + 2),
    [
      { tone: "right", label: "capture", line: line((bin) => levels[bin] ?? noise) },
      { tone: "change", label: "noise", line: line(() => noise) },
    ],
  );
}

/**
 * A bar for each user's loudest transmission.
 * @param {Reception} reception
 */
function drawLevels({ transmissions }) {
  const byLevel = transmissions.toSorted((a, b) => a.ebn0_db - b.ebn0_db);
  const loudest = [...new Map(byLevel.map((found) => [found.prn ?? found.user, found]))];
  const bars = loudest.map(([number, found]) => {
    const title = `${nameOf(found)}: ${found.ebn0_db.toFixed(1)} dB`;
    return { left: number - 0.4, right: number + 0.4, height: found.ebn0_db, title };
  });
  const [first, last] = extent(loudest.map(([number]) => number));
  const [low, high] = extent([0, 1, ...bars.map((bar) => bar.height)]);
  drawChart(
    find("#levels .chart", HTMLElement),
    linear(transmissions[0]?.prn === undefined ? "User" : "PRN", first - 0.6, last + 0.6, 1),
    linear("Eb/N0, dB", low, high),
    [{ tone: "right", label: "on the air", bars }],
  );
}

/**
 * A row for each user, and a bar for each transmission. The matched filter's differing bits are marked on it.
 * @param {Reception} reception
 */
function drawTimeline({ transmissions }) {
  const host = find("#timeline .chart", HTMLElement);
  const users = [...new Set(transmissions.toSorted((a, b) => a.user - b.user).map(nameOf))];
  const across = linear("Sample", 0, extent(transmissions.map((found) => found.end))[1]);
  const right = host.clientWidth - 24;
  const bottom = users.length * ROW + 4;
  /** @param {number} sample */
  const x = (sample) => LABEL + across.fraction(Math.max(sample, 0)) * (right - LABEL);
  const [weakest, loudest] = extent(transmissions.map((found) => found.ebn0_db));
  const bars = transmissions.flatMap((found) => {
    const { start, end, bits, ebn0_db } = found;
    const y = users.indexOf(nameOf(found)) * ROW + 2;
    const opacity = 0.4 + (0.6 * (ebn0_db - weakest + 1)) / (loudest - weakest + 1);
    const title = `${nameOf(found)}: samples ${count(Math.round(start))} to ${count(Math.round(end))}`;
    const box = { class: "right", x: x(start), y, width: Math.max(1, x(end) - x(start)), height: ROW - 4, opacity };
    const wrong = bitsOf(found, matchedFilter.checked).flatMap((bit, index) =>
      bit === bits[index] ? [] : [Math.round(x(start + ((end - start) * (index + 0.5)) / bits.length))],
    );
    const marks = [...new Set(wrong)].map((at) => `M${at + 0.5} ${y}v${ROW - 4}`).join("");
    return [svg("rect", box, [svg("title", {}, [title])]), svg("path", { class: "wrong marks", d: marks })];
  });
  const every = right - LABEL < 400 ? 2 : 1;
  const ticks = across.ticks.filter((_, index) => index % every === 0);
  const frame = [
    ...users.map((name, row) => svg("text", { x: 0, y: row * ROW + 12 }, [name])),
    ...ticks.flatMap(([sample]) => [
      svg("line", { x1: x(sample), x2: x(sample), y1: 0, y2: bottom }),
      svg("text", { x: x(sample), y: bottom + 12, "text-anchor": "middle" }, [count(sample)]),
    ]),
    svg("text", { x: (LABEL + right) / 2, y: bottom + 26, "text-anchor": "middle" }, [across.title]),
  ];
  const picture = { width: host.clientWidth, height: bottom + 30, role: "img", "aria-label": "Users against time" };
  host.replaceChildren(svg("svg", picture, [...frame, ...bars]));
}

/** @type {Reception | undefined} */
let shown;

function draw() {
  // In a hidden view nothing has a width. The pictures are then drawn when it gets one.
  if (!shown || results.clientWidth === 0) return;
  drawSpectrum(shown);
  if (shown.transmissions.length === 0) return;
  drawLevels(shown);
  drawTimeline(shown);
}

/** @param {Reception} reception */
export function showReception(reception) {
  shown = reception;
  results.hidden = false;
  for (const panel of ["#levels", "#timeline", "#transmissions-panel", "#receiver-switch"]) {
    find(panel, HTMLElement).hidden = reception.transmissions.length === 0;
  }
  showReadouts(find("#reception-readouts", HTMLElement), readouts(reception));
  showWarnings(find("#reception-warnings", HTMLElement), reception.warnings);
  showTransmissions(reception, matchedFilter.checked);
  draw();
}

onResize(results, draw);
matchedFilter.onchange = () => shown && showReception(shown);
find("#save-reception", HTMLButtonElement).onclick = () => {
  const rows = (shown?.transmissions ?? []).flatMap((found) =>
    bitsOf(found, matchedFilter.checked).map((bit, index) => [found.transmission, found.user, index, bit]),
  );
  const name = matchedFilter.checked ? "matched-filter-bits.csv" : "bits.csv";
  downloadCsv(name, [["transmission", "user", "index", "bit"], ...rows]);
};
