// A slot's layers: their names, and the figures that a base station reports of them.
import { channelOf, layerCount } from "../channel.js";
import { fillTable } from "../dom.js";
import { indices, written } from "../numbers.js";

// The charts show the group of this many layers that holds the chosen one.
const LAYERS_AT_ONCE = 4;

export function layersOnShow({ shown, place }) {
  const group = (layer) => Math.floor(layer / LAYERS_AT_ONCE);
  return indices(layerCount(shown.reply)).filter((layer) => group(layer) === group(place.layer));
}

export function layerName({ ports }, layer) {
  const port = [ports].flat()[layer];
  return Number.isInteger(port) && port !== layer ? `Layer ${layer}, port ${port}` : `Layer ${layer}`;
}

export const writtenEvm = (evm_db) => written(evm_db, 1, `dB (${(100 * 10 ** (evm_db / 20)).toFixed(1)} %)`);

function rowOf(name, source, place) {
  const { layer } = place;
  const { firstArrival_ns, firstArrivalStd_ns, paths, snr_db } = channelOf(source, place);
  // A dash shows that one pilot symbol cannot give these, where a missing column would not.
  const hz = (values, stds) => written(values[layer], 0, "Hz", stds?.[layer]) ?? "–";
  return {
    Layer: name,
    // A truth has no first arrival but its first path.
    Timing: written("first_arrival_s" in source ? firstArrival_ns : paths[0].delay_ns, 1, "ns", firstArrivalStd_ns),
    "Frequency offset": hz(source.frequency_offset_hz, source.frequency_offset_std_hz),
    Doppler: hz(source.max_doppler_hz, source.max_doppler_std_hz),
    EVM: writtenEvm(source.evm_db?.[layer]),
    SNR: written(snr_db, 1, "dB"),
  };
}

export function showLayers({ request, shown, truth, place }) {
  const rows = indices(layerCount(shown.reply)).flatMap((layer) => [
    rowOf(layerName(request.signal, layer), shown.reply, { ...place, layer }),
    ...(truth ? [rowOf("its truth", truth.reply, { ...place, layer })] : []),
  ]);
  fillTable("layers", rows);
}
