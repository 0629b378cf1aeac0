// Joins the controls to the service and the views.
import { call } from "./api.js";
import { forgetZooms } from "./charts/chart.js";
import { chosenEstimators, offerEstimators, tickEstimator } from "./controls/estimators.js";
import { offerTypes } from "./controls/schema-form.js";
import { showUsedSettings, typedSettings } from "./controls/settings.js";
import * as source from "./controls/source.js";
import { chosenFrame, offerFrames } from "./controls/stepper.js";
import { byId } from "./dom.js";
import { measure } from "./measurement.js";
import { isSlot } from "./recording.js";
import { dropHistory, restartHistory, showHistory, startHistory, stopOrRestartHistory } from "./views/history.js";
import { clearError, showError, showMainWarnings, warningsOf } from "./views/notices.js";
import { forgetPhaseZoom } from "./views/response.js";
import { forgetPlace, hideResult, showResult } from "./views/result.js";
import { forgetWaterfallZoom, markFrame } from "./views/waterfall.js";

let isListed = false;
let recording = null;
let measurement = null;
let isSweepDue = true;
// Replies may overtake each other, so only the latest turn is shown.
let latestTurn = 0;

async function offerListings() {
  const [{ estimators }, { layouts }, { signals }] = await Promise.all(
    ["estimators", "layouts", "signals"].map((route) => call(route)),
  );
  if (isListed) return;
  isListed = true;
  offerEstimators(estimators);
  offerTypes("layout", layouts, "dft");
  offerTypes("signal", signals);
}

function useRecording(loaded) {
  recording = loaded;
  offerFrames(recording.frames.length);
  tickEstimator(recording.frames[0].request.estimator);
}

function subjectOf({ request: { id } }, number) {
  const hasOwnId = id != null && id !== number;
  return [recording.name, recording.frames.length > 1 && `frame ${number}`, hasOwnId && `id ${id}`]
    .filter(Boolean)
    .join(", ");
}

function showMeasurement(frame) {
  clearError();
  showMainWarnings([...recording.warnings, ...measurement.warnings, ...warningsOf(measurement.outcomes)]);
  showResult(measurement);
  showUsedSettings(frame.request, measurement.results[0].reply.delay_window_s);
  byId("history").hidden = recording.frames.length < 2;
  byId("invitation").hidden = recording.frames.length > 1 || !source.isScenario();
  markFrame();
}

function showFailure(error, isSourceNew) {
  hideResult();
  showMainWarnings(recording?.warnings ?? []);
  const [control] = showError(error);
  // At other times the user is typing elsewhere.
  if (isSourceNew || error.field === "key") control?.focus({ preventScroll: true });
}

async function update({ isSourceNew = false } = {}) {
  const turn = ++latestTurn;
  byId("main").ariaBusy = "true";
  if (!recording) byId("subject").textContent = source.sourceName();
  try {
    if (!isListed) await offerListings();
    const loaded = recording ?? (await source.loadRecording());
    if (turn !== latestTurn) return;
    if (!recording) useRecording(loaded);
    const number = chosenFrame();
    const frame = recording.frames[number];
    byId("subject").textContent = subjectOf(frame, number);
    byId("slot-settings").hidden = !isSlot(frame.request);
    const settings = typedSettings();
    const measured = await measure(frame, settings, chosenEstimators());
    if (turn !== latestTurn) return;
    measurement = measured;
    showMeasurement(frame);
    if (isSweepDue && recording.frames.length > 1) startHistory(recording.frames, settings);
    isSweepDue = false;
  } catch (error) {
    if (turn !== latestTurn) return;
    showFailure(error, isSourceNew);
  }
  byId("main").ariaBusy = "false";
}

function estimateAgain(options) {
  dropHistory();
  isSweepDue = true;
  update(options);
}

function loadAgain(options) {
  recording = null;
  byId("stepper").hidden = true;
  forgetZooms();
  estimateAgain(options);
}

function loadNewSource() {
  byId("frame").value = 0;
  forgetPlace();
  showUsedSettings();
  byId("slot-settings").hidden = true;
  loadAgain({ isSourceNew: true });
}

// Calls the actions in turn, and without the event.
const doing =
  (...actions) =>
  () =>
    actions.forEach((action) => action());
const redraw = () => showResult(measurement);

source.whenFileIsGiven((file) => {
  source.switchToFile(file);
  loadNewSource();
});
byId("source").onchange = doing(source.switchSource, loadNewSource);
byId("reuse").onclick = doing(source.reuseEarlierSettings, loadAgain);
byId("simulate-many").onclick = doing(source.askForManyFrames, loadAgain);
for (const id of ["simulation", "reading", "key"]) byId(id).onchange = doing(loadAgain);
for (const id of ["settings", "estimators"]) byId(id).onchange = doing(estimateAgain);
byId("frame").onchange = doing(update);
for (const id of ["antenna", "layer"]) byId(id).onchange = doing(redraw, showHistory);
for (const id of ["symbol", "shown", "grid-form"]) byId(id).onchange = redraw;
byId("phase-form").onchange = doing(forgetPhaseZoom, redraw);
byId("waterfall-form").onchange = doing(forgetWaterfallZoom, showHistory);
byId("track").onchange = restartHistory;
byId("run").onclick = stopOrRestartHistory;

update();
