// Chooses one frame of many. Every way of doing so ends in a change of the box #frame.
import { byId } from "../dom.js";
import { clamp } from "../numbers.js";

const [box, slider] = [byId("frame"), byId("frame-slider")];

// Also corrects a typed number that is no frame.
export function chosenFrame() {
  const number = clamp(Math.round(box.valueAsNumber) || 0, [0, Number(box.max)]);
  box.value = slider.value = number;
  return number;
}

export function goToFrame(number) {
  box.value = number;
  box.dispatchEvent(new Event("change"));
}

export function offerFrames(count) {
  byId("stepper").hidden = count < 2;
  byId("frame-count").textContent = `of 0 to ${count - 1}`;
  box.max = slider.max = count - 1;
}

byId("previous").onclick = () => goToFrame(chosenFrame() - 1);
byId("next").onclick = () => goToFrame(chosenFrame() + 1);
slider.oninput = () => (box.value = slider.value);
slider.onchange = () => goToFrame(slider.value);
