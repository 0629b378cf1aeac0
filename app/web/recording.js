// A recording is {name, warnings, frames: [{request, truth}]}, from a scenario or a file. A slot counts as a frame.
import { call, read } from "./api.js";

// Few radios have closer subcarriers, so a smaller number was probably meant in kilohertz.
const LEAST_LIKELY_SPACING_HZ = 1e3;

export const isSlot = (request) => request.grid != null;

export async function simulated({ name, scene, antennas, drift_s, spoil }, typed) {
  const chosen = { antennas, drift_s_per_frame: drift_s / (typed.frames || 1), ...typed };
  const { frames, warnings } = await call("simulate", { ...scene(chosen.antennas), ...chosen });
  if (spoil) frames.forEach(({ request }) => spoil(request));
  return { name, warnings, frames };
}

function spacingWarnings(spacing_hz) {
  const message = `\`layout.subcarrier_spacing_hz\` is ${spacing_hz} Hz. If you meant kilohertz, type ${spacing_hz}k.`;
  return spacing_hz < LEAST_LIKELY_SPACING_HZ ? [{ code: "narrow_spacing", message }] : [];
}

export async function opened(file, typed) {
  const { requests, preview, warnings } = await read(file, typed);
  const frames = requests.map((request) => ({ request }));
  frames[0].preview = preview;
  return { name: file.name, warnings: [...warnings, ...spacingWarnings(typed.layout?.subcarrier_spacing_hz)], frames };
}

// A frame's pilots over frequency. Only the service knows where a standard's pilots lie.
export async function previewOf(frame) {
  const { layout, pilots, reference } = frame.request;
  frame.preview ??= (await read(new File([JSON.stringify({ layout, pilots, reference })], "frame.json"))).preview;
  return frame.preview;
}
