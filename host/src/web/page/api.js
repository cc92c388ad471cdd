// The daemon's routes, and the shapes of what they give.

/**
 * @typedef {{drive: number, file: string, path: string, read_only: boolean, error: ?string,
 *   reads: number, writes: number, offset: number, size: number}} Drive
 * @typedef {{name: string, protocol: string, state: string, link: string, folder: string, drives: Drive[],
 *   error: ?string, hint: ?string, bytes_in: number, bytes_out: number, details: Record<string, any>,
 *   transfer: ?{path?: string, done: number, total?: number}, suspect: ?{path: string, reason: string}}} Session
 * @typedef {{sessions: Session[], scripts: {name: string, state: string, error: ?string}[], config_error: ?string,
 *   refused_plugins: {path: string, error: string}[],
 *   page: {changes: number, has_password: boolean, max_upload: number, notice: ?string,
 *     latest_backup: ?{name: string, time: string, error?: string}}}} Status
 * @typedef {{name: string, help: string, type: string, default?: any, required?: boolean, choices?: string[]}} Parameter
 * @typedef {{name: string, help: string, arguments: Parameter[]}} Method
 * @typedef {{name: string, version: string, summary: string, drives: ?[number, number], methods: Method[],
 *   formats: {name: string, help: string, options: Parameter[]}[]}} Plugin
 * @typedef {{name: string, folder: boolean, size: number, modified: number}} FolderEntry
 * @typedef {{status: Status, plugins: Plugin[]}} World
 * @typedef {(root: HTMLElement, path: string) => (world: World) => unknown} View
 *   Sets a section up, and gives what is to be called with each new status.
 */

export class SignedOut extends Error {}

/** @param {string} route @param {Record<string, string>} query */
export const url = (route, query) => `api/${route}?${new URLSearchParams(query)}`;

/** @param {number} status @param {string} text @returns {any} */
function conclude(status, text) {
  if (status === 200) return JSON.parse(text);
  const message = text.startsWith("{") ? JSON.parse(text).error : `error ${status}`;
  throw status === 401 ? new SignedOut(message) : Error(message);
}

/** @param {string} address @param {RequestInit} [options] */
async function ask(address, options) {
  const response = await fetch(address, options).catch(() => Promise.reject(Error("retrohost does not answer")));
  return conclude(response.status, await response.text());
}

/** @param {string} route @param {Record<string, string>} [query] */
export const get = (route, query = {}) => ask(url(route, query), { signal: AbortSignal.timeout(route === "status" ? 5000 : 120_000) });

/** @param {string} route @param {Record<string, string>} [query] */
export const remove = (route, query = {}) => ask(url(route, query), { method: "DELETE" });

/** @param {string} route @param {object} body @param {AbortSignal} [signal] */
export const post = (route, body, signal) =>
  ask(`api/${route}`, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body), signal });

/** Only this older interface tells how far an upload is.
 * @param {string} path @param {File} file @param {boolean} replace @param {HTMLProgressElement} bar @param {AbortSignal} signal */
export async function upload(path, file, replace, bar, signal) {
  const request = new XMLHttpRequest();
  request.open("PUT", url("file", { path, replace: String(replace) }));
  request.upload.onprogress = (event) => (bar.value = event.loaded / event.total);
  signal.onabort = () => request.abort();
  await new Promise((done) => {
    request.onloadend = done;
    request.send(file);
  });
  if (!request.status) throw Error(`${file.name} did not arrive, so nothing was changed; is it in use, or the disk full?`);
  conclude(request.status, request.responseText);
}

/** @param {string} folder @param {string} name */
export const join = (folder, name) => (folder ? `${folder}/${name}` : name);

/** @param {string} path */
export const parentOf = (path) => path.slice(0, Math.max(0, path.lastIndexOf("/")));
