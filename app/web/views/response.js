// Magnitude and phase over frequency.
import { frequencyAxis } from "../band.js";
import { partedByOutliers } from "../channel.js";
import { Chart } from "../charts/chart.js";
import { dots, line, setAsideMarkers, truthLine } from "../charts/traces.js";
import { byId } from "../dom.js";
import { extent, widened, width } from "../numbers.js";
import { lag_deg, level_db, phase_deg, pointRow, unwrapperAlong } from "../spectrum.js";

const RANGE_DB = 60;
const PILOT_COLOUR = "#66748a";
// Past this many, their dots merge into a band.
const MANY_PILOTS = 150;
const HALF_TURN_DEG = 180;

const chart = new Chart("response");

const padded = (range, least) => widened(range, Math.max(width(range) / 20, least));

// Returns a function from a spectrum to its phases, in the form that was chosen.
function phaseReader({ truth, shown }) {
  const form = byId("phase-form").value;
  if (form === "wrapped") return (spectrum) => spectrum.map(phase_deg);
  const { meanDelay_ns, firstArrival_ns } = shown.channel;
  const unwrapped = unwrapperAlong((truth ?? shown).response, meanDelay_ns ?? 0);
  if (form === "unwrapped") return unwrapped;
  return (spectrum) =>
    unwrapped(spectrum).map((angle_deg, n) => angle_deg + lag_deg(spectrum[n], firstArrival_ns ?? 0));
}

// A line must not cross the chart where its phase wraps.
function brokenAtWraps(x, y) {
  const isWrap = (n) => Math.abs(y[n] - y[n - 1]) > HALF_TURN_DEG;
  const broken = (values) => values.flatMap((value, n) => (isWrap(n) ? [null, value] : [value]));
  return { x: broken(x), y: broken(y) };
}

function curvesOf({ request, band, estimates, truth, pilots, shown }) {
  // A slot's pilots are not at hand, so its marks stand on the response.
  const { setAside } = pilots ?? partedByOutliers(shown.response, band, [shown.reply]);
  const name = request.calibration == null ? "pilots" : "pilots, uncalibrated";
  // Dense pilots lie beneath the lines, and sparse ones on top, so that neither covers the other.
  const pilotStyle = { ...dots(name, PILOT_COLOUR, 3.5), zorder: pilots?.kept.length > MANY_PILOTS ? -1 : 0 };
  return [
    ...estimates.map((one, rank) => ({
      name: one.name,
      style: line(one, rank, estimates.length),
      spectrum: one.response,
    })),
    truth && { name: truth.name, style: truthLine(), spectrum: truth.response },
    pilots && { name, style: pilotStyle, spectrum: pilots.kept },
    setAside.length && { name: "set aside", style: setAsideMarkers(), spectrum: setAside },
  ].filter(Boolean);
}

export const forgetPhaseZoom = () => delete chart.zoom.yaxis2;

export function showResponse(view) {
  const axis = frequencyAxis(view.band);
  const phasesOf = phaseReader(view);
  const isWrapped = byId("phase-form").value === "wrapped";
  const curves = curvesOf(view).map((curve) => ({
    ...curve,
    x: curve.spectrum.map(axis.of),
    levels_db: curve.spectrum.map(level_db),
    phases_deg: phasesOf(curve.spectrum),
  }));
  const rangeOf = (field) => extent(curves.flatMap((curve) => curve[field]));
  const [low_db, high_db] = rangeOf("levels_db");
  chart.draw({
    height: 440,
    traces: curves.flatMap(({ style, x, levels_db, phases_deg }) => {
      const phases = isWrapped && style.mode === "lines" ? brokenAtWraps(x, phases_deg) : { x, y: phases_deg };
      return [
        { ...style, x, y: levels_db, hovertemplate: "%{y:.2f} dB" },
        { ...style, ...phases, yaxis: "y2", showlegend: false, hovertemplate: "%{y:.1f}°" },
      ];
    }),
    axes: {
      xaxis: {
        title: axis.title,
        range: rangeOf("x"),
        anchor: "y2",
        unifiedhovertitle: { text: `%{x:.7~r} ${axis.unit}` },
      },
      yaxis: {
        title: "Magnitude, dB",
        range: padded([Math.max(low_db, high_db - RANGE_DB), high_db], 0.5),
        domain: [0.48, 1],
      },
      yaxis2: {
        title: "Phase, degrees",
        range: padded(rangeOf("phases_deg"), 5),
        domain: [0, 0.43],
        ...(isWrapped && { dtick: 90 }),
      },
    },
    layout: { showlegend: true, hovermode: "x unified" },
    rows: () =>
      curves.flatMap(({ name, spectrum, phases_deg }) =>
        spectrum.map((point, n) => ({ trace: name, ...pointRow(point, view.band), phase_deg: phases_deg[n] })),
      ),
  });
}
