// A request as a line for bash or zsh.
import { address } from "./api.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

export function curlLine(route, body) {
  // Plain ASCII survives any terminal, and standard input takes more than an argument may hold.
  const json = JSON.stringify(body).replace(/[^ -~]/g, escaped);
  const headers = `-H "Authorization: Bearer $CHANEST_API_KEY" -H 'Content-Type: application/json'`;
  return `curl -sS ${quoted(address(route))} ${headers} --data-binary @- <<< ${quoted(json)}`;
}
