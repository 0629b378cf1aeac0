// Runs a sweep over all frames, and shows its progress, its warnings and its waterfall.
import { chosenEstimators, tracker } from "../controls/estimators.js";
import { byId } from "../dom.js";
import { sweep } from "../sweep.js";
import { isNote, noticesOf, showWarnings } from "./notices.js";
import { chosenPlace } from "./result.js";
import { showWaterfall } from "./waterfall.js";
import { worded } from "./wording.js";

// While frames come in, the waterfall rests between drawings: this long, and longer if drawing is slow.
const LEAST_REST_MS = 300;
const REST_PER_DRAWING = 4;

// {frames, settings, swept, stopper}
let run = null;

// Each kind once, in the words of the first frame that has it.
function warningsOf(swept) {
  const all = swept.flatMap(({ reply }, number) => noticesOf(reply).map((notice) => ({ ...notice, number })));
  return [...Map.groupBy(all, (entry) => `${isNote(entry)} ${entry.code}`).values()].map((same) => {
    const count = new Set(same.map(({ number }) => number)).size;
    return { ...same[0], source: `${count} of ${swept.length} frames, first in frame ${same[0].number}` };
  });
}

export function showHistory() {
  if (!run) return;
  showWarnings("history-warnings", warningsOf(run.swept));
  showWaterfall(run.swept, run.frames.length, chosenPlace());
}

function showState(text, isRunning) {
  byId("history-state").replaceChildren(...worded(text).nodes);
  byId("history").ariaBusy = String(isRunning);
  byId("run").textContent = isRunning ? "Stop" : "Run again";
}

export function dropHistory() {
  run?.stopper.abort();
  run = null;
}

export async function startHistory(frames, settings) {
  dropHistory();
  const own = (run = { frames, settings, swept: [], stopper: new AbortController() });
  const { signal } = own.stopper;
  const isTracked = byId("track").checked;
  const estimator = isTracked ? tracker() : (chosenEstimators()[0] ?? tracker());
  const how = isTracked ? "tracked" : "estimated one by one";
  const progress = () => `${own.swept.length} of ${frames.length} frames ${how} by ${estimator.name}.`;
  showState(progress(), true);
  showHistory();
  let [nextDrawing_ms, failure] = [0, ""];
  try {
    for await (const one of sweep(frames, settings, estimator, isTracked, signal)) {
      if (signal.aborted) break;
      own.swept.push(one);
      showState(progress(), true);
      const start_ms = performance.now();
      if (start_ms < nextDrawing_ms) continue;
      showHistory();
      nextDrawing_ms = performance.now() + Math.max(LEAST_REST_MS, REST_PER_DRAWING * (performance.now() - start_ms));
    }
  } catch ({ message }) {
    failure = message;
  }
  if (run !== own) return;
  showHistory();
  showState(`${progress()} ${failure || (signal.aborted ? "Stopped." : "Click a row to see its frame.")}`, false);
}

export const restartHistory = () => run && startHistory(run.frames, run.settings);

export function stopOrRestartHistory() {
  if (run && byId("history").ariaBusy === "true") run.stopper.abort();
  else restartHistory();
}
