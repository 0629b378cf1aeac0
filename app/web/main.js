// Joins the controls to the service and the display.
import { call, measure, read } from "./api.js";
import * as controls from "./controls.js";
import { byId, fillSelect } from "./dom.js";
import { showResult } from "./result.js";
import { SCENARIOS } from "./scenarios.js";
import { isStreaming, startStream, stopStream } from "./stream.js";

const NAMES = SCENARIOS.map(({ name }) => name);
let file = null;
let contents = null;
let view = null;
let latest = 0;
let isListed = false;

async function simulatedFrame(scenario) {
  const { frames, warnings } = await call("simulate", controls.simulation(scenario));
  return { subject: scenario.name, warnings, ...frames[0] };
}

async function fileFrame(turn) {
  const { name } = file;
  const requests = contents ?? (await read(file, controls.fileFields())).requests;
  if (turn !== latest) return null;
  if (!contents) fillSelect("frame", requests.map(({ id }, n) => String(id ?? n)));
  contents = requests;
  // The charts need the whole band, whatever output the file asks for.
  const { output, ...request } = requests[byId("frame").selectedIndex];
  const subject = request.id == null ? name : `${name}, id ${request.id}`;
  return { subject, request, warnings: [] };
}

async function estimated(frame) {
  const chosen = controls.chosenEstimators();
  if (!chosen.length) throw new Error("Choose at least one estimator.");
  const { estimator, options, ...shared } = frame.request;
  const own = (name) => (name === (estimator ?? "scs-fri") ? options : undefined);
  const body = { requests: chosen.map(({ name }) => ({ estimator: name, options: own(name), ...shared })) };
  const { results } = await call("estimate/batch", body);
  if (results.every(({ error }) => error)) throw Object.assign(new Error(), results[0].error);
  const preview = await measure(shared);
  const size = shared.layout.indexing?.toLowerCase() === "fft" && shared.layout.fft_size;
  preview.signed = (k) => (size && 2 * k >= size ? k - size : k);
  return { ...frame, body, preview, results: chosen.map((one, n) => ({ ...one, reply: results[n] })) };
}

function showError(error) {
  byId("result").hidden = true;
  byId("error").hidden = false;
  byId("error").textContent = error.message;
  if (error.code === "unauthorized") {
    byId("error").textContent = byId("key").value ? "The API key is wrong." : "This service needs an API key.";
    byId("key-fields").open = true;
    byId("key").focus();
  } else if (!controls.scenario()) {
    byId("file-fields").open = true;
  }
}

// Replies may overtake each other, so only the latest turn is shown.
async function update() {
  const turn = ++latest;
  const scenario = controls.scenario();
  byId("result").ariaBusy = "true";
  byId("simulation").disabled = !scenario;
  try {
    if (!isListed) {
      const { estimators } = await call("estimators");
      if (!isListed) controls.listEstimators(estimators);
      isListed = true;
    }
    const frame = await (scenario ? simulatedFrame(scenario) : fileFrame(turn));
    if (turn !== latest) return;
    const next = await estimated(frame);
    if (turn !== latest) return;
    byId("error").hidden = true;
    showResult((view = next));
  } catch (error) {
    if (turn !== latest) return;
    showError(error);
  }
  byId("frame-field").hidden = Boolean(scenario) || !(contents?.length > 1);
  byId("result").ariaBusy = "false";
}

function useFile(chosen) {
  if (!chosen) return;
  [file, contents] = [chosen, null];
  fillSelect("scenario", [...NAMES, `File: ${file.name}`], NAMES.length);
  update();
}

byId("file").onchange = ({ target }) => {
  useFile(target.files[0]);
  target.value = ""; // So that the same file can be chosen again after an edit.
};
document.ondragover = (event) => {
  event.preventDefault();
  byId("drop").classList.add("over");
};
document.ondragleave = () => byId("drop").classList.remove("over");
document.ondrop = (event) => {
  event.preventDefault();
  byId("drop").classList.remove("over");
  useFile(event.dataTransfer.files[0]);
};
byId("file-fields").onchange = () => {
  contents = null;
  if (!controls.scenario()) update();
};
for (const id of ["scenario", "simulation", "estimators", "key"]) {
  byId(id).onchange = () => {
    stopStream();
    update();
  };
}
byId("frame").onchange = update;
byId("antenna").onchange = () => showResult(view);
byId("stream").onclick = () => {
  if (isStreaming()) return stopStream();
  const scenario = controls.scenario() ?? SCENARIOS[0];
  if (isListed) startStream(controls.simulation(scenario), scenario.drift_s, controls.tracker());
};
byId("copy").onclick = async () => {
  try {
    await navigator.clipboard.writeText(byId("curl").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    // Plain HTTP has no clipboard API, except on loopback.
    getSelection().selectAllChildren(byId("curl"));
    byId("copy").textContent = document.execCommand("copy") ? "Copied" : "Selected";
  }
};

fillSelect("scenario", NAMES);
update();
