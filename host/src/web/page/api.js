// Requests to the daemon, and the types of its answers.

/**
 * @typedef {object} Drive
 * @property {number} drive
 * @property {string} file
 * @property {string} path
 * @property {boolean} read_only
 * @property {?string} error
 * @property {number} reads
 * @property {number} writes
 * @property {number} offset
 * @property {number} size
 */

/**
 * @typedef {object} Session
 * @property {string} name
 * @property {string} protocol
 * @property {string} state
 * @property {string} link
 * @property {string} folder
 * @property {Drive[]} drives
 * @property {?string} error
 * @property {?string} hint
 * @property {number} bytes_in
 * @property {number} bytes_out
 * @property {Record<string, any>} details
 * @property {?Transfer} transfer
 * @property {?{path: string, reason: string}} suspect
 */

/**
 * @typedef {object} Status
 * @property {Session[]} sessions
 * @property {Script[]} scripts
 * @property {?string} config_error
 * @property {{path: string, error: string}[]} refused_plugins
 * @property {PageStatus} page
 */

/**
 * @typedef {object} PageStatus
 * @property {number} changes
 * @property {boolean} has_password
 * @property {number} max_upload
 * @property {?string} notice
 * @property {?BackupEvent} latest_backup
 */

/**
 * @typedef {object} Plugin
 * @property {string} name
 * @property {string} version
 * @property {string} summary
 * @property {?[number, number]} drives the first and the last drive number
 * @property {Method[]} methods
 * @property {{name: string, help: string, options: Parameter[]}[]} formats
 */

/**
 * @typedef {{path?: string, done: number, total?: number}} Transfer
 * @typedef {{name: string, state: string, error: ?string}} Script
 * @typedef {{name: string, time: string, error?: string}} BackupEvent
 * @typedef {{name: string, help: string, type: string, default?: any, required?: boolean, choices?: string[]}} Parameter
 * @typedef {{name: string, help: string, arguments: Parameter[]}} Method
 * @typedef {{name: string, folder: boolean, size: number, modified: number}} FolderEntry
 * @typedef {{status: Status, plugins: Plugin[]}} DaemonState
 */

/**
 * Sets a section up, and returns the function that is to be called with each new status.
 * @typedef {(root: HTMLElement, path: string) => (state: DaemonState) => unknown} View
 */

const STATUS_TIMEOUT_MS = 5000;
const GET_TIMEOUT_MS = 120_000;
const HTTP_OK = 200;
const HTTP_UNAUTHORIZED = 401;

export class SignedOut extends Error {}

/**
 * @param {string} route
 * @param {Record<string, string>} query
 */
export function url(route, query) {
  return `api/${route}?${new URLSearchParams(query)}`;
}

/**
 * Returns the value in a response, or throws its error.
 * @param {number} status
 * @param {string} text
 * @returns {any}
 */
function parseResponse(status, text) {
  if (status === HTTP_OK) {
    return JSON.parse(text);
  }
  const message = text.startsWith("{")
    ? JSON.parse(text).error
    : `error ${status}`;
  if (status === HTTP_UNAUTHORIZED) {
    throw new SignedOut(message);
  }
  throw new Error(message);
}

/**
 * @param {string} address
 * @param {RequestInit} [options]
 */
async function fetchJson(address, options) {
  let response;
  try {
    response = await fetch(address, options);
  } catch {
    throw new Error("retrohost does not answer");
  }
  return parseResponse(response.status, await response.text());
}

/**
 * @param {string} route
 * @param {Record<string, string>} [query]
 */
export function get(route, query = {}) {
  const timeout = route === "status" ? STATUS_TIMEOUT_MS : GET_TIMEOUT_MS;
  return fetchJson(url(route, query), { signal: AbortSignal.timeout(timeout) });
}

/**
 * @param {string} route
 * @param {Record<string, string>} [query]
 */
export function remove(route, query = {}) {
  return fetchJson(url(route, query), { method: "DELETE" });
}

/**
 * @param {string} route
 * @param {object} body
 * @param {AbortSignal} [signal]
 */
export function post(route, body, signal) {
  return fetchJson(`api/${route}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(body),
    signal,
  });
}

/**
 * Uses XMLHttpRequest, since `fetch` does not report the progress of an upload.
 * @param {string} path
 * @param {File} file
 * @param {boolean} replace
 * @param {HTMLProgressElement} bar
 * @param {AbortSignal} signal
 */
export async function upload(path, file, replace, bar, signal) {
  const request = new XMLHttpRequest();
  request.open("PUT", url("file", { path, replace: String(replace) }));
  request.upload.onprogress = (event) => {
    bar.value = event.loaded / event.total;
  };
  signal.onabort = () => request.abort();
  await new Promise((resolve) => {
    request.onloadend = resolve;
    request.send(file);
  });
  if (!request.status) {
    throw new Error(
      `${file.name} did not arrive, so nothing was changed; is it in use, or the disk full?`,
    );
  }
  parseResponse(request.status, request.responseText);
}

/**
 * @param {string} folder
 * @param {string} name
 */
export function join(folder, name) {
  return folder ? `${folder}/${name}` : name;
}

/** @param {string} path */
export function parentOf(path) {
  const lastSlash = path.lastIndexOf("/");
  return lastSlash < 0 ? "" : path.slice(0, lastSlash);
}

/** @param {string} path */
export function nameOf(path) {
  return path.slice(path.lastIndexOf("/") + 1);
}

/**
 * Whether `path` is `folder` or lies below it.
 * @param {string} path
 * @param {string} folder
 */
export function isWithin(path, folder) {
  return `${path}/`.startsWith(`${folder}/`);
}
