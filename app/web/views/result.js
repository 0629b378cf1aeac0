// Shows a measurement, at the antenna, layer and symbol that are chosen above it.
import { antennaCount, channelOf, layerCount, pilotsOf, responseOf } from "../channel.js";
import { TRUTH } from "../charts/traces.js";
import { byId, offer } from "../dom.js";
import { firstPilotSymbol } from "../measurement.js";
import { indices } from "../numbers.js";
import { showConstellation } from "./constellation.js";
import { showDirections } from "./directions.js";
import { showGrid } from "./grid.js";
import { showLayers } from "./layers.js";
import { showPaths } from "./paths.js";
import { showResponse } from "./response.js";
import { showShell } from "./shell.js";
import { showSinr } from "./sinr.js";
import { showSummary } from "./summary.js";

const VIEWS = [showSummary, showDirections, showPaths, showResponse, showShell];
const SLOT_VIEWS = [showLayers, showGrid, showConstellation, showSinr];
const CHOOSERS = ["antenna", "layer", "symbol", "shown"];

export function forgetPlace() {
  CHOOSERS.forEach((id) => byId(id).replaceChildren());
  byId("place").hidden = true;
}

export function hideResult() {
  byId("result").hidden = byId("place").hidden = true;
}

export const chosenPlace = () => ({ antenna: byId("antenna").selectedIndex, layer: byId("layer").selectedIndex });

function offerPlaces({ request, results: [{ reply }] }) {
  offer("antenna", indices(antennaCount(reply)));
  offer("layer", indices(layerCount(reply)));
  const place = offer("symbol", reply.symbols ?? [], request.signal && firstPilotSymbol(request.signal));
  return { ...chosenPlace(), symbol: reply.symbols?.[place] };
}

// Each view gets the measurement with its `estimates` and `truth` cut to the chosen `place`, and both as `sources`.
// `shown` is the estimate for the charts that can hold only one. A slot has no `pilots`.
export function showResult(measurement) {
  const { band, preview, results } = measurement;
  const place = offerPlaces(measurement);
  const cut = (source) => ({
    ...source,
    channel: channelOf(source.reply, place),
    response: responseOf(source.reply, band, place),
  });
  const estimates = results.map(cut);
  const truth = measurement.truth && cut({ ...TRUTH, reply: measurement.truth });
  const shown =
    estimates[
      offer(
        "shown",
        results.map(({ name }) => name),
        "auto",
      )
    ];
  const pilots =
    preview &&
    pilotsOf(
      preview,
      band,
      results.map(({ reply }) => reply),
      place,
    );
  const sources = truth ? [...estimates, truth] : estimates;
  const view = { ...measurement, place, estimates, truth, sources, shown, pilots };
  byId("result").hidden = byId("place").hidden = false;
  byId("slot").hidden = Boolean(preview);
  for (const show of preview ? VIEWS : [...VIEWS, ...SLOT_VIEWS]) show(view);
}
