// Paths over delay, with the delay profile behind them.
import { occupied_ns } from "../channel.js";
import { Chart } from "../charts/chart.js";
import { BAR_STDS, GREY, errorBars, markers, plain, truthMarkers } from "../charts/traces.js";
import { button, fillTable } from "../dom.js";
import { clamp, decibels, extent, widened, width, written } from "../numbers.js";
import { delayProfile } from "../spectrum.js";
import { swatch } from "./summary.js";

const RANGE_DB = 50;
const HEADROOM_DB = 5;
// Points of the profile: smooth where the chart opens, and in the rest of the window enough to miss no peak.
const OPENING_POINTS = 600;
const POINTS_PER_SAMPLE = 4;
// Pilots times delays. This takes about a tenth of a second.
const MOST_TERMS = 3e7;

let whole_ns;
const chart = new Chart("paths", { buttons: [button("Whole window", () => chart.zoomTo({ xaxis: whole_ns }))] });

// With very many pilots, the profile ends before the window does.
function profileOf(spectrum, opening_ns, sample_ns) {
  const pointsIn = (range_ns) => Math.ceil((POINTS_PER_SAMPLE * width(range_ns)) / sample_ns) + 2;
  const reach_ns = widened(opening_ns, (sample_ns * MOST_TERMS) / spectrum.length / POINTS_PER_SAMPLE / 2);
  const [first_ns, last_ns] = whole_ns.map((edge_ns) => clamp(edge_ns, reach_ns));
  const parts = [[first_ns, opening_ns[0]], opening_ns, [opening_ns[1], last_ns]]
    .filter((range_ns) => width(range_ns) > 0)
    .map((range_ns) => delayProfile(spectrum, range_ns, Math.max(pointsIn(range_ns), OPENING_POINTS)));
  return { x: parts.flatMap(({ delays_ns }) => delays_ns), y: parts.flatMap(({ powers_db }) => powers_db) };
}

export const pathRow = (name, path) => ({
  trace: name,
  delay_ns: path.delay_ns,
  delay_std_ns: path.delayStd_ns,
  power_db: decibels(path.size),
  phase_deg: path.phase_deg,
  ...(path.azimuth_deg !== null && { azimuth_deg: path.azimuth_deg, azimuth_std_deg: path.azimuthStd_deg }),
  ...(path.elevation_deg !== null && { elevation_deg: path.elevation_deg, elevation_std_deg: path.elevationStd_deg }),
});

export const delayBars = (colour, paths) =>
  errorBars(
    colour,
    paths.map(({ delayStd_ns }) => BAR_STDS * delayStd_ns),
  );

function powerBars(colour, paths) {
  const change_db = (sign) =>
    paths.map(({ size, sizeStd }) => decibels(Math.max(0, 1 + (sign * BAR_STDS * sizeStd) / size)));
  return errorBars(
    colour,
    change_db(1),
    change_db(-1).map((fall_db) => Math.min(-fall_db, RANGE_DB)),
  );
}

const points = (paths) => ({
  x: paths.map(({ delay_ns }) => delay_ns),
  y: paths.map(({ size }) => decibels(size)),
  text: paths.map(({ delay_ns, delayStd_ns }) => written(delay_ns, 2, "ns", delayStd_ns)),
  hovertemplate: "%{text}, %{y:.1f} dB",
});

function fillPathTable(sources) {
  fillTable(
    "path-table",
    sources.flatMap((source) =>
      source.channel.paths.map((path, number) => ({
        Estimator: swatch(source),
        Path: number,
        Delay: written(path.delay_ns, 2, "ns", path.delayStd_ns),
        Power: written(decibels(path.size), 1, "dB"),
        Phase: written(path.phase_deg, 0, "°"),
        Azimuth: written(path.azimuth_deg, 1, "°", path.azimuthStd_deg),
        Elevation: written(path.elevation_deg, 1, "°", path.elevationStd_deg),
      })),
    ),
  );
}

export function showPaths({ estimates, truth, sources, pilots, shown }) {
  const { window_ns, sample_ns } = estimates[0].channel;
  const opening_ns = occupied_ns(sources.map(({ channel }) => channel));
  whole_ns = extent([...window_ns, ...opening_ns]);
  const name = pilots ? "delay profile" : `profile of ${shown.name}`;
  const profile = profileOf(pilots?.kept ?? shown.response, opening_ns, sample_ns);
  const finders = estimates.filter(({ channel }) => channel.paths.length);
  const found = finders.map(({ channel: { paths }, ...estimator }, rank) => ({
    ...markers(estimator, rank, finders.length),
    ...points(paths),
    error_x: delayBars(estimator.colour, paths),
    error_y: powerBars(estimator.colour, paths),
  }));
  const top_db = extent([profile, ...found].flatMap(({ y }) => y))[1] + HEADROOM_DB;
  const bottom_db = Math.min(
    top_db - RANGE_DB,
    ...found.flatMap(({ y }) => y.filter(Number.isFinite)).map((db) => db - HEADROOM_DB),
  );
  const outside = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: GREY, opacity: 0.15, line: { width: 0 } };
  chart.draw({
    height: 300,
    traces: [
      { name: plain(name), ...profile, mode: "lines", line: { color: GREY, width: 1.3 }, hovertemplate: "%{y:.1f} dB" },
      ...found,
      ...(truth ? [{ ...truthMarkers(), ...points(truth.channel.paths) }] : []),
    ],
    axes: {
      xaxis: { title: "Delay, ns", range: opening_ns, hoverformat: ".2f", unifiedhovertitle: { text: "%{x:.2f} ns" } },
      yaxis: { title: "Power, dB", range: [bottom_db, top_db] },
    },
    layout: {
      showlegend: true,
      hovermode: "x unified",
      shapes: window_ns.map((edge_ns, side) => ({ ...outside, x0: edge_ns, x1: whole_ns[side] })),
    },
    rows: () => [
      ...sources.flatMap((source) => source.channel.paths.map((path) => pathRow(source.name, path))),
      ...profile.x.map((delay_ns, n) => ({ trace: name, delay_ns, power_db: profile.y[n] })),
    ],
  });
  fillPathTable(sources);
}
