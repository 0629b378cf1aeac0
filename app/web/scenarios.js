// Bodies for /simulate. `drift_s` is how far a whole stream moves the paths, which stay inside the delay window.
const comb = { type: "dft", subcarrier_spacing_hz: 312.5e3, start: -62, step: 2, count: 63 };
const lte = { type: "lte-crs", resource_blocks: 50 };
const paths = (toa_ns, powers_db) => ({ type: "paths", toa_s: toa_ns.map((ns) => ns / 1e9), powers_db });
const profile = (name, rms_delay_spread_s) => ({ type: "profile", name, rms_delay_spread_s });

export const SCENARIOS = [
  { name: "Four echoes, 40 MHz", layout: comb, channel: paths([20, 110, 190, 330], [0, -3, -7, -12]), drift_s: 100e-9 },
  { name: "Two paths within a sample", layout: comb, channel: paths([200, 218], [0, -2]), drift_s: 60e-9 },
  {
    name: "Wi-Fi 6, three echoes",
    layout: { type: "wifi", standard: "ax" },
    channel: paths([40, 210, 520], [0, -5, -10]),
    drift_s: 200e-9,
  },
  { name: "LTE 10 MHz, EPA", layout: lte, channel: profile("EPA"), drift_s: 400e-9 },
  { name: "LTE 10 MHz, EVA", layout: lte, channel: profile("EVA"), drift_s: 800e-9 },
  {
    name: "5G NR DMRS, TDL-C 100 ns",
    layout: { type: "nr-dmrs", subcarrier_spacing_hz: 30e3, resource_blocks: 24 },
    channel: profile("TDL-C", 100e-9),
    drift_s: 400e-9,
  },
];
