// Where the data comes from: a scenario or a file. What was typed for one source never carries over to another.
import { byId } from "../dom.js";
import { opened, simulated } from "../recording.js";
import { SCENARIOS } from "../scenarios.js";
import { fillIn, textsIn, typedIn } from "./fields.js";

const PER_SOURCE = [byId("reading"), byId("settings")];
// Enough to see the tracker settle. A slot has some fifty times the values of a frame.
const [TRACKED_FRAMES, TRACKED_SLOTS] = [120, 16];

let file = null;
// What was typed for that file, while a scenario is on show.
let fileTexts = {};
// What was typed for the last file before it that needed anything.
let earlierTexts = {};
let isFileOnShow = false;

// The list ends with the file, if there is one. Then this is undefined.
const scenario = () => SCENARIOS[byId("source").selectedIndex];
const typedTexts = () => Object.assign({}, ...PER_SOURCE.map(textsIn));
const hasAny = (texts) => Object.keys(texts).length > 0;

export const sourceName = () => (scenario() ?? file).name;
export const isScenario = () => Boolean(scenario());

export const loadRecording = () =>
  scenario() ? simulated(scenario(), typedIn(byId("simulation"))) : opened(file, typedIn(byId("reading")));

function showControls(texts) {
  isFileOnShow = !scenario();
  PER_SOURCE.forEach((container) => fillIn(container, texts));
  byId("frames").value = 1;
  byId("antennas").placeholder = scenario()?.antennas;
  byId("simulation").hidden = isFileOnShow;
  byId("reading").hidden = !isFileOnShow;
  byId("reuse").hidden = !isFileOnShow || !hasAny(earlierTexts);
}

export function switchSource() {
  if (isFileOnShow) fileTexts = typedTexts();
  showControls(scenario() ? {} : fileTexts);
}

export function switchToFile(chosen) {
  earlierTexts = [isFileOnShow ? typedTexts() : fileTexts, earlierTexts].find(hasAny) ?? {};
  file = chosen;
  byId("source").options[SCENARIOS.length] = new Option(`File: ${file.name}`);
  byId("source").selectedIndex = SCENARIOS.length;
  showControls({});
}

export const reuseEarlierSettings = () => showControls(earlierTexts);

export function askForManyFrames() {
  byId("frames").value = scenario().scene(1).signal ? TRACKED_SLOTS : TRACKED_FRAMES;
}

export function whenFileIsGiven(use) {
  byId("open").onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    if (target.files.length) use(target.files[0]);
    target.value = ""; // So that the same file can be opened again after an edit.
  };
  document.ondragover = (event) => {
    event.preventDefault();
    document.body.classList.add("dropping");
  };
  document.ondragleave = () => document.body.classList.remove("dropping");
  document.ondrop = (event) => {
    event.preventDefault();
    document.body.classList.remove("dropping");
    if (event.dataTransfer.files.length) use(event.dataTransfer.files[0]);
  };
}

byId("source").append(...SCENARIOS.map(({ name }) => new Option(name)));
showControls({});
