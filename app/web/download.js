// Saves text and pictures as files. Nothing leaves the browser.
import { element } from "./dom.js";

// Long enough for any browser to have started on the download.
const KEEP_MS = 60_000;

export const saveUrl = (name, url) => element("a", { href: url, download: name }).click();

function saveText(name, text, type) {
  const url = URL.createObjectURL(new Blob([text], { type }));
  saveUrl(name, url);
  setTimeout(() => URL.revokeObjectURL(url), KEEP_MS);
}

export const saveJson = (name, value) => saveText(name, JSON.stringify(value), "application/json");

function csvCell(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? String(value) : "";
  // A spreadsheet would run text that starts like a formula.
  const inert = /^\s*[=+\-@]/.test(value) ? `'${value}` : value;
  return `"${inert.replaceAll('"', '""')}"`;
}

// Each row maps headings to cells.
export function saveCsv(name, rows) {
  const headings = [...new Set(rows.flatMap(Object.keys))];
  const lines = [headings, ...rows.map((row) => headings.map((heading) => row[heading]))];
  saveText(name, lines.map((cells) => `${cells.map(csvCell).join(",")}\n`).join(""), "text/csv");
}
