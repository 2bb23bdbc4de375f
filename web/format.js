// Numbers and messages, as people read them.

const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

/** @param {number} value */
export function count(value) {
  return value.toLocaleString("en-US");
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function counted(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {number} exponent */
export function powerOfTen(exponent) {
  return `10${String(exponent).replace(/./g, (digit) => SUPERSCRIPTS[Number(digit)] ?? "⁻")}`;
}

/**
 * Three digits, times a power of ten.
 * @param {number} value
 */
export function scientific(value) {
  const [mantissa = "", exponent] = value.toExponential(2).split("e");
  return value === 0 ? "0" : `${mantissa.replace("-", "−")}×${powerOfTen(Number(exponent))}`;
}

/**
 * At most `digits` digits, with a power of ten only where the number would be long without.
 * @param {number} value
 */
export function rounded(value, digits = 3) {
  const size = Math.abs(value);
  return size < 1e-3 || size >= 1e6 ? scientific(value) : String(Number(value.toPrecision(digits))).replace("-", "−");
}

/** @param {number[]} values */
export function mean(values) {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/** @param {string} text */
export function capitalized(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
