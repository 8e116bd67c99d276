// Asking the gateway. Every number arrives as the text of its digits, since a float would round it.

const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;

export function parseExactly(text) {
  return JSON.parse(
    text.replace(STRING_OR_NUMBER, (token) => (token[0] === '"' ? token : `"${token}"`)),
  );
}

export function url(path, parameters = {}) {
  // Without any user and password of the address bar, which fetch would refuse.
  const address = new URL(`api/${path}`, location.origin + location.pathname);
  address.search = new URLSearchParams(parameters);
  return address.href;
}

export const meterPath = (meter) => `meters/${encodeURIComponent(meter)}`;

export async function ask(path, parameters, options) {
  const response = await fetch(url(path, parameters), options).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("The gateway does not answer.");
  });
  const text = await response.text();
  if (response.ok) return parseExactly(text);
  const problem = text.startsWith("{") ? JSON.parse(text).error : `status ${response.status}`;
  throw new Error(sentence(problem));
}

export const sentence = (text) =>
  text && `${text[0].toUpperCase()}${text.slice(1)}.`.replace(/(keys add \w+)\.$/, "$1");

/** Runs a job at once, and after that at most every so often, but always once more when asked. */
export function paced(job, milliseconds, signal) {
  let busy = false;
  let wanted = false;
  return async function run() {
    wanted = true;
    if (busy) return;
    busy = true;
    while (wanted && !signal.aborted) {
      wanted = false;
      const started = Date.now();
      await job();
      // A slow gateway is left in peace for most of the time.
      const pause = Math.max(milliseconds, 10 * (Date.now() - started));
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
    busy = false;
  };
}
