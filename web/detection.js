// The Detect view: its results.

import { isWrong, showBits } from "./bits.js";
import { drawChart, extent, linear, logarithmic, roundStep } from "./chart.js";
import { fillTable, find, onResize } from "./dom.js";
import { count, counted, mean, rounded } from "./format.js";
import { errorRate, NEGLIGIBLE, showReadouts, showWarnings } from "./readouts.js";

/** @import { Detection, Iteration, UserChannel } from "./types.js" */

const results = find("#detection", HTMLElement);

/** The most iterations or users that a chart or table takes in. */
const MOST_SHOWN = 2000;

/** @param {Detection} detection */
function showFigures({ detector, users, chips, bitsPerUser, bit_errors, frames, time }) {
  const bits = users * bitsPerUser * frames.length;
  const expected = mean(frames.map((frame) => frame.estimated_ber));
  const iterations = mean(frames.map((frame) => frame.iteration_count));
  const rate = errorRate(expected);
  const errors =
    bit_errors === undefined ? ["–", "give “sent” to count them"] : [count(bit_errors), `of ${counted(bits, "bit")}`];
  const readouts = [
    ["Users", count(users), `${counted(chips, "chip")}, ${counted(frames.length, "frame")}`],
    ["Bit errors", ...errors],
    bit_errors === undefined
      ? ["Error rate", rate, "expected from the LLRs"]
      : ["Error rate", rounded(bit_errors / bits, 2), `expected ${rate}`],
    ["Noise variance", rounded(mean(frames.map((frame) => frame.noise_variance))), "of a sample"],
    ["Iterations", iterations > 0 ? rounded(iterations) : "–", detector],
    ["Time", time, "for all frames"],
  ];
  showReadouts(find("#detection-readouts", HTMLElement), readouts);
}

/**
 * @param {Element} host
 * @param {Detection} detection
 */
function drawConfidence(host, detection) {
  const { frames, sent } = detection;
  const reach = extent(frames.map(({ llr = [] }) => extent(llr.map(Math.abs))[1]))[1] || 1;
  const step = roundStep(reach, 32);
  const side = Math.floor(reach / step) + 1;
  /** @type {Map<number, number>} */
  const all = new Map();
  /** @type {Map<number, number>} */
  const wrong = new Map();
  for (const [frame, { llr = [] }] of frames.entries()) {
    for (const [bit, value] of llr.entries()) {
      const bin = Math.floor(value / step);
      all.set(bin, (all.get(bin) ?? 0) + 1);
      if (isWrong(detection, frame, bit)) wrong.set(bin, (wrong.get(bin) ?? 0) + 1);
    }
  }
  /** @type {(bins: Map<number, number>, noun: string) => import("./chart.js").Bar[]} */
  const bars = (bins, noun) =>
    [...bins].map(([bin, height]) => {
      const left = bin * step;
      const right = left + step;
      return { left, right, height, title: `${counted(height, noun)} from ${rounded(left)} to ${rounded(right)}` };
    });
  drawChart(host, linear("LLR", -side * step, side * step), linear("Bits", 0, extent([...all.values()])[1], 1), [
    { tone: "right", label: sent.length > 0 ? "right" : "bits", bars: bars(all, "bit") },
    { tone: "wrong", label: "wrong", bars: bars(wrong, "error") },
  ]);
}

/**
 * @param {Element} host
 * @param {Detection} detection
 */
function drawConvergence(host, { frames, users, bitsPerUser }) {
  const histories = frames.map(({ iterations = [] }) => iterations).filter((history) => history.length > 0);
  const length = Math.min(extent(histories.map((history) => history.length))[1], MOST_SHOWN);
  /** @type {(read: (history: Iteration[], index: number) => number | undefined) => [number, number][]} */
  const line = (read) =>
    Array.from({ length }, (_, index) => mean(histories.map((history) => read(history, index) ?? 0))).flatMap(
      (value, index) => (value >= NEGLIGIBLE ? [[index + 1, value]] : []),
    );
  // A frame that has stopped keeps its errors, and changes no more.
  /** @type {(history: Iteration[], index: number) => Iteration | undefined} */
  const state = (history, index) => history[index] ?? history.at(-1);
  const bits = users * bitsPerUser;
  const series = [
    { tone: "wrong", label: "error rate", line: line((all, index) => (state(all, index)?.bit_errors ?? 0) / bits) },
    { tone: "expected", label: "expected", line: line((all, index) => state(all, index)?.estimated_ber) },
    { tone: "change", label: "change", line: line((all, index) => all[index]?.change) },
  ];
  const values = [1, ...series.flatMap(({ line }) => line.map(([, value]) => value))];
  drawChart(host, linear("Iteration", 0.5, length + 0.5, 1), logarithmic("Mean of the frames", values), series);
}

/**
 * @param {Element} host
 * @param {UserChannel[]} channel
 */
function drawChannel(host, channel) {
  // A silent user's estimate may lie hundreds of decibels down, so it gets a stub and no say in the scale.
  /** @param {boolean} wanted */
  const bars = (wanted) =>
    channel.flatMap(({ snr_db, active }, user) => {
      const title = `user ${user}: ${active ? `${rounded(snr_db)} dB` : "silent"}`;
      return active === wanted ? [{ left: user - 0.4, right: user + 0.4, height: active ? snr_db : 0, title }] : [];
    });
  const [low, high] = extent([0, 1, ...bars(true).map((bar) => bar.height)]);
  drawChart(host, linear("User", -0.6, channel.length - 0.4, 1), linear("SNR, dB", low, high), [
    { tone: "right", label: "transmitting", bars: bars(true) },
    { tone: "silent", label: "silent", bars: bars(false) },
  ]);
}

/** @param {UserChannel[]} channel */
function showChannelTable(channel) {
  find("#channel-details", HTMLElement).hidden = channel.length === 0;
  const rows = channel.map(({ amplitude, phase, frequency_offset, snr_db, active }, user) => [
    ...[user, amplitude, (phase * 180) / Math.PI, frequency_offset, snr_db].map((value) => rounded(value, 4)),
    active ? "transmitting" : "silent",
  ]);
  const headings = ["User", "Amplitude", "Phase, °", "Offset, cycles a sample", "SNR, dB", "State"];
  fillTable(find("#channel-table", HTMLTableElement), headings, rows);
}

/** @param {Detection} detection */
function drawPictures(detection) {
  const { frames, channel = [] } = detection;
  /** @type {[string, unknown, (host: Element) => void][]} */
  const charts = [
    ["#confidence", frames[0]?.llr, (host) => drawConfidence(host, detection)],
    ["#convergence", frames.some(({ iterations }) => iterations?.length), (host) => drawConvergence(host, detection)],
    ["#channel", channel.length, (host) => drawChannel(host, channel.slice(0, MOST_SHOWN))],
  ];
  // A chart's width depends on how many others there are.
  for (const [panel, present] of charts) find(panel, HTMLElement).hidden = !present;
  for (const [panel, present, draw] of charts) if (present) draw(find(`${panel} .chart`, HTMLElement));
  showBits(detection);
}

/** @type {Detection | undefined} */
let shown;
onResize(results, () => shown && drawPictures(shown));

/** @param {Detection} given */
export function showDetection(given) {
  // A request that came in a file keeps its modulation to itself, but the length of a list tells.
  const { bits, symbols, llr } = given.frames[0] ?? {};
  const detection = {
    ...given,
    bitsPerUser: ((bits ?? symbols ?? llr)?.length ?? 0) / given.users || given.bitsPerUser,
  };
  shown = detection;
  results.hidden = false;
  showFigures(detection);
  showWarnings(find("#warnings", HTMLElement), detection.warnings);
  showChannelTable(detection.channel?.slice(0, MOST_SHOWN) ?? []);
  // In a hidden view nothing has a width. The pictures are then drawn when it gets one.
  if (results.clientWidth > 0) drawPictures(detection);
}
