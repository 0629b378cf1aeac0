// One channel out of a reply or a truth: that of an antenna and, in a slot, of a layer and a symbol. Frames and slots
// order their arrays differently, and only this module knows how.
import { DEGREES_PER_RAD, NS_PER_S, extent, indices, scaled, widened, width } from "./numbers.js";
import { spectrumOf } from "./spectrum.js";

// A diffuse channel has little power this many RMS spreads after its mean delay.
const SPREADS = 3;
// With more of the power outside the paths, they alone do not show where the channel ends.
const NOTABLE_DIFFUSE_SHARE = 0.05;
// A path's lobe in the tapered profile is two samples to either side.
const MARGIN_SAMPLES = 3;

const isSlot = (reply) => "symbols" in reply;
const at = (array, places) => places.reduce((inner, place) => inner?.[place], array) ?? null;
export const complexAt = ({ re, im }, places) => ({ re: at(re, places), im: at(im, places) });

function pathsOf(reply, row, link) {
  const amplitudes = complexAt(reply.amplitudes, link);
  return indices(reply.num_paths?.[row] ?? reply.toa_s[row].length).map((k) => ({
    delay_ns: reply.toa_s[row][k] * NS_PER_S,
    delayStd_ns: scaled(at(reply.crb?.toa_std_s, [row, k]), NS_PER_S),
    size: Math.hypot(amplitudes.re[k], amplitudes.im[k]),
    sizeStd: at(reply.crb?.amplitude_std, [...link, k]),
    phase_deg: Math.atan2(amplitudes.im[k], amplitudes.re[k]) * DEGREES_PER_RAD,
    azimuth_deg: scaled(at(reply.azimuth_rad, [row, k]), DEGREES_PER_RAD),
    azimuthStd_deg: scaled(at(reply.crb?.azimuth_std_rad, [row, k]), DEGREES_PER_RAD),
    elevation_deg: scaled(at(reply.elevation_rad, [row, k]), DEGREES_PER_RAD),
    elevationStd_deg: scaled(at(reply.crb?.elevation_std_rad, [row, k]), DEGREES_PER_RAD),
  }));
}

export function channelOf(reply, { antenna, layer }) {
  const [row, link] = isSlot(reply) ? [layer, [antenna, layer]] : [antenna, [antenna]];
  const ns = (field) => scaled(at(reply[field], [row]), NS_PER_S);
  return {
    paths: pathsOf(reply, row, link),
    snr_db: at(reply.snr_db, link),
    firstArrival_ns: ns("first_arrival_s"),
    firstArrivalStd_ns: ns("first_arrival_std_s"),
    meanDelay_ns: ns("mean_delay_s"),
    spread_ns: ns("rms_delay_spread_s"),
    diffuseShare: at(reply.diffuse_fraction, [row]),
    window_ns: reply.delay_window_s?.map((edge_s) => edge_s * NS_PER_S),
    sample_ns: scaled(reply.delay_resolution_s, NS_PER_S),
  };
}

export const antennaCount = (reply) => reply.amplitudes.re.length;
export const layerCount = (reply) => (isSlot(reply) ? reply.toa_s.length : 1);

export function responseOf(reply, band, { antenna, layer, symbol }) {
  const places = isSlot(reply) ? [antenna, layer, reply.symbols.indexOf(symbol)] : [antenna];
  return spectrumOf(band.subcarriersOf(reply).map(band.offset_hz), complexAt(reply.frequency_response, places));
}

// The pilots with the reference divided out, parted by whether any of the replies set them aside.
export function pilotsOf(preview, band, replies, { antenna }) {
  const pilots = spectrumOf(band.pilotOffsets_hz, complexAt(preview.values, [antenna]));
  return partedByOutliers(pilots, band, replies);
}

export function partedByOutliers(spectrum, band, replies) {
  const outliers_hz = new Set(replies.flatMap((reply) => reply.outlier_subcarriers).map(band.offset_hz));
  const isOutlier = ({ offset_hz }) => outliers_hz.has(offset_hz);
  return { kept: spectrum.filter((point) => !isOutlier(point)), setAside: spectrum.filter(isOutlier) };
}

// The stretch of delay that holds these channels, or the whole window if they are empty. The first is an estimate.
export function occupied_ns(channels) {
  const [{ window_ns, sample_ns }] = channels;
  const hasPaths = channels.some(({ paths }) => paths.length);
  const marks_ns = channels.flatMap(({ paths, firstArrival_ns, meanDelay_ns, spread_ns, diffuseShare }) => {
    const hasTail = meanDelay_ns !== null && (!hasPaths || diffuseShare > NOTABLE_DIFFUSE_SHARE);
    const tail_ns = hasTail ? Math.min(meanDelay_ns + SPREADS * spread_ns, window_ns[1]) : null;
    return [...paths.map(({ delay_ns }) => delay_ns), firstArrival_ns, tail_ns];
  });
  if (!marks_ns.some(Number.isFinite)) return window_ns;
  const range_ns = extent(marks_ns);
  return widened(range_ns, Math.max(MARGIN_SAMPLES * sample_ns, width(range_ns) / 10));
}

// The response's squared error over the true power, on all antennas, layers and symbols.
export function error_db(reply, truth) {
  const atSymbols = (part) => part.map((layers) => layers.map((all) => reply.symbols.map((symbol) => all[symbol])));
  const values = ({ re, im }, pick = (part) => part) => [pick(re), pick(im)].flat(Infinity);
  const estimated = values(reply.frequency_response);
  const planted = values(truth.frequency_response, isSlot(reply) ? atSymbols : undefined);
  const power = (terms) => terms.reduce((sum, term) => sum + term ** 2, 0);
  return 10 * Math.log10(power(planted.map((value, n) => value - estimated[n])) / power(planted));
}
