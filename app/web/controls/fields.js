// A control is named after the field of the API that it sets, and `data-also` lists other fields that it settles.
// An empty control sets nothing, so nothing but what was typed can override a file.
import { refusal } from "../api.js";
import { parsedHz } from "../numbers.js";

const controlsIn = (container) => [...container.querySelectorAll("input[name], select[name], textarea[name]")];

function parsed({ name, value, dataset }) {
  const text = value.trim().replaceAll("−", "-");
  const wrong = (expected) => refusal({ field: name, message: `\`${name}\` should be ${expected}.` });
  if (dataset.kind === "text") return text;
  if (dataset.kind === "json") {
    try {
      return JSON.parse(text);
    } catch {
      throw wrong("JSON");
    }
  }
  if (dataset.kind === "list") {
    const numbers = text
      .split(/[\s,;[\]]+/)
      .filter(Boolean)
      .map((item) => (name.endsWith("_hz") ? parsedHz(item) : +item));
    if (!numbers.every(Number.isFinite)) throw wrong("numbers with commas between them, such as 2, 11");
    return numbers;
  }
  const number = name.endsWith("_hz") ? parsedHz(text) : Number(text);
  if (!Number.isFinite(number))
    throw wrong(name.endsWith("_hz") ? "a frequency, such as 312500 or 312.5 kHz" : "a number");
  return number;
}

// A name such as layout.start makes an inner object.
export function typedIn(container) {
  const typed = {};
  for (const control of controlsIn(container).filter(({ value }) => value.trim())) {
    const [outer, inner] = control.name.split(".");
    typed[outer] = inner ? { ...typed[outer], [inner]: parsed(control) } : parsed(control);
  }
  return typed;
}

export const textsIn = (container) =>
  Object.fromEntries(
    controlsIn(container)
      .filter(({ value }) => value)
      .map(({ name, value }) => [name, value]),
  );

// Empties the controls that have no text. A choice of type goes first, since it makes the controls that follow it.
export function fillIn(container, texts) {
  const fill = (control) => (control.value = texts[control.name] ?? "");
  for (const select of container.querySelectorAll("select[name$='.type']")) {
    fill(select);
    select.oninput?.();
  }
  controlsIn(container).forEach(fill);
}

export function controlFor(field) {
  const name = CSS.escape(field);
  return document.querySelector(`[data-also~="${name}"]`) ?? document.querySelector(`.controls [name="${name}"]`);
}

// Without its unit.
export const labelOf = (control) =>
  control.closest("label, fieldset").querySelector("span, legend").textContent.split(",")[0];

export const isOnOffer = (control) => !control.closest("[hidden]");

export function reveal(control) {
  for (let fold = control.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
}

export function markOnly(controls) {
  for (const marked of document.querySelectorAll("[aria-invalid]")) marked.ariaInvalid = null;
  for (const control of controls) {
    control.ariaInvalid = "true";
    reveal(control);
  }
}
