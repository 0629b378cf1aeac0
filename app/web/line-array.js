// A request's `array` for antennas evenly spaced along y.
import { indices } from "./numbers.js";

// Only the spacing in wavelengths matters, so any carrier will do. At this one a wavelength is a metre.
const CARRIER_HZ = 299_792_458;

export const lineArray = (antennas, spacing_wavelengths) => ({
  positions_m: indices(antennas).map((n) => [0, n * spacing_wavelengths]),
  carrier_hz: CARRIER_HZ,
  // A line cannot tell its front from its back.
  azimuth_window_rad: [-Math.PI / 2, Math.PI / 2],
});
