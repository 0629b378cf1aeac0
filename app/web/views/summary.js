// What was measured, and each estimator's figures.
import { antennaCount, error_db } from "../channel.js";
import { byId, element, fillTable } from "../dom.js";
import { counted, extent, rounded, width, written, writtenHz } from "../numbers.js";

export function swatch({ name, colour }) {
  const node = element("span", { className: "swatch" }, name);
  node.style.setProperty("--colour", colour);
  return node;
}

// These show how the file was understood, so that a wrong spacing or a transposed matrix is plain to see.
function facts({ request, preview, band, estimates: [{ reply, channel, response }] }) {
  const band_hz = extent(response.map(({ offset_hz }) => offset_hz));
  const size = preview ? counted(preview.subcarriers.length, "pilot") : counted(response.length, "subcarrier");
  const where = request.layout?.frequencies_hz
    ? [band_hz.map((offset_hz) => writtenHz(band.carrier_hz + offset_hz)).join(" to ")]
    : [`${writtenHz(band.offset_hz(1))} spacing`, `${writtenHz(rounded(width(band_hz), 4))} wide`];
  const kind = preview ? `Layout ${request.layout.type}` : `Signal ${request.signal.type}`;
  const resolution = `resolution ${rounded(channel.sample_ns, 3)} ns`;
  return [kind, counted(antennaCount(reply), "antenna"), size, ...where, resolution];
}

export function showSummary(view) {
  byId("facts").textContent = facts(view).join(" · ");
  fillTable(
    "summary",
    view.estimates.map(({ reply, channel, ...estimator }) => ({
      Estimator: swatch(estimator),
      Paths: channel.paths.length || null,
      "First arrival": written(channel.firstArrival_ns, 1, "ns", channel.firstArrivalStd_ns),
      SNR: written(channel.snr_db, 1, "dB"),
      "RMS spread": written(channel.spread_ns, 1, "ns"),
      EVM: written(reply.evm_db?.[view.place.layer], 1, "dB"),
      "Error against truth": view.truth && written(error_db(reply, view.truth.reply), 1, "dB"),
      Time: written(reply.compute_s * 1e3, 1, "ms"),
    })),
  );
}
