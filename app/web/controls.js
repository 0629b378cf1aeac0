// What the form says.
import { byId, element } from "./dom.js";
import { SCENARIOS } from "./scenarios.js";

const FIRST_CHOICE = ["scs-fri", "auto", "lmmse"];
const estimators = [];

export function listEstimators(listed) {
  const rank = ({ name }) => (FIRST_CHOICE.includes(name) ? FIRST_CHOICE.indexOf(name) : FIRST_CHOICE.length);
  listed.sort((a, b) => rank(a) - rank(b)).forEach(({ name, description }, n) => {
    const box = element("input", { type: "checkbox", value: name, checked: FIRST_CHOICE.includes(name) });
    estimators.push({ name, colour: `c${n % 6}`, box });
    byId("estimators").append(
      element("label", { className: "choice" }, box, element("b", {}, name), element("small", {}, description)),
    );
  });
}

export const chosenEstimators = () => estimators.filter(({ box }) => box.checked);

export const tracker = () =>
  [...chosenEstimators(), ...estimators].find(({ name }) => name === "scs-fri" || name === "auto");

// The list ends with the file, if there is one; then this is undefined.
export const scenario = () => SCENARIOS[byId("scenario").selectedIndex];

const number = (id) => byId(id).valueAsNumber;

export function simulation({ layout, channel }) {
  return { layout, channel, snr_db: number("snr"), antennas: number("antennas"), seed: number("seed") };
}

function layout() {
  if (byId("layout").value.trim()) {
    try {
      return JSON.parse(byId("layout").value);
    } catch {
      throw new Error('The layout must be JSON, such as {"type": "wifi"}.');
    }
  }
  const fields = { subcarrier_spacing_hz: number("spacing") * 1e3, start: number("start"), step: number("step") };
  const typed = Object.entries(fields).filter(([, value]) => !Number.isNaN(value));
  return typed.length ? { type: "dft", ...Object.fromEntries(typed) } : null;
}

export const fileFields = () =>
  ({ layout: layout(), variable: byId("variable").value.trim() || null, axes: byId("axes").value.trim() || null });
