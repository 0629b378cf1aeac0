// The charts of one antenna of a frame.
import { chart } from "./chart.js";
import { byId, swatch } from "./dom.js";
import { decibels, degrees, delayProfile, extent, magnitudes, row } from "./signal.js";

const zip = (xs, ys) => xs.map((x, n) => [x, ys[n]]);

export function pathsOf(reply, antenna) {
  const sizes = magnitudes(row(reply.amplitudes, antenna));
  return reply.toa_s[antenna].slice(0, reply.num_paths?.[antenna]).map((toa_s, k) => ({
    ns: toa_s * 1e9,
    size: sizes[k],
    // A missing bound is an infinite one.
    nsStd: (reply.crb?.toa_std_s[antenna][k] ?? Infinity) * 1e9,
    sizeStd: reply.crb?.amplitude_std[antenna][k] ?? Infinity,
  }));
}

function fillKey(id, measured, truth, results) {
  const keys = results.map(({ name, colour }) => swatch(name, colour));
  byId(id).replaceChildren(swatch(measured, "measured"), ...(truth ? [swatch("truth", "truth")] : []), ...keys);
}

export function plotPaths({ preview, truth }, results, antenna) {
  const found = results.map(({ reply }) => pathsOf(reply, antenna));
  const planted = truth ? pathsOf(truth, antenna) : [];
  const all = [...found.flat(), ...planted];
  const { delay_window_s, delay_resolution_s } = results[0].reply;
  const [first, last] = extent(all.length ? all.map(({ ns }) => ns) : delay_window_s.map((s) => s * 1e9));
  const margin = all.length ? Math.max(4e9 * delay_resolution_s, 0.1 * (last - first)) : 0;
  const delays = Array.from({ length: 500 }, (_, n) => first - margin + ((last - first + 2 * margin) * n) / 499);
  const frequencies = preview.subcarriers.map((k) => k * preview.subcarrier_spacing_hz);
  const profile = delayProfile(row(preview.values, antenna), frequencies, delays.map((ns) => ns / 1e9));
  const point = ({ ns, size }) => [ns, decibels(size)];
  const bar = ({ ns, size, nsStd, sizeStd }) => [
    ns, decibels(size), ns - 2 * nsStd, ns + 2 * nsStd,
    decibels(Math.max(0, size - 2 * sizeStd)), decibels(size + 2 * sizeStd),
  ];
  const top = extent([...profile, ...all.map(({ size }) => decibels(size))])[1] + 4;
  fillKey("paths-key", "delay profile", truth, results.filter((_, n) => found[n].length));
  chart(byId("paths"), {
    height: 230,
    across: { label: "Delay, ns", range: extent(delays) },
    up: { label: "Power, dB", range: [top - 50, top] },
    series: [
      { kind: "area", colour: "measured", points: zip(delays, profile) },
      // Each is smaller than the one before, so that estimators that agree all stay in sight.
      ...results.flatMap(({ colour }, n) => [
        { kind: "bars", colour, points: found[n].map(bar) },
        { kind: "dots", colour, radius: Math.max(1.5, 4 - 1.3 * n), points: found[n].map(point) },
      ]),
      { kind: "rings", colour: "truth", radius: 7, points: planted.map(point) },
    ],
  });
}

export function plotResponse({ preview, truth }, results, antenna) {
  const mhz = (subcarriers) => subcarriers.map((k) => (k * preview.subcarrier_spacing_hz) / 1e6);
  const curves = [
    { kind: "dots", colour: "measured", at: preview.subcarriers, values: preview.values },
    ...[...results, ...(truth ? [{ colour: "truth", reply: truth }] : [])].map(({ colour, reply }) => (
      { kind: "line", colour, at: reply.subcarriers.map(preview.signed), values: reply.frequency_response }
    )),
  ];
  const seriesOf = (measure, gap) => curves.map(({ kind, colour, at, values }) => (
    { kind, colour, gap, points: zip(mhz(at), measure(row(values, antenna))).sort((a, b) => a[0] - b[0]) }
  ));
  const across = { label: "Frequency from the carrier, MHz", range: extent(curves.flatMap(({ at }) => mhz(at))) };
  const series = seriesOf((values) => magnitudes(values).map(decibels));
  const [low, high] = extent(series.flatMap(({ points }) => points.map(([, db]) => db)));
  fillKey("response-key", "pilots", truth, results);
  const level = { label: "Magnitude, dB", range: [Math.max(low, high - 50) - 1, high + 1] };
  chart(byId("magnitude"), { height: 200, across, up: level, series });
  const angle = { label: "Phase, degrees", range: [-180, 180], ticks: [-180, -90, 0, 90, 180] };
  chart(byId("phase"), { height: 200, across, up: angle, series: seriesOf(degrees, 180) });
}
