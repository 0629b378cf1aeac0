// Each layer's channel over time and frequency.
import { frequencyAxis } from "../band.js";
import { layerCount, responseOf } from "../channel.js";
import { Chart } from "../charts/chart.js";
import { axisSuffix, domain, levelColours, setAsideMarkers } from "../charts/traces.js";
import { byId, sentences } from "../dom.js";
import { extent, widened } from "../numbers.js";
import { level_db, phase_deg, pointRow } from "../spectrum.js";
import { layerName, layersOnShow } from "./layers.js";

// It ends as it starts, as a phase does.
const PHASE_COLOURS = {
  colorscale: ["#e2d9e2", "#6276ba", "#2f1436", "#b25652", "#e2d9e2"].map((colour, n) => [n / 4, colour]),
  cmin: -180,
  cmax: 180,
};
const FORMS = {
  magnitude: { title: "Magnitude, dB", unit: " dB", of: level_db },
  phase: { title: "Phase, degrees", unit: "°", of: phase_deg, colours: PHASE_COLOURS },
};

const chart = new Chart("grid");

// Along the top edge, since a reply does not tell on which symbols they were.
function outlierMarks(reply, band, axis) {
  const x = reply.outlier_subcarriers.map((k) => axis.of({ offset_hz: band.offset_hz(k) }));
  return { ...setAsideMarkers(), x, y: x.map(() => reply.symbols[0]), hovertemplate: `%{x:.6~r} ${axis.unit}` };
}

function axesOf(maps, title) {
  const [{ x, y }] = maps;
  const axes = { xaxis: { title, range: extent(x), anchor: maps.at(-1).yaxis, showgrid: false } };
  maps.forEach(({ name }, n) => {
    axes[`yaxis${axisSuffix(n)}`] = {
      title: `${name}<br>Symbol`,
      range: widened(extent(y), 0.5).reverse(),
      domain: domain(maps.length - 1 - n, maps.length, 0.04),
      showgrid: false,
    };
  });
  return axes;
}

export function showGrid(view) {
  const { request, band, place, isThinned } = view;
  const { reply } = view.shown;
  const [axis, form, layers] = [frequencyAxis(band), FORMS[byId("grid-form").value], layersOnShow(view)];
  const gridOf = (layer) => reply.symbols.map((symbol) => responseOf(reply, band, { ...place, layer, symbol }));
  const maps = layers
    .map(gridOf)
    .map((grid, n) => ({
      type: "heatmap",
      name: layerName(request.signal, layers[n]),
      x: grid[0].map(axis.of),
      y: reply.symbols,
      z: grid.map((spectrum) => spectrum.map(form.of)),
      yaxis: `y${axisSuffix(n)}`,
      coloraxis: "coloraxis",
      hoverongaps: false,
      hovertemplate: `%{x:.6~r} ${axis.unit}, symbol %{y}: %{z:.1f}${form.unit}`,
    }));
  const rowsOf = (layer) =>
    gridOf(layer).flatMap((spectrum, n) =>
      spectrum.map((point) => ({ layer, symbol: reply.symbols[n], ...pointRow(point, band) })),
    );
  const values = maps.flatMap(({ z }) => z.flat());
  const marks = outlierMarks(reply, band, axis);
  chart.draw({
    height: 70 + 140 * maps.length,
    traces: [...maps, marks],
    axes: axesOf(maps, axis.title),
    layout: { showlegend: marks.x.length > 0, coloraxis: { ...levelColours(values, form.title), ...form.colours } },
    rows: () => layers.flatMap(rowsOf),
  });
  byId("grid-note").textContent = sentences(
    isThinned && `This slot is large, so only symbols ${reply.symbols.join(", ")} are drawn.`,
    layers.length < layerCount(reply) && "Choose another layer to see those that are not drawn.",
  );
}
