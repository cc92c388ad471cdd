// Questions to the user.

import { get, join, parentOf } from "./api.js";
import { button, fill, list, make, messageOf, size } from "./dom.js";

/** Shows a form until `submit` has succeeded or the user has left it, and says which. Leaving aborts `submit`.
 * @param {string} title @param {import("./dom.js").Child[]} content @param {?string} verb
 * @param {(values: Record<string, string>, signal: AbortSignal) => unknown} [submit] @returns {Promise<boolean>} */
export function ask(title, content, verb, submit = () => {}) {
  const [dialog, leaving] = [make("dialog", { "aria-label": title }), new AbortController()];
  const error = make("p", { class: "problem", role: "alert" });
  const go = make("button", "main", verb ?? "Close");
  go.hidden = verb === "";
  const cancel = verb !== null && button("Cancel", () => dialog.close());
  const form = make("form", {}, make("h2", {}, title), ...content, error, make("div", "row", cancel, go));
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (go.ariaBusy === "true") return;
    [go.ariaBusy, error.textContent] = ["true", ""];
    try {
      await submit(Object.fromEntries([...new FormData(form, event.submitter)].map(([key, value]) => [key, String(value)])), leaving.signal);
      dialog.close("done");
    } catch (failure) {
      error.textContent = messageOf(failure);
    }
    go.ariaBusy = "false";
  };
  document.body.append(dialog);
  dialog.append(form);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      leaving.abort();
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}

/** A labelled control for a declared option or argument. @param {import("./api.js").Parameter} parameter */
export function field({ name, help, type, choices, required = true, default: value }) {
  const options = type === "boolean" ? ["false", "true"] : choices;
  const control = options
    ? make("select", { name }, ...options.map((choice) => make("option", {}, choice)))
    : make("input", { name, type: type === "secret" ? "password" : "text", autocapitalize: "off", spellcheck: "false" });
  control.required = required;
  if (value !== null && value !== undefined) control.value = String(value);
  return make("label", {}, help, control);
}

/** Lets the user pick a file in or below `top`, and does `use` with it.
 * @param {string} title @param {string} top @param {import("./dom.js").Child[]} more further controls
 * @param {(values: Record<string, string>, signal: AbortSignal) => unknown} use `file` is the path */
export async function pickFile(title, top, more, use) {
  const choices = make("div");
  /** @param {string} folder */
  async function show(folder) {
    const enter = (/** @type {string} */ text, /** @type {string} */ path) => button(text, () => show(path), { class: "link name" });
    const row = (/** @type {import("./api.js").FolderEntry} */ { name, folder: isFolder, size: bytes }) => {
      const path = join(folder, name);
      if (isFolder) return make("li", {}, enter(`${name}/`, path));
      return make("li", {}, make("button", { class: "link name", name: "file", value: path }, name), " ", make("span", "faint", size(bytes)));
    };
    const entries = list(await get("folder", { path: folder }), row, "Nothing is here. Upload a disk, or make one, under Files.");
    fill(choices, folder !== top && enter("../", parentOf(folder)), entries);
    choices.querySelector("button")?.focus();
  }
  await show(top);
  return ask(title, [choices, ...more], "", use);
}
