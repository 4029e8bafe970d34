// Talking to `hetcd review`.

import { tell } from "./dom.js";

const token = new URLSearchParams(location.search).get("token");
const GONE = "The server does not answer. Start hetcd review again: all that it confirmed is in its files.";
let queue = Promise.resolve();
let waiting = 0;

export function address(path, query = {}) {
  return `${path}?${new URLSearchParams({ ...query, token })}`;
}

// Resolve to the server's answer, or show why there is none and resolve to null.
export async function ask(path, query, body) {
  try {
    const posted = body ? { method: "POST", body: JSON.stringify(body), keepalive: true } : {};
    const response = await fetch(address(path, query), posted);
    const answer = await response.json();
    if (!response.ok || body) tell("trouble", answer.error ?? "");
    return response.ok ? answer : null;
  } catch {
    tell("trouble", GONE);
    return null;
  }
}

// Send an action. They arrive in the order in which they were made.
export function send(path, query, body) {
  waiting += 1;
  queue = queue.then(() => ask(path, query, body)).finally(() => (waiting -= 1));
  return queue;
}

addEventListener("beforeunload", (event) => waiting && event.preventDefault());
