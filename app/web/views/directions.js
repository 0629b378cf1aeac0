// An array's paths over delay and direction.
import { occupied_ns } from "../channel.js";
import { Chart } from "../charts/chart.js";
import { BAR_STDS, TRUTH, axisSuffix, domain, errorBars, markers, truthMarkers } from "../charts/traces.js";
import { byId } from "../dom.js";
import { decibels, extent, widened, written } from "../numbers.js";
import { delayBars, pathRow } from "./paths.js";

const ANGLES = [
  { title: "Azimuth, degrees", value: "azimuth_deg", std: "azimuthStd_deg" },
  { title: "Elevation, degrees", value: "elevation_deg", std: "elevationStd_deg" },
];
const MARGIN_DEG = 15;
// More labels than this would cover each other.
const MOST_LABELS = 12;

const chart = new Chart("directions");

function traceOf({ name, colour, channel: { paths } }, { value, std }, rank, count) {
  const power = ({ size }) => written(decibels(size), 1, "dB");
  const isLabelled = rank === 0 && paths.length <= MOST_LABELS;
  return {
    ...(name === TRUTH.name ? truthMarkers() : markers({ name, colour }, rank, count)),
    ...(isLabelled && { mode: "markers+text", text: paths.map(power), textposition: "top center" }),
    x: paths.map(({ delay_ns }) => delay_ns),
    y: paths.map((path) => path[value]),
    error_x: delayBars(colour, paths),
    error_y: errorBars(
      colour,
      paths.map((path) => BAR_STDS * path[std]),
    ),
    hovertext: paths.map((path) =>
      [written(path.delay_ns, 2, "ns", path.delayStd_ns), written(path[value], 1, "°", path[std]), power(path)].join(
        ", ",
      ),
    ),
    hovertemplate: "%{hovertext}",
  };
}

export function showDirections({ estimates, truth }) {
  const has = ({ channel }, { value }) => channel.paths.some((path) => path[value] !== null);
  const angles = ANGLES.filter((angle) => estimates.some((estimate) => has(estimate, angle)));
  byId("directions-section").hidden = !angles.length;
  if (!angles.length) return;
  const finders = estimates.filter((estimate) => has(estimate, angles[0]));
  const sources = truth && has(truth, angles[0]) ? [...finders, truth] : finders;
  const axes = {
    xaxis: {
      title: "Delay, ns",
      range: occupied_ns(sources.map(({ channel }) => channel)),
      anchor: `y${axisSuffix(angles.length - 1)}`,
    },
  };
  const traces = angles.flatMap((angle, n) => {
    const panel = sources.map((source, rank) => traceOf(source, angle, rank, finders.length));
    const range = widened(extent(panel.flatMap(({ y }) => y)), MARGIN_DEG);
    axes[`yaxis${axisSuffix(n)}`] = {
      title: angle.title,
      range,
      domain: domain(angles.length - 1 - n, angles.length, 0.06),
    };
    return panel.map((trace) => ({ ...trace, yaxis: `y${axisSuffix(n)}`, showlegend: n === 0 }));
  });
  chart.draw({
    height: 100 + 200 * angles.length,
    traces,
    axes,
    layout: { showlegend: true, hovermode: "closest" },
    rows: () => sources.flatMap(({ name, channel }) => channel.paths.map((path) => pathRow(name, path))),
  });
}
