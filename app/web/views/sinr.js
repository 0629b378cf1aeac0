// Each layer's SINR after the equaliser, block by block over the band.
import { frequencyAxis } from "../band.js";
import { Chart } from "../charts/chart.js";
import { line } from "../charts/traces.js";
import { byId } from "../dom.js";
import { extent, widened } from "../numbers.js";
import { layerName, layersOnShow } from "./layers.js";

const BLOCK_SUBCARRIERS = 12;
const LAYER_COLOURS = ["#1f6fd0", "#d9730d", "#1a8f5c", "#9b4dca"];
const MARGIN_DB = 3;
const HEIGHT_PX = 260;

const chart = new Chart("sinr");

function blocksOf(reply, band, layer) {
  const offsets_hz = band.subcarriersOf(reply).map(band.offset_hz);
  return reply.sinr_db[layer].map((sinr_db, block) => {
    const [low_hz, high_hz] = extent(offsets_hz.slice(BLOCK_SUBCARRIERS * block, BLOCK_SUBCARRIERS * (block + 1)));
    return { layer, block, offset_hz: (low_hz + high_hz) / 2, sinr_db };
  });
}

export function showSinr(view) {
  const { request, band } = view;
  const { reply } = view.shown;
  const layers = layersOnShow(view);
  const curves = reply.sinr_db ? layers.map((layer) => blocksOf(reply, band, layer)) : [];
  const levels_db = curves.flat().map(({ sinr_db }) => sinr_db);
  byId("sinr-section").hidden = !levels_db.some(Number.isFinite);
  if (byId("sinr-section").hidden) return;
  const axis = frequencyAxis(band);
  const traces = curves.map((blocks, n) => ({
    ...line({ name: layerName(request.signal, layers[n]), colour: LAYER_COLOURS[n] }, 0, 1),
    mode: "lines+markers",
    x: blocks.map(axis.of),
    y: blocks.map(({ sinr_db }) => sinr_db),
    customdata: blocks.map(({ block }) => block),
    hovertemplate: "Block %{customdata}: %{y:.1f} dB",
  }));
  const edges_hz = extent(band.subcarriersOf(reply).map(band.offset_hz));
  const axes = {
    xaxis: { title: axis.title, range: edges_hz.map((offset_hz) => axis.of({ offset_hz })) },
    yaxis: { title: "SINR, dB", range: widened(extent(levels_db), MARGIN_DB) },
  };
  chart.draw({ height: HEIGHT_PX, traces, axes, layout: { showlegend: true }, rows: () => curves.flat() });
}
