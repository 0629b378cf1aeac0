// Talks to the service. Addresses are relative, so that a proxy may serve the page under a prefix.
import { byId } from "./dom.js";

export const address = (route) => new URL(route, document.baseURI).href;
const utf8 = (text) => Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("");
export const apiKey = () => utf8(byId("key").value.trim());

// An error in the service's shape. Its field names the control that settles it.
export const refusal = (fault) => Object.assign(new Error(), fault);

export async function call(route, body) {
  const headers = { accept: "application/json", "content-type": "application/json" };
  if (apiKey()) headers.authorization = `Bearer ${apiKey()}`;
  const sending = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const response = await fetch(address(route), { headers, ...sending }).catch(() => {
    throw new Error("The service cannot be reached.");
  });
  const reply = await response.json().catch(() => null);
  if (response.ok && reply) return reply;
  if (response.status === 401) {
    throw refusal({ field: "key", message: apiKey() ? "The `key` is wrong." : "This service needs an `key`." });
  }
  throw refusal(reply?.error ?? { message: `The service answered with status ${response.status}.` });
}

export async function read(file, fields) {
  if (!file.size) throw new Error("The file is empty.");
  const url = await new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result);
    reader.onerror = () => reject(new Error("The file cannot be read, or has changed. Open it again."));
    reader.readAsDataURL(file);
  });
  return call("read", { name: file.name, data: url.slice(url.lastIndexOf(",") + 1), preview: true, ...fields });
}

// A stream that takes one message at a time, so that a slow service builds up no queue.
export function openStream() {
  const token = btoa(apiKey()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  const socket = new WebSocket(address("stream").replace(/^http/, "ws"), token ? ["chanest", `bearer.${token}`] : []);
  const next = (event) =>
    new Promise((resolve, reject) => {
      socket[event] = resolve;
      socket.onclose = () => reject(new Error("The service closed or refused the stream."));
      if (socket.readyState > WebSocket.OPEN) socket.onclose();
    });
  const opened = next("onopen");
  return {
    async ask(message) {
      await opened;
      if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
      return JSON.parse((await next("onmessage")).data);
    },
    // Closing a socket that is still connecting would be an error.
    close: () =>
      opened.then(
        () => socket.close(),
        () => {},
      ),
  };
}
