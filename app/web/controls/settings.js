// The settings of an estimate: from the page's units to a request's.
import { refusal } from "../api.js";
import { byId } from "../dom.js";
import { lineArray } from "../line-array.js";
import { DEGREES_PER_RAD, NS_PER_S, rounded } from "../numbers.js";
import { isSlot } from "../recording.js";
import { controlFor, typedIn } from "./fields.js";

export const typedSettings = () => typedIn(byId("settings"));

const unused = (field, why) => ({ code: "setting_unused", message: `\`${field}\` is not used: ${why}.` });

// [from, to] in the request's unit. Until both ends are typed, it is left out with a warning.
function interval(field, { from, to } = {}, perUnit, warnings) {
  if (from === undefined && to === undefined) return undefined;
  if (from >= to) throw refusal({ field, message: `\`${field}\` should start before it ends.` });
  if (from < to) return [from / perUnit, to / perUnit];
  warnings.push(unused(field, "it needs both its ends"));
  return undefined;
}

// Returns the request with the typed fields in place of its own, and warnings that say which were replaced.
export function withSettings(own, settings, antennas) {
  const { window, azimuths, spacing_wavelengths, modulation, transmitters, ...typed } = settings;
  const warnings = [];
  typed.delay_window_s = interval("delay_window_s", window, NS_PER_S, warnings);
  if (spacing_wavelengths !== undefined) {
    if (typed.array) warnings.push(unused("spacing_wavelengths", "`array` is given too"));
    typed.array ??= lineArray(antennas, spacing_wavelengths);
  }
  if (isSlot(own)) Object.assign(typed, { modulation, transmitters });

  const request = { ...own };
  for (const [field, value] of Object.entries(typed).filter(([, one]) => one !== undefined)) {
    if (own[field] != null && JSON.stringify(own[field]) !== JSON.stringify(value)) {
      warnings.push({ code: "file_overridden", message: `\`${field}\` replaces the value that came with the data.` });
    }
    request[field] = value;
  }
  const azimuth_window_rad = interval("array.azimuth_window_rad", azimuths, DEGREES_PER_RAD, warnings);
  if (azimuth_window_rad && request.array) request.array = { ...request.array, azimuth_window_rad };
  else if (azimuth_window_rad) warnings.push(unused("array.azimuth_window_rad", "there is no `array`"));
  return { request, warnings };
}

// Empty controls show in grey what was used in their place.
export function showUsedSettings(own = {}, window_s = []) {
  ["window.from", "window.to"].forEach((name, side) => {
    controlFor(name).placeholder = side in window_s ? rounded(window_s[side] * NS_PER_S, 5) : "";
  });
  const usual = { num_paths: "estimated", noise_variance: "estimated", first_arrival_range_db: "default" };
  for (const [field, text] of Object.entries(usual)) {
    controlFor(field).placeholder = typeof own[field] === "number" ? own[field] : own[field] ? "the file's" : text;
  }
  controlFor("modulation").options[0].text = `(${own.modulation ?? "none"})`;
  controlFor("robust").options[0].text = own.robust === false ? "(no)" : "(yes)";
}
