// Units, ranges and how figures are written. A figure that is missing is null, and is written as null.
export const NS_PER_S = 1e9;
export const DEGREES_PER_RAD = 180 / Math.PI;
// Of nanoseconds, this shows a tenth of a picosecond.
const MOST_DECIMALS = 4;
const PREFIXES = [
  ["G", 1e9],
  ["M", 1e6],
  ["k", 1e3],
  ["", 1],
];

export const decibels = (magnitude) => 20 * Math.log10(magnitude);
export const scaled = (value, factor) => (value == null ? null : value * factor);
export const indices = (count) => Array.from({ length: count }, (_, n) => n);
export const evenly = ([first, last], count) => indices(count).map((n) => first + ((last - first) * n) / (count - 1));
export const clamp = (value, [low, high]) => Math.min(high, Math.max(low, value));
export const width = ([low, high]) => high - low;
export const widened = ([low, high], margin) => [low - margin, high + margin];

export function extent(values) {
  const finite = values.filter(Number.isFinite);
  return finite.length ? [finite.reduce((a, b) => Math.min(a, b)), finite.reduce((a, b) => Math.max(a, b))] : [0, 1];
}

export function quantile(values, share) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  return sorted[Math.round(share * (sorted.length - 1))];
}

export const rounded = (value, digits) => Number(value.toPrecision(digits));
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// A figure that has a deviation is written with it, and to the second digit of it.
export function written(value, usualDecimals, unit, std) {
  if (!Number.isFinite(value)) return null;
  const hasStd = Number.isFinite(std);
  const decimals = hasStd ? clamp(1 - Math.floor(Math.log10(std)), [0, MOST_DECIMALS]) : usualDecimals;
  return `${value.toFixed(decimals)}${hasStd ? ` ± ${std.toFixed(decimals)}` : ""}${unit === "°" ? "" : " "}${unit}`;
}

export function writtenHz(frequency_hz) {
  const [prefix, factor] = PREFIXES.find(([, one]) => Math.abs(frequency_hz) >= one) ?? PREFIXES.at(-1);
  return `${rounded(frequency_hz / factor, 6)} ${prefix}Hz`;
}

// Reads 312500, 312.5k or 312.5 kHz. Anything else is NaN.
export function parsedHz(text) {
  const [, number, prefix] = text.match(/^([\d.e+-]+)\s*([kMG]?)(?:Hz)?$/i) ?? [];
  return Number(number) * PREFIXES.find(([one]) => one.toLowerCase() === prefix?.toLowerCase())?.[1];
}
