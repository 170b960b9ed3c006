// The public REST API, which is all that the console knows of the controller.

const SILENCE_MS = 6000;

export class Problem extends Error {
  constructor(document) {
    super(document.detail);
    Object.assign(this, document);
  }
}

export function credentials() {
  const token = sessionStorage.getItem("token");
  return token ? { Authorization: `Bearer ${encodeURIComponent(token)}` } : {};
}

export async function send(method, path, { headers, ...options } = {}) {
  let response;
  try {
    response = await fetch(path, { method, headers: { ...credentials(), ...headers }, ...options });
  } catch {
    throw new Problem({ detail: "The controller does not answer.", status: 0 });
  }
  if (response.ok) return response;
  throw new Problem(await response.json().catch(() => ({ detail: response.statusText, status: response.status })));
}

/** A `text` goes as the body, and shows by itself whether it is YAML, JSON or a policy. */
export async function call(method, path, { text, headers } = {}) {
  const response = await send(method, path, { headers, body: text === undefined ? null : new Blob([text]) });
  return response.status === 204 ? null : response.json();
}

export const networkPath = (name) => `/v1/vnrs/${encodeURIComponent(name)}`;

/** Server-sent events, until the stream ends or falls silent. EventSource could not send a token. */
export async function listen(onEvent) {
  const abort = new AbortController();
  const watch = () => setTimeout(() => abort.abort(), SILENCE_MS);
  let watchdog = watch();
  let unread = "";
  try {
    const response = await send("GET", "/v1/events", { signal: abort.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let chunk; !(chunk = await reader.read()).done; ) {
      clearTimeout(watchdog);
      watchdog = watch();
      const events = (unread + chunk.value).split("\n\n");
      unread = events.pop();
      for (const event of events) {
        const parts = /^event: (\w+)\ndata: (.*)$/s.exec(event);
        if (parts) onEvent(parts[1], JSON.parse(parts[2]));
      }
    }
  } finally {
    clearTimeout(watchdog);
  }
}
