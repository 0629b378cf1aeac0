// Each layer's equalised data.
import { canonical } from "../band.js";
import { complexAt } from "../channel.js";
import { Chart } from "../charts/chart.js";
import { axisSuffix, domain, dots } from "../charts/traces.js";
import { byId, sentences } from "../dom.js";
import { quantile } from "../numbers.js";
import { isKnown } from "../spectrum.js";
import { layerName, layersOnShow, writtenEvm } from "./layers.js";
import { worded } from "./wording.js";

// Of one layer. More would slow the page, and look the same.
const MOST_POINTS = 2500;
const PANEL_PX = 280;
// A few points from deep fades lie far out, so the axes reach a little past this share of the points.
const INNER_SHARE = 0.95;
const ROOM = 1.35;

const chart = new Chart("constellation");

function dataOf({ equalised }, layer) {
  if (!equalised) return [];
  const { re, im } = complexAt(equalised, [layer]);
  const points = re.flatMap((row, symbol) => row.map((value, n) => ({ layer, symbol, re: value, im: im[symbol][n] })));
  return points.filter(isKnown);
}

// Square panels, in as few lines as fit.
function panelsFor(clouds) {
  const sizes = clouds.flat().map(({ re, im }) => Math.max(Math.abs(re), Math.abs(im)));
  const reach = ROOM * quantile(sizes, INNER_SHARE);
  const square = { range: [-reach, reach], constrain: "domain", zeroline: true, zerolinecolor: "#d3dae3" };
  const fitting = Math.max(1, Math.floor(byId("constellation").clientWidth / PANEL_PX));
  const lines = Math.ceil(clouds.length / fitting);
  const columns = Math.ceil(clouds.length / lines);
  const axes = {};
  clouds.forEach((_, n) => {
    const suffix = axisSuffix(n);
    const across = domain(n % columns, columns, 0.08);
    const up = domain(lines - 1 - Math.floor(n / columns), lines, 0.25 / lines);
    axes[`xaxis${suffix}`] = { ...square, title: "I", anchor: `y${suffix}`, domain: across };
    axes[`yaxis${suffix}`] = { ...square, title: "Q", anchor: `x${suffix}`, scaleanchor: `x${suffix}`, domain: up };
  });
  return { axes, height: (PANEL_PX + 60) * lines };
}

function titleOver(n, text) {
  const [xref, yref] = ["x", "y"].map((letter) => `${letter}${axisSuffix(n)} domain`);
  return { text, xref, yref, x: 0.5, y: 1, yanchor: "bottom", showarrow: false };
}

function showNote({ signal, modulation }, isThinned) {
  const isLte = canonical(signal.type) === "lte-crs";
  const note = sentences(
    !modulation && "Choose the `modulation` to get the EVM.",
    isLte && "LTE precodes its data across the ports, so with several these are not its layers.",
    isThinned && `Each layer shows an even choice of up to ${MOST_POINTS} points. The EVM and the CSV cover all.`,
  );
  byId("constellation-note").replaceChildren(...worded(note).nodes);
}

export function showConstellation(view) {
  const { reply, colour } = view.shown;
  const layers = layersOnShow(view);
  const clouds = layers.map((layer) => dataOf(reply, layer));
  const step = Math.ceil(Math.max(...clouds.map((cloud) => cloud.length)) / MOST_POINTS);
  byId("constellation-section").hidden = step === 0;
  if (step === 0) return;
  showNote(view.request, step > 1);
  const names = layers.map((layer) => layerName(view.request.signal, layer));
  const traces = clouds.map((cloud, n) => {
    const drawn = cloud.filter((_, k) => k % step === 0);
    return {
      ...dots(names[n], colour, 2.5),
      x: drawn.map(({ re }) => re),
      y: drawn.map(({ im }) => im),
      customdata: drawn.map(({ symbol }) => symbol),
      xaxis: `x${axisSuffix(n)}`,
      yaxis: `y${axisSuffix(n)}`,
      hovertemplate: "I %{x:.3f}, Q %{y:.3f}, symbol %{customdata}",
    };
  });
  const annotations = layers.map((layer, n) => {
    const evm = writtenEvm(reply.evm_db?.[layer]);
    return titleOver(n, evm ? `${names[n]}: EVM ${evm}` : names[n]);
  });
  const layout = { showlegend: false, annotations, margin: { l: 40, r: 8, t: 24, b: 40 } };
  chart.draw({ ...panelsFor(clouds), traces, layout, rows: () => clouds.flat() });
}
