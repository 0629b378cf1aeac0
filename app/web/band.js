// Where a request's subcarriers lie: {carrier_hz, offset_hz(subcarrier), subcarriersOf(reply)}.
// The carrier is 0 where the request does not tell it.
import { indices } from "./numbers.js";

const LTE_SPACING_HZ = 15e3;

// The service ignores letter case in names, and takes _ for -.
export const canonical = (name) => String(name).toLowerCase().replaceAll("_", "-");

// A frame's band also has `pilotOffsets_hz`, in the order of the preview's values.
export function frameBand(layout, { subcarriers, subcarrier_spacing_hz, carrier_hz }) {
  const fftSize = canonical(layout.indexing) === "fft" ? layout.fft_size : Infinity;
  // The preview rounds uneven frequencies to a fine comb, so the layout's own list is better where it can be read.
  const pilotOffsets_hz = Array.isArray(layout.frequencies_hz)
    ? layout.frequencies_hz.flat().map((frequency_hz) => frequency_hz - carrier_hz)
    : subcarriers.map((k) => k * subcarrier_spacing_hz);
  const onComb = (k) => (2 * k >= fftSize ? k - fftSize : k) * subcarrier_spacing_hz;
  return {
    carrier_hz,
    pilotOffsets_hz,
    offset_hz: layout.frequencies_hz ? (place) => pilotOffsets_hz[place] : onComb,
    subcarriersOf: (reply) => reply.subcarriers,
  };
}

export function slotBand(signal) {
  const isLte = canonical(signal.type) === "lte-crs";
  return {
    carrier_hz: 0,
    offset_hz: (subcarrier) => subcarrier * (signal.subcarrier_spacing_hz ?? LTE_SPACING_HZ),
    subcarriersOf(reply) {
      const count = reply.frequency_response.re[0][0][0].length;
      // LTE's grid leaves the carrier out.
      return indices(count)
        .map((n) => n - Math.floor(count / 2))
        .map((k) => (isLte && k >= 0 ? k + 1 : k));
    },
  };
}

// An absolute frequency in GHz from there up, and otherwise MHz.
export function frequencyAxis({ carrier_hz }) {
  const [unit, unit_hz] = carrier_hz >= 1e9 ? ["GHz", 1e9] : ["MHz", 1e6];
  return {
    unit,
    title: `${carrier_hz ? "Frequency" : "Frequency from the carrier"}, ${unit}`,
    of: ({ offset_hz }) => (carrier_hz + offset_hz) / unit_hz,
  };
}
