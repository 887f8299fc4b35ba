// Requests to the worker that served this page.

const PATIENCE_MS = 12000;

async function request(path, options) {
  const url = new URL(`api/${path}`, location.origin + location.pathname); // without any name and password
  const answer = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  if (answer.status === 404) return null;
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

/** Null if there is no such thing. */
export const get = (path, query = {}) => request(`${path}?${new URLSearchParams(query)}`);

export const act = (action) =>
  request("actions", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(action) });
