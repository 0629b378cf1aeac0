// Channels to look at with no file. `scene` gives a body for /simulate. `drift_s` is how far the paths move from the
// first frame to the last, which keeps them inside the delay window. `spoil` adds what the simulator cannot.
import { lineArray } from "./line-array.js";
import { DEGREES_PER_RAD, NS_PER_S, indices } from "./numbers.js";

const comb = { type: "dft", subcarrier_spacing_hz: 312.5e3, start: -62, step: 2, count: 63 };
const lte = { type: "lte-crs", resource_blocks: 50 };
const nr = { type: "nr-dmrs", subcarrier_spacing_hz: 30e3, resource_blocks: 24 };
const pusch = {
  type: "nr-pusch",
  subcarrier_spacing_hz: 30e3,
  slot: 3,
  ports: [0, 1],
  dmrs_symbols: [2, 7, 11],
  scrambling_id: 17,
};
const paths = (toa_ns, powers_db) => ({ type: "paths", toa_s: toa_ns.map((ns) => ns / NS_PER_S), powers_db });
const profile = (name, rms_delay_spread_s) => ({ type: "profile", name, rms_delay_spread_s });

// Places among the pilots of `nr`: a narrow interferer, and the carrier's leakage.
const JAMMED_PILOTS = [30, 31, 32, 33, 72];
const JAMMER_SIZE = 4;

function jam({ pilots }) {
  pilots.re.forEach((_, antenna) => {
    for (const n of JAMMED_PILOTS) {
      // Any phase that looks like no path will do.
      const phase_rad = n * n + antenna * n;
      pilots.re[antenna][n] += JAMMER_SIZE * Math.cos(phase_rad);
      pilots.im[antenna][n] += JAMMER_SIZE * Math.sin(phase_rad);
    }
  });
}

const USUAL_ANTENNAS = 4;

export const SCENARIOS = [
  {
    name: "Four echoes, 40 MHz",
    scene: () => ({ layout: comb, channel: paths([20, 110, 190, 330], [0, -3, -7, -12]) }),
    drift_s: 100e-9,
  },
  {
    name: "Two paths within a sample",
    scene: () => ({ layout: comb, channel: paths([200, 218], [0, -2]) }),
    drift_s: 60e-9,
  },
  {
    name: "Wi-Fi 6, three echoes",
    scene: () => ({ layout: { type: "wifi", standard: "ax" }, channel: paths([40, 210, 520], [0, -5, -10]) }),
    drift_s: 200e-9,
  },
  { name: "LTE 10 MHz, EPA", scene: () => ({ layout: lte, channel: profile("EPA") }), drift_s: 400e-9 },
  { name: "LTE 10 MHz, EVA", scene: () => ({ layout: lte, channel: profile("EVA") }), drift_s: 800e-9 },
  {
    name: "5G NR DMRS, TDL-C 100 ns",
    scene: () => ({ layout: nr, channel: profile("TDL-C", 100e-9) }),
    drift_s: 400e-9,
  },
  {
    name: "5G NR slot, two layers",
    scene: () => ({
      signal: pusch,
      resource_blocks: 16,
      modulation: "16qam",
      channel: paths([0, 350, 900], [0, -4, -9]),
      timing_offset_s: 300e-9,
      frequency_offset_hz: 200,
      max_doppler_hz: 300,
    }),
    drift_s: 400e-9,
  },
  {
    name: "5G NR slot beside a neighbour",
    scene: () => ({
      signal: pusch,
      resource_blocks: 24,
      modulation: "16qam",
      channel: paths([300, 650, 1200], [0, -4, -9]),
      neighbours: [{ power_db: 0, ports: [0, 2], blocks: indices(12).map((n) => 12 + n), channel: profile("TDLA30") }],
    }),
    drift_s: 400e-9,
  },
  {
    name: "A line of antennas, four directions",
    antennas: 8,
    scene: (antennas) => ({
      layout: comb,
      array: lineArray(antennas, 0.5),
      channel: {
        ...paths([60, 180, 180, 340], [0, -3, -5, -9]),
        azimuth_rad: [10, -35, 30, -15].map((angle_deg) => angle_deg / DEGREES_PER_RAD),
      },
    }),
    drift_s: 100e-9,
  },
  {
    name: "An interferer on five pilots",
    scene: () => ({ layout: nr, channel: paths([100, 450, 900], [0, -5, -10]) }),
    spoil: jam,
    drift_s: 400e-9,
  },
].map((scenario) => ({ antennas: USUAL_ANTENNAS, ...scenario }));
