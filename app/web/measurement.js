// Estimates one frame with each chosen estimator.
import { call, refusal } from "./api.js";
import { canonical, frameBand, slotBand } from "./band.js";
import { withSettings } from "./controls/settings.js";
import { indices } from "./numbers.js";
import { isSlot, previewOf } from "./recording.js";

// Of a slot's responses together. That is some 25 MB of JSON, and well within the service's default limit.
const MOST_SLOT_VALUES = 1_000_000;
// A guess, for the signals that do not list their ports.
const USUAL_PORTS = 4;

// [antennas, symbols, subcarriers], from any form of complex array.
function gridShape(grid) {
  const part = grid.re ?? grid.real ?? grid;
  const lengths = (array) => (Array.isArray(array) ? [array.length, ...lengths(array[0])] : []);
  const shape = part.shape ?? lengths(part);
  const hasPairs = part === grid && !/c/.test(grid.dtype ?? "");
  return [1, 1, ...(hasPairs ? shape.slice(0, -1) : shape)].slice(-3);
}

// The symbol on which a slot's amplitudes are given.
export const firstPilotSymbol = ({ dmrs_symbols, srs_symbols }) => [dmrs_symbols ?? srs_symbols].flat()[0] || 0;

// All that fit, evenly spread.
function affordableSymbols({ grid, signal }, estimatorCount) {
  const [antennas, symbols, subcarriers] = gridShape(grid);
  const values = estimatorCount * antennas * (signal.ports?.length ?? USUAL_PORTS) * symbols * subcarriers;
  const step = Math.ceil(values / MOST_SLOT_VALUES);
  return step > 1 ? indices(symbols).filter((symbol) => (symbol - firstPilotSymbol(signal)) % step === 0) : undefined;
}

// A file's options were meant for its own estimator, and others would refuse them.
export function addressedTo(name, { estimator, options, ...request }) {
  const own = canonical(estimator ?? (isSlot(request) ? "auto" : "scs-fri"));
  return { estimator: name, options: name === own ? options : undefined, ...request };
}

// Returns the frame's request under the typed settings, with its band and, unless it is a slot, its pilots.
export async function prepared(frame, settings) {
  if (isSlot(frame.request)) {
    const { grid, signal } = frame.request;
    if (!signal) throw refusal({ field: "signal", message: "The file holds a resource grid. Choose its `signal`." });
    // The page shows no score, and asks for other symbols than a candidate may hold.
    const request = { ...frame.request, candidate: undefined };
    return { ...withSettings(request, settings, gridShape(grid)[0]), band: slotBand(signal) };
  }
  const preview = await previewOf(frame);
  const band = frameBand(frame.request.layout, preview);
  return { ...withSettings(frame.request, settings, preview.values.re.length), band, preview };
}

export async function measure(frame, settings, estimators) {
  if (!estimators.length) throw refusal({ field: "estimator", message: "Tick at least one of the `estimator`." });
  const { request, warnings, band, preview } = await prepared(frame, settings);
  // The charts need the whole band, whatever output the file asks for.
  const output = isSlot(request)
    ? { equalised: true, precision: "single", symbols: affordableSymbols(request, estimators.length) }
    : undefined;
  const batch = { requests: estimators.map(({ name }) => addressedTo(name, { ...request, output })) };
  const reply = await call("estimate/batch", batch);
  const outcomes = estimators.map((estimator, n) => ({ ...estimator, reply: reply.results[n] }));
  const results = outcomes.filter((one) => !one.reply.error);
  if (!results.length) throw refusal(reply.results[0].error);
  const isThinned = Boolean(output?.symbols);
  return { request, truth: frame.truth, isThinned, warnings, band, preview, batch, reply, outcomes, results };
}
