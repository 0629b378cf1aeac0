// All frames of a recording, one row each, with the paths that were found in them.
import { frequencyAxis } from "../band.js";
import { antennaCount, channelOf, layerCount, occupied_ns, pilotsOf, responseOf } from "../channel.js";
import { Chart } from "../charts/chart.js";
import { INK, dots, levelColours, truthLine } from "../charts/traces.js";
import { goToFrame } from "../controls/stepper.js";
import { button, byId } from "../dom.js";
import { saveCsv } from "../download.js";
import { clamp, extent, indices, quantile, rounded, width, written } from "../numbers.js";
import { delayProfile, level_db } from "../spectrum.js";
import { pathRow } from "./paths.js";

const POINTS_PER_SAMPLE = 6;
const COLUMNS = [250, 800];
// So that a false path in a rare frame does not stretch the chart.
const STRAY_SHARE = 0.03;
// It stands out of every colour of the scale.
const PATH_COLOUR = "#ff3b30";

let lines = [];
let figure = null;
const chart = new Chart("waterfall", {
  buttons: [
    button("Paths CSV", () => saveCsv("chanest-tracks.csv", pathRows()), { title: "Save every frame's paths" }),
  ],
  onClick: ({ y }) => goToFrame(Math.round(y)),
});

const idOf = ({ number, frame }) => ({ frame: number, id: frame.request.id });

const pathRows = () =>
  lines.flatMap((line) =>
    line.channel.paths.map((path) => ({
      ...idOf(line),
      ...pathRow(line.reply.estimator, path),
      first_arrival_ns: line.channel.firstArrival_ns,
      snr_db: line.channel.snr_db,
    })),
  );

function lineOf({ frame, band, preview, reply }, number, place) {
  if (reply.error || place.antenna >= antennaCount(reply) || place.layer >= layerCount(reply)) return [];
  const spectrum = preview
    ? pilotsOf(preview, band, [reply], place).kept
    : responseOf(reply, band, { ...place, symbol: reply.symbols[0] });
  return { number, frame, band, reply, spectrum, channel: channelOf(reply, place) };
}

function overDelay() {
  // A frame with no signal would ask for the whole window.
  const heard = lines.filter(({ channel }) => channel.firstArrival_ns !== null);
  const ranges_ns = (heard.length ? heard : lines).map(({ channel }) => occupied_ns([channel]));
  const range_ns = [STRAY_SHARE, 1 - STRAY_SHARE].map((share, side) =>
    quantile(
      ranges_ns.map((one) => one[side]),
      share,
    ),
  );
  const count = clamp(Math.round((POINTS_PER_SAMPLE * width(range_ns)) / lines[0].channel.sample_ns), COLUMNS);
  const profiles = lines.map(({ spectrum }) => delayProfile(spectrum, range_ns, count));
  return {
    title: "Delay, ns",
    unit: "ns",
    level: "Power, dB",
    x: profiles[0].delays_ns,
    rows_db: profiles.map(({ powers_db }) => powers_db),
  };
}

// Frames may differ in their pilots, so the columns are those of all of them.
function overFrequency() {
  const axis = frequencyAxis(lines[0].band);
  const levels = lines.map(({ spectrum }) => new Map(spectrum.map((point) => [axis.of(point), level_db(point)])));
  const x = [...new Set(levels.flatMap((row) => [...row.keys()]))].sort((a, b) => a - b);
  return { ...axis, level: "Magnitude, dB", x, rows_db: levels.map((row) => x.map((one) => row.get(one) ?? NaN)) };
}

function pathTraces(place) {
  const found = lines.flatMap(({ number, channel }) => channel.paths.map((path) => ({ number, ...path })));
  const planted = lines.filter(({ frame }) => frame.truth).map(({ frame }) => channelOf(frame.truth, place).paths);
  const truths = indices(planted[0]?.length ?? 0).map((k) => ({
    ...truthLine(),
    x: planted.map((paths) => paths[k].delay_ns),
    y: lines.map(({ number }) => number),
    showlegend: k === 0,
    hoverinfo: "skip",
  }));
  const estimate = {
    ...dots(`paths by ${lines[0].reply.estimator}`, PATH_COLOUR, 5),
    x: found.map(({ delay_ns }) => delay_ns),
    y: found.map(({ number }) => number),
    text: found.map(({ delay_ns, delayStd_ns }) => written(delay_ns, 2, "ns", delayStd_ns)),
    hovertemplate: "Frame %{y}: a path at %{text}<extra></extra>",
  };
  return [estimate, ...truths];
}

// Marks the frame that the other charts show.
export function markFrame() {
  if (!figure) return;
  const y = byId("frame").valueAsNumber;
  const pointer = {
    text: "▶",
    xref: "paper",
    x: 0,
    xanchor: "center",
    y,
    showarrow: false,
    font: { color: INK, size: 14 },
  };
  const rule = { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: "#fff", width: 1 } };
  chart.draw({ ...figure, layout: { ...figure.layout, annotations: [pointer], shapes: [rule] } });
}

export const forgetWaterfallZoom = () => delete chart.zoom.xaxis;

// `swept` holds what the sweep has yielded so far, of `count` frames.
export function showWaterfall(swept, count, place) {
  lines = swept.flatMap((one, number) => lineOf(one, number, place));
  // It keeps its room, so that the page does not jump.
  byId("waterfall").style.visibility = lines.length ? "" : "hidden";
  if (!lines.length) return;
  const isOverDelay = byId("waterfall-form").value === "delay";
  const { title, unit, level, x, rows_db } = isOverDelay ? overDelay() : overFrequency();
  const z = indices(count).map(() => x.map(() => NaN));
  lines.forEach(({ number }, n) => (z[number] = rows_db[n]));
  const hovertemplate = `Frame %{y}, %{x:.6~r} ${unit}: %{z:.1f} dB<extra></extra>`;
  const map = { type: "heatmap", x, y: indices(count), z, coloraxis: "coloraxis", hoverongaps: false, hovertemplate };
  figure = {
    height: 360,
    traces: [map, ...(isOverDelay ? pathTraces(place) : [])],
    axes: {
      xaxis: { title, range: extent(x), showgrid: false },
      yaxis: { title: "Frame", range: [count - 0.5, -0.5], showgrid: false, ...(count < 10 && { dtick: 1 }) },
    },
    layout: { showlegend: isOverDelay, hovermode: "closest", coloraxis: levelColours(rows_db.flat(), level) },
    rows: () =>
      lines.map((line, n) => ({
        ...idOf(line),
        ...Object.fromEntries(x.map((one, k) => [`dB at ${rounded(one, 9)} ${unit}`, rows_db[n][k]])),
      })),
  };
  markFrame();
}
