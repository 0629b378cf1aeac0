// A slot's layers: their figures, their channels over time and frequency, and their constellations.
import { canonical, frequencyAxis } from "../band.js";
import { channelOf, complexAt, layerCount, responseOf } from "../channel.js";
import { Chart } from "../charts/chart.js";
import { axisSuffix, domain, dots, levelColours, setAsideMarkers } from "../charts/traces.js";
import { byId, fillTable } from "../dom.js";
import { extent, indices, quantile, widened, written } from "../numbers.js";
import { isKnown, level_db, phase_deg } from "../spectrum.js";
import { worded } from "./wording.js";

// The charts show the group of this many layers that holds the chosen one.
const LAYERS_AT_ONCE = 4;
// Of one constellation. More would slow the page, and look the same.
const MOST_POINTS = 2500;
const CONSTELLATION_PX = 280;
// It ends as it starts, as a phase does.
const PHASE_COLOURS = {
  colorscale: ["#e2d9e2", "#6276ba", "#2f1436", "#b25652", "#e2d9e2"].map((colour, n) => [n / 4, colour]),
  cmin: -180,
  cmax: 180,
};

const gridChart = new Chart("grid");
const constellationChart = new Chart("constellation");

function layerName({ ports }, layer) {
  const port = [ports].flat()[layer];
  return Number.isInteger(port) && port !== layer ? `Layer ${layer}, port ${port}` : `Layer ${layer}`;
}

const writtenEvm = (evm_db) => written(evm_db, 1, `dB (${(100 * 10 ** (evm_db / 20)).toFixed(1)} %)`);

function layersOnShow({ shown, place }) {
  const group = (layer) => Math.floor(layer / LAYERS_AT_ONCE);
  return indices(layerCount(shown.reply)).filter((layer) => group(layer) === group(place.layer));
}

function fillLayerTable({ request, shown: { reply }, truth, place }) {
  fillTable("layers", indices(layerCount(reply)).flatMap((layer) => {
    const channel = channelOf(reply, { ...place, layer });
    const name = layerName(request.signal, layer);
    const rowOf = (source, timing) => ({
      "Layer": source === reply ? name : "its truth",
      "Timing": timing,
      "Frequency offset": written(source.frequency_offset_hz?.[layer], 0, "Hz", source.frequency_offset_std_hz?.[layer]) ?? "–",
      "Doppler": written(source.max_doppler_hz?.[layer], 0, "Hz", source.max_doppler_std_hz?.[layer]) ?? "–",
      "EVM": writtenEvm(source.evm_db?.[layer]),
      "SNR": written(source.snr_db?.[place.antenna][layer], 1, "dB"),
    });
    const planted = truth && channelOf(truth.reply, { ...place, layer }).paths[0];
    return [
      rowOf(reply, written(channel.firstArrival_ns, 1, "ns", channel.firstArrivalStd_ns)),
      ...(truth ? [rowOf(truth.reply, written(planted.delay_ns, 1, "ns"))] : []),
    ];
  }));
}

function drawGrids(view) {
  const { request, band, place, shown: { reply } } = view;
  const axis = frequencyAxis(band);
  const layers = layersOnShow(view);
  const isPhase = byId("grid-form").value === "phase";
  const grids = layers.map((layer) => reply.symbols.map((symbol) => responseOf(reply, band, { ...place, layer, symbol })));
  const x = grids[0][0].map(axis.of);
  const maps = grids.map((grid, n) => ({
    type: "heatmap",
    name: layerName(request.signal, layers[n]),
    x,
    y: reply.symbols,
    z: grid.map((spectrum) => spectrum.map(isPhase ? phase_deg : level_db)),
    yaxis: `y${axisSuffix(n)}`,
    coloraxis: "coloraxis",
    hoverongaps: false,
    hovertemplate: `%{x:.6~r} ${axis.unit}, symbol %{y}: %{z:.1f}${isPhase ? "°" : " dB"}`,
  }));
  const outliers = reply.outlier_subcarriers.map((k) => axis.of({ offset_hz: band.offset_hz(k) }));
  const marks = { ...setAsideMarkers(), x: outliers, y: outliers.map(() => reply.symbols[0]), hovertemplate: "%{x:.6~r}" };
  const symbolAxes = maps.map(({ name }, n) => [
    `yaxis${axisSuffix(n)}`,
    { title: `${name}<br>Symbol`, range: widened(extent(reply.symbols), 0.5).reverse(), domain: domain(maps.length - 1 - n, maps.length, 0.04), showgrid: false },
  ]);
  const colours = levelColours(maps.flatMap(({ z }) => z.flat()), isPhase ? "Phase, degrees" : "Magnitude, dB");
  gridChart.draw({
    height: 70 + 140 * maps.length,
    traces: outliers.length ? [...maps, marks] : maps,
    axes: { xaxis: { title: axis.title, range: extent(x), anchor: maps.at(-1).yaxis, showgrid: false }, ...Object.fromEntries(symbolAxes) },
    layout: { showlegend: outliers.length > 0, coloraxis: { ...colours, ...(isPhase && PHASE_COLOURS) } },
    rows: () => grids.flatMap((grid, n) => grid.flatMap((spectrum, s) => spectrum.map((point) => ({
      layer: layers[n],
      symbol: reply.symbols[s],
      frequency_hz: axis.absolute_hz(point),
      magnitude_db: level_db(point),
      phase_deg: phase_deg(point),
      re: point.re,
      im: point.im,
    })))),
  });
}

function dataOf({ equalised }, layer) {
  const { re, im } = complexAt(equalised, [layer]);
  return re.flatMap((row, symbol) => row.map((value, n) => ({ layer, symbol, re: value, im: im[symbol][n] }))).filter(isKnown);
}

function constellationNote({ signal, modulation }, isThinned) {
  return [
    !modulation && "Choose the `modulation` to get the EVM.",
    canonical(signal.type) === "lte-crs" && "LTE precodes its data across the ports, so with several these are not its layers.",
    isThinned && `Each layer shows an even choice of up to ${MOST_POINTS} points. The EVM and the CSV cover all.`,
  ].filter(Boolean).join(" ");
}

function drawConstellations(view) {
  const { request, shown: { reply, colour } } = view;
  const layers = layersOnShow(view);
  const clouds = layers.map((layer) => (reply.equalised ? dataOf(reply, layer) : []));
  byId("constellation-section").hidden = !clouds.some((cloud) => cloud.length);
  if (byId("constellation-section").hidden) return;
  const step = Math.ceil(Math.max(...clouds.map((cloud) => cloud.length)) / MOST_POINTS);
  byId("constellation-note").replaceChildren(...worded(constellationNote(request, step > 1)).nodes);
  // A few points from deep fades lie far out, and must not set the scale.
  const reach = 1.3 * quantile(clouds.flat().map(({ re, im }) => Math.max(Math.abs(re), Math.abs(im))), 0.98);
  const columns = Math.max(1, Math.min(layers.length, Math.floor(byId("constellation").clientWidth / CONSTELLATION_PX)));
  const lines = Math.ceil(layers.length / columns);
  const [axes, annotations] = [{}, []];
  const traces = clouds.map((cloud, n) => {
    const [x, y] = ["x", "y"].map((letter) => letter + axisSuffix(n));
    const square = { range: [-reach, reach], constrain: "domain", zeroline: true, zerolinecolor: "#d3dae3" };
    axes[`xaxis${axisSuffix(n)}`] = { ...square, title: "I", anchor: y, domain: domain(n % columns, columns, 0.08) };
    axes[`yaxis${axisSuffix(n)}`] = { ...square, title: "Q", anchor: x, scaleanchor: x, domain: domain(lines - 1 - Math.floor(n / columns), lines, 0.25 / lines) };
    const [name, evm] = [layerName(request.signal, layers[n]), writtenEvm(reply.evm_db?.[layers[n]])];
    annotations.push({ text: evm ? `${name}: EVM ${evm}` : name, xref: `${x} domain`, yref: `${y} domain`, x: 0.5, y: 1, yanchor: "bottom", showarrow: false });
    const drawn = cloud.filter((_, k) => k % step === 0);
    return {
      ...dots(name, colour, 2.5),
      x: drawn.map(({ re }) => re),
      y: drawn.map(({ im }) => im),
      customdata: drawn.map(({ symbol }) => symbol),
      xaxis: x,
      yaxis: y,
      hovertemplate: "I %{x:.3f}, Q %{y:.3f}, symbol %{customdata}",
    };
  });
  constellationChart.draw({
    height: (CONSTELLATION_PX + 60) * lines,
    traces,
    axes,
    layout: { showlegend: false, annotations, margin: { l: 40, r: 8, t: 24, b: 40 } },
    rows: () => clouds.flat(),
  });
}

export function showSlot(view) {
  byId("slot").hidden = Boolean(view.pilots);
  if (view.pilots) return;
  fillLayerTable(view);
  drawGrids(view);
  drawConstellations(view);
}
