// Puts a message of the service into the page's words: controls in place of fields, and the charts' units.
import { controlFor, isOnOffer, labelOf, reveal } from "../controls/fields.js";
import { sourceName } from "../controls/source.js";
import { element } from "../dom.js";
import { DEGREES_PER_RAD, NS_PER_S, rounded } from "../numbers.js";

// Fields of a reply, which have no control.
const TERMS = {
  evm_db: "the EVM",
  first_arrival_s: "the first arrival",
  frequency_response: "the response",
  error_variance: "the expected error",
  toa_s: "the delays",
  carrier_hz: "the carrier",
};
const NO_LAYOUT =
  "The file does not say where its pilots lie. Type their `layout.subcarrier_spacing_hz` and `layout.start`, or " +
  "choose a standard as the `layout`.";
const NUMBER = String.raw`-?\d[\d.]*(?:e[+-]?\d+)?`;
// A field stands in backticks, or has a dot or an underscore, or is a plain word where only a field would be.
const FIELD = /(`[\w.]+`|\b[a-z]+(?:[_.][a-z]+)+\b|^[a-z]+(?= )|(?<=Check )modulation|(?<=use of )array)/;

const ns = (seconds) => rounded(seconds * NS_PER_S, 6);
const degrees = (radians) => `${(radians * DEGREES_PER_RAD).toFixed(1)}°`;

const optionText = (field, value) => [...controlFor(field).options].find((one) => one.value === value)?.text ?? value;

function inPageTerms(message) {
  // The time that a request may take is no delay.
  if (message.includes("CHANEST_MAX_WORK_S")) return message;
  return message
    .replace(new RegExp(`(?<=delay_window_s is )\\[(${NUMBER}), (${NUMBER})]`), (_, a, b) => `${ns(a)} to ${ns(b)} ns`)
    .replace(/^`?layout`? is required, but is missing or empty.$/, NO_LAYOUT)
    .replace("is required, but is missing or empty", "is needed, and the data does not give it")
    .replace(/(?<=`parts` )\w+,\w+/g, (value) => `“${optionText("parts", value)}”`)
    .replace("Is it in seconds?", "Is it in nanoseconds?")
    .replace(
      new RegExp(`(${NUMBER})( to | and )(${NUMBER}) s\\b`, "g"),
      (_, a, word, b) => `${ns(a)}${word}${ns(b)} ns`,
    )
    .replace(new RegExp(`(${NUMBER}) s\\b`, "g"), (_, seconds) => `${ns(seconds)} ns`)
    .replace(/(?<=azimuth |elevation )(-?\d+\.\d+)(?: rad)?/g, (_, radians) => degrees(radians));
}

// A field with no control of its own falls to that of the object that holds it.
const settlerOf = (field) => controlFor(field) ?? controlFor(field.split(/[.[]/)[0]);

function linkTo(control) {
  const onclick = (event) => {
    event.preventDefault();
    reveal(control);
    (control.querySelector("input") ?? control).focus();
  };
  return element("a", { href: "#controls", onclick }, labelOf(control));
}

// Returns the message as text and links, and the controls that it names.
export function worded(message) {
  const controls = [];
  const nodes = inPageTerms(message)
    .split(FIELD)
    .flatMap((piece, n) => {
      // A file may well be called signal.npy.
      if (n % 2 === 0 || (piece.includes(".") && sourceName().includes(piece))) return piece;
      const field = piece.replaceAll("`", "");
      const control = settlerOf(field);
      if (!control) return Object.hasOwn(TERMS, field) ? TERMS[field] : field;
      const part = controlFor(field) ? "" : `${field.slice(field.indexOf(".") + 1)} in `;
      if (!isOnOffer(control)) return part + labelOf(control);
      controls.push(control);
      return [part, linkTo(control)];
    });
  return { nodes, controls };
}

// A message that does not name the control that settles it gets a link to it.
export function wordedError({ message, field }) {
  const { nodes, controls } = worded(message);
  const settler = field ? settlerOf(field) : null;
  if (!settler || !isOnOffer(settler) || controls.includes(settler)) return { nodes, controls };
  return {
    nodes: controls.length ? nodes : [...nodes, " See ", linkTo(settler), "."],
    controls: [...controls, settler],
  };
}
