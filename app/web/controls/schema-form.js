// Controls for a layout or a reference signal, made from the schemas that the service lists.
import { byId, element } from "../dom.js";
import { writtenHz } from "../numbers.js";

// Where a field's name makes a poor label.
const LABELS = {
  start: "First subcarrier",
  count: "Pilot count",
  subcarriers: "Subcarrier list",
  fft_size: "FFT size",
  dmrs_symbols: "DMRS symbols",
  dmrs_length: "DMRS length",
  srs_symbols: "SRS symbols",
  n_scid: "n SCID",
  cdm_groups_without_data: "CDM groups without data",
  low_papr: "Low PAPR",
};
const EXAMPLES = { "layout.subcarrier_spacing_hz": "such as 312500 or 312.5k" };
// Shown beside the required fields. The others are folded away.
const COMMON = ["start", "step", "ports", "standard", "bandwidth_hz"];

function labelFor(field) {
  const words = field.replace(/_hz$/, ", Hz").replace(/_s$/, ", s").replaceAll("_", " ");
  return LABELS[field] ?? words[0].toUpperCase() + words.slice(1);
}

function controlFrom(name, schema) {
  const forms = [schema, ...(schema.anyOf ?? [])];
  const choices = schema.type === "boolean" ? [true, false] : forms.find((form) => form.enum)?.enum;
  const shown = (value) => (name.endsWith("_hz") ? writtenHz(value) : String(value));
  const usual = schema.default == null ? "" : shown(schema.default);
  if (choices) {
    const options = choices.map((choice) => new Option(shown(choice), JSON.stringify(choice)));
    const select = element("select", { name }, new Option(usual && `(${usual})`, ""), ...options);
    select.dataset.kind = "json";
    return select;
  }
  const input = element("input", {
    name,
    placeholder: usual || EXAMPLES[name] || "",
    spellcheck: false,
    autocomplete: "off",
  });
  const isNumber = forms.every(({ type, anyOf }) =>
    anyOf ? anyOf === schema.anyOf : /integer|number|null/.test(type),
  );
  input.dataset.kind = isNumber ? "number" : name.endsWith(".reference") ? "json" : "list";
  return input;
}

function showFields(group, { properties = {}, required = [] } = {}) {
  const fields = Object.keys(properties).filter((field) => !("const" in properties[field]));
  const labelled = (field) => {
    const { description = "" } = properties[field];
    const control = controlFrom(`${group}.${field}`, properties[field]);
    return element("label", { title: description }, element("span", {}, labelFor(field)), control);
  };
  const grid = (some) => element("div", { className: "fields" }, ...some.map(labelled));
  const main = fields.filter((field) => required.includes(field) || COMMON.includes(field));
  const rest = fields.filter((field) => !main.includes(field));
  const fold = element("details", { hidden: !rest.length }, element("summary", {}, `More of the ${group}`), grid(rest));
  byId(`${group}-fields`).replaceChildren(grid(main), fold);
}

// With no type chosen, the fields of `untyped` are shown. They complete what the file says.
export function offerTypes(group, listed, untyped) {
  const select = byId(`${group}-type`);
  select.append(...listed.map(({ name, description }) => element("option", { title: description }, name)));
  select.oninput = () => showFields(group, listed.find(({ name }) => name === (select.value || untyped))?.parameters);
  select.oninput();
}
