// Arithmetic on complex rows, {re: [...], im: [...]}, in which null is a value that was not measured.
export const row = (matrix, antenna) => ({ re: matrix.re[antenna], im: matrix.im[antenna] });
export const decibels = (magnitude) => 20 * Math.log10(magnitude);
export const magnitudes = ({ re, im }) => re.map((x, n) => (x === null ? NaN : Math.hypot(x, im[n])));
export const degrees = ({ re, im }) => re.map((x, n) => (x === null ? NaN : (Math.atan2(im[n], x) * 180) / Math.PI));

export function extent(values) {
  const finite = values.filter(Number.isFinite);
  return finite.length ? [finite.reduce((a, b) => Math.min(a, b)), finite.reduce((a, b) => Math.max(a, b))] : [0, 1];
}

// Squared error over the true power, of all antennas.
export function errorDb(estimate, truth) {
  const power = (term) => truth.re.reduce((sum, r, p) => r.reduce((s, _, n) => s + term(p, n) ** 2, sum), 0);
  const error = power((p, n) => Math.hypot(estimate.re[p][n] - truth.re[p][n], estimate.im[p][n] - truth.im[p][n]));
  return 10 * Math.log10(error / power((p, n) => Math.hypot(truth.re[p][n], truth.im[p][n])));
}

// Tapered, so that sidelobes do not pass for paths, and scaled so that a lone path peaks at its amplitude.
export function delayProfile({ re, im }, frequencies_hz, delays_s) {
  const [low, high] = extent(frequencies_hz);
  const taper = (f) => 0.54 - 0.46 * Math.cos((2 * Math.PI * (f - low)) / (high - low || 1));
  const weights = frequencies_hz.map((f, n) => (re[n] === null ? 0 : taper(f)));
  return delays_s.map((delay) => {
    let [x, y, total] = [0, 0, 0];
    weights.forEach((weight, n) => {
      const angle = 2 * Math.PI * frequencies_hz[n] * delay;
      x += weight * (re[n] * Math.cos(angle) - im[n] * Math.sin(angle));
      y += weight * (re[n] * Math.sin(angle) + im[n] * Math.cos(angle));
      total += weight;
    });
    return decibels(Math.hypot(x, y) / total);
  });
}
