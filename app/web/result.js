// Shows an estimated frame: {subject, body, preview, truth, warnings, results: [{name, colour, reply}]}.
import { curlLine } from "./curl.js";
import { byId, element, fillSelect, fillTable, swatch } from "./dom.js";
import { pathsOf, plotPaths, plotResponse } from "./plots.js";
import { decibels, errorDb } from "./signal.js";

const figure = (value, digits, unit, scale = 1) =>
  Number.isFinite(value) ? `${(value * scale).toFixed(digits)} ${unit}` : "–";

export function showResult(view) {
  const { truth, preview } = view;
  const results = view.results.filter(({ reply }) => !reply.error);
  fillSelect("antenna", preview.values.re.map((_, p) => String(p)), byId("antenna").selectedIndex);
  const antenna = byId("antenna").selectedIndex;
  byId("result").hidden = false;
  byId("subject").textContent = view.subject;
  byId("curl").textContent = curlLine("estimate/batch", view.body);
  byId("copy").textContent = "Copy";
  fillTable(
    "summary",
    ["Estimator", ...(truth ? ["Error, all antennas"] : []), "Paths", "SNR", "First arrival", "Its σ", "RMS spread", "Time"],
    results.map(({ name, colour, reply }) => [
      swatch(name, colour),
      ...(truth ? [figure(errorDb(reply.frequency_response, truth.frequency_response), 1, "dB")] : []),
      reply.num_paths[antenna] || "–",
      figure(reply.snr_db[antenna], 1, "dB"),
      figure(reply.first_arrival_s[antenna], 1, "ns", 1e9),
      figure(reply.first_arrival_std_s[antenna], 2, "ns", 1e9),
      figure(reply.rms_delay_spread_s[antenna], 1, "ns", 1e9),
      figure(reply.compute_s, 1, "ms", 1e3),
    ]),
  );
  fillTable(
    "path-table",
    ["Estimator", "Delay", "Bound, σ", "Power"],
    [...results, ...(truth ? [{ name: "truth", colour: "truth", reply: truth }] : [])].flatMap(({ name, colour, reply }) =>
      pathsOf(reply, antenna).map(({ ns, nsStd, size }) =>
        [swatch(name, colour), figure(ns, 2, "ns"), figure(nsStd, 3, "ns"), figure(decibels(size), 1, "dB")])),
  );
  const notes = view.results.flatMap(({ name, reply }) =>
    (reply.warnings ?? [reply.error]).map(({ code, message }) => ({ code: `${name}, ${code}`, message })));
  byId("warnings").replaceChildren(...[...view.warnings, ...notes].map(({ code, message }) =>
    element("li", {}, element("b", {}, `${code}: `), message)));
  plotPaths(view, results, antenna);
  plotResponse(view, results, antenna);
}
