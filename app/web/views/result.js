// Shows a measurement, at the antenna, layer and symbol that are chosen above it.
import { antennaCount, channelOf, layerCount, pilotsOf, responseOf } from "../channel.js";
import { TRUTH } from "../charts/traces.js";
import { byId, offer } from "../dom.js";
import { firstPilotSymbol } from "../measurement.js";
import { indices } from "../numbers.js";
import { showDirections } from "./directions.js";
import { showPaths } from "./paths.js";
import { showResponse } from "./response.js";
import { showShell } from "./shell.js";
import { showSlot } from "./slot.js";
import { showSummary } from "./summary.js";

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

// Of a frame, `pilots` is given. `shown` is the estimate for the views that can hold only one.
export function showResult(measurement) {
  const { request, band, preview, results } = measurement;
  const place = offerPlaces(measurement);
  const cut = (source) => ({ ...source, channel: channelOf(source.reply, place), response: responseOf(source.reply, band, place) });
  const estimates = results.map(cut);
  const truth = measurement.truth && cut({ ...TRUTH, reply: measurement.truth });
  const shown = estimates[offer("shown", results.map(({ name }) => name), "auto")];
  const pilots = preview && pilotsOf(preview, band, results.map(({ reply }) => reply), place);
  const view = { request, band, preview, place, estimates, truth, shown, pilots, sources: truth ? [...estimates, truth] : estimates };
  byId("result").hidden = byId("place").hidden = false;
  for (const show of [showSummary, showSlot, showDirections, showPaths, showResponse]) show(view);
  showShell(measurement);
}
