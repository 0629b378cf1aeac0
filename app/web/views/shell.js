// The same request from a shell. It travels in a file of a fixed name, so no text of the user's is in the line.
import { address, apiKey } from "../api.js";
import { byId } from "../dom.js";
import { saveJson } from "../download.js";

const REQUEST_FILE = "chanest-request.json";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

async function copyLine() {
  try {
    await navigator.clipboard.writeText(byId("curl").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    // Plain HTTP has no clipboard API, except on loopback.
    getSelection().selectAllChildren(byId("curl"));
    byId("copy").textContent = document.execCommand("copy") ? "Copied" : "Selected";
  }
}

export function showShell({ batch, reply }) {
  const key = apiKey() ? ' -H "Authorization: Bearer $CHANEST_API_KEY"' : "";
  byId("curl").textContent = `curl -sS ${quoted(address("estimate/batch"))}${key} --data-binary @${REQUEST_FILE}`;
  byId("copy").textContent = "Copy";
  byId("copy").onclick = copyLine;
  byId("save-request").onclick = () => saveJson(REQUEST_FILE, batch);
  byId("save-reply").onclick = () => saveJson("chanest-reply.json", reply);
}
