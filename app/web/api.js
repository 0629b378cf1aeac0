// Talks to the service. Addresses are relative, so that a proxy may serve the page under a prefix.
import { byId } from "./dom.js";

export const address = (route) => new URL(route, document.baseURI).href;
const utf8 = (text) => Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("");
const key = () => utf8(byId("key").value.trim());

export async function call(route, body) {
  const headers = { accept: "application/json", "content-type": "application/json" };
  if (key()) headers.authorization = `Bearer ${key()}`;
  const sending = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const response = await fetch(address(route), { headers, ...sending }).catch(() => {
    throw new Error("The service cannot be reached.");
  });
  const reply = await response.json().catch(() => null);
  if (response.ok && reply) return reply;
  throw Object.assign(new Error(`The service answered with status ${response.status}.`), reply?.error);
}

export function openStream() {
  const token = btoa(key()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return new WebSocket(address("stream").replace(/^http/, "ws"), token ? ["chanest", `bearer.${token}`] : []);
}

export async function read(file, fields) {
  const url = await new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result);
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. Choose it again.`));
    reader.readAsDataURL(file);
  });
  return call("read", { name: file.name, data: url.slice(url.lastIndexOf(",") + 1), ...fields });
}

// Only the service knows where a standard's pilots lie.
export async function measure(request) {
  return (await read(new File([JSON.stringify(request)], "frame.json"), { preview: true })).preview;
}
