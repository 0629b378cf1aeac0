// The list of estimators to compare. Each keeps its colour in every chart.
import { canonical } from "../band.js";
import { byId, element } from "../dom.js";

const FIRST_CHOICE = ["scs-fri", "auto", "lmmse"];
const TRACKERS = ["scs-fri", "auto"];
// These stay apart for the colour-blind.
const COLOURS = ["#0b63c5", "#e66a00", "#00916a", "#b0509a", "#b38600", "#3aa6d9"];
let estimators = [];

export function offerEstimators(listed) {
  const rank = ({ name }) => (FIRST_CHOICE.includes(name) ? FIRST_CHOICE.indexOf(name) : FIRST_CHOICE.length);
  estimators = listed
    .sort((a, b) => rank(a) - rank(b))
    .map(({ name, description }, n) => {
      const colour = COLOURS[n % COLOURS.length];
      const box = element("input", { type: "checkbox", value: name, defaultChecked: FIRST_CHOICE.includes(name) });
      box.style.accentColor = colour;
      const words = [element("b", {}, name), element("small", {}, description)];
      byId("estimators").append(element("label", { className: "choice" }, box, ...words));
      return { name, colour, box };
    });
}

export const chosenEstimators = () => estimators.filter(({ box }) => box.checked);

export const tracker = () => [...chosenEstimators(), ...estimators].find(({ name }) => TRACKERS.includes(name));

export function tickEstimator(name) {
  const named = estimators.find((one) => one.name === canonical(name));
  if (named) named.box.checked = true;
}
