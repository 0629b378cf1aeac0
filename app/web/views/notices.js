// Errors, warnings and notes.
import { markOnly } from "../controls/fields.js";
import { byId, element } from "../dom.js";
import { counted } from "../numbers.js";
import { worded, wordedError } from "./wording.js";

// Returns the controls that may settle it.
export function showError(error) {
  const { nodes, controls } = wordedError(error);
  byId("error").replaceChildren(...nodes);
  byId("error").hidden = false;
  markOnly(controls);
  return controls;
}

export function clearError() {
  byId("error").hidden = true;
  markOnly([]);
}

export const noticesOf = (reply) => reply.warnings ?? [{ code: "failed", message: reply.error.message }];

// An entry with no level is a warning.
export const isNote = ({ level }) => level === "note";

// Each entry is {code, message, level}, with `source` to say whose it is. Notes come last.
export function showWarnings(id, warnings) {
  const items = warnings.toSorted((a, b) => isNote(a) - isNote(b)).map((entry) => {
    const { code, message, source } = entry;
    const title = element(
      "b",
      {},
      code.replaceAll("_", " ").replace(/^evm|^./, (start) => start.toUpperCase()),
    );
    return element("li", isNote(entry) ? { className: "note" } : {}, title, source ? ` (${source}). ` : ". ", ...worded(message).nodes);
  });
  byId(id).replaceChildren(...items);
}

// The list scrolls out of sight, but the bar that holds this count does not.
export function showMainWarnings(warnings) {
  showWarnings("warnings", warnings);
  const count = warnings.filter((entry) => !isNote(entry)).length;
  byId("warning-count").textContent = count ? counted(count, "warning") : "";
}

// Estimators often give the same warning, which is then shown once.
export function warningsOf(outcomes) {
  const all = outcomes.flatMap(({ name, reply }) => noticesOf(reply).map((notice) => ({ ...notice, name })));
  return [...Map.groupBy(all, (entry) => `${isNote(entry)} ${entry.message}`).values()].map((same) => ({
    ...same[0],
    source: same.map(({ name }) => name).join(", "),
  }));
}
