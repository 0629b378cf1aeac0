// Arithmetic on a spectrum: points {offset_hz, re, im} by rising offset from the carrier, with re null in a gap.
import { DEGREES_PER_RAD, NS_PER_S, decibels, evenly, extent, width } from "./numbers.js";

const TURN_DEG = 360;

export const spectrumOf = (offsets_hz, { re, im }) =>
  offsets_hz.map((offset_hz, n) => ({ offset_hz, re: re[n], im: im[n] })).sort((a, b) => a.offset_hz - b.offset_hz);

export const isKnown = ({ re }) => re !== null;
export const level_db = (point) => (isKnown(point) ? decibels(Math.hypot(point.re, point.im)) : NaN);
export const phase_deg = (point) => (isKnown(point) ? Math.atan2(point.im, point.re) * DEGREES_PER_RAD : NaN);
export const lag_deg = ({ offset_hz }, delay_ns) => (TURN_DEG * offset_hz * delay_ns) / NS_PER_S;
const nearest_deg = (angle_deg, to_deg) => angle_deg + TURN_DEG * Math.round((to_deg - angle_deg) / TURN_DEG);

// For export.
export const pointRow = (point, { carrier_hz }) => ({
  frequency_hz: carrier_hz + point.offset_hz,
  magnitude_db: level_db(point),
  phase_deg: phase_deg(point),
  re: point.re,
  im: point.im,
});

// Returns a function that unwraps any spectrum onto the turns of the guide. If each were unwrapped alone, noise in one
// fade would part traces that agree by whole turns. The channel's delay is taken out meanwhile, since a late channel
// turns by more than half a circle from one point to the next.
export function unwrapperAlong(guide, delay_ns) {
  const known = guide.filter(isKnown);
  const slow_deg = (point) => phase_deg(point) + lag_deg(point, delay_ns);
  let last_deg = 0;
  const guide_deg = known.map((point) => (last_deg = nearest_deg(slow_deg(point), last_deg)));
  const atCarrier_deg = guide_deg[known.findIndex(({ offset_hz }) => offset_hz >= 0)] ?? 0;
  const shift_deg = nearest_deg(atCarrier_deg, 0) - atCarrier_deg;
  return (spectrum) => {
    let n = 0;
    return spectrum.map((point) => {
      while (n < known.length - 1 && known[n].offset_hz < point.offset_hz) n++;
      return nearest_deg(slow_deg(point), guide_deg[n] + shift_deg) - lag_deg(point, delay_ns);
    });
  };
}

// Power over evenly spaced delays. It has a Hamming taper, so that sidelobes do not pass for paths, and a lone path
// peaks at its amplitude.
export function delayProfile(spectrum, range_ns, count) {
  const known = spectrum.filter(isKnown);
  const band_hz = extent(known.map(({ offset_hz }) => offset_hz));
  const [sumRe, sumIm] = [new Float64Array(count), new Float64Array(count)];
  let weights = 0;
  for (const point of known) {
    const weight = 0.54 - 0.46 * Math.cos((2 * Math.PI * (point.offset_hz - band_hz[0])) / (width(band_hz) || 1));
    const phasor = (delay_ns) => [Math.cos, Math.sin].map((part) => part(lag_deg(point, delay_ns) / DEGREES_PER_RAD));
    const [startRe, startIm] = phasor(range_ns[0]);
    const [stepRe, stepIm] = phasor(width(range_ns) / (count - 1));
    let re = weight * (point.re * startRe - point.im * startIm);
    let im = weight * (point.re * startIm + point.im * startRe);
    // Each term is turned from delay to delay, which spares millions of sines.
    for (let n = 0; n < count; n++) {
      sumRe[n] += re;
      sumIm[n] += im;
      const turnedRe = re * stepRe - im * stepIm;
      im = re * stepIm + im * stepRe;
      re = turnedRe;
    }
    weights += weight;
  }
  const powers_db = Array.from(sumRe, (re, n) => decibels(Math.hypot(re, sumIm[n]) / weights));
  return { delays_ns: evenly(range_ns, count), powers_db };
}
