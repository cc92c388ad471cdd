// Modal dialogs and their fields.

import { get, join, parentOf } from "./api.js";
import { button, fill, formatSize, list, make, messageOf } from "./dom.js";

/** @import { FolderEntry, Parameter } from "./api.js" */
/** @import { Child } from "./dom.js" */

/** @typedef {(values: Record<string, string>, signal: AbortSignal) => unknown} Submit */

/**
 * Shows a form until `submit` has succeeded or the user has closed it. Closing aborts `submit`.
 * @param {string} title
 * @param {Child[]} content
 * @param {?string} verb the submit button's text. "" hides that button, and null leaves only a Close button.
 * @param {Submit} [submit]
 * @returns {Promise<boolean>} whether `submit` succeeded
 */
export function ask(title, content, verb, submit = () => {}) {
  const dialog = make("dialog", { "aria-label": title });
  const controller = new AbortController();
  const errorLine = make("p", { class: "problem", role: "alert" });
  const submitButton = make("button", "main", verb ?? "Close");
  submitButton.hidden = verb === "";
  const cancelButton =
    verb === null ? null : button("Cancel", () => dialog.close());
  const buttons = make("div", "row", cancelButton, submitButton);
  const form = make(
    "form",
    {},
    make("h2", {}, title),
    ...content,
    errorLine,
    buttons,
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (submitButton.ariaBusy === "true") {
      return;
    }
    submitButton.ariaBusy = "true";
    errorLine.textContent = "";
    try {
      await submit(formValues(form, event.submitter), controller.signal);
      dialog.close("done");
    } catch (error) {
      errorLine.textContent = messageOf(error);
    }
    submitButton.ariaBusy = "false";
  };
  document.body.append(dialog);
  dialog.append(form);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      controller.abort();
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}

/**
 * @param {HTMLFormElement} form
 * @param {?HTMLElement} submitter the button that was pressed, whose value is included
 */
function formValues(form, submitter) {
  const entries = [...new FormData(form, submitter)];
  return Object.fromEntries(
    entries.map(([key, value]) => [key, String(value)]),
  );
}

/**
 * A labelled control for a declared option or argument.
 * @param {Parameter} parameter
 */
export function field(parameter) {
  const { name, help, type, required = true } = parameter;
  const choices = type === "boolean" ? ["false", "true"] : parameter.choices;
  let control;
  if (choices) {
    const options = choices.map((choice) => make("option", {}, choice));
    control = make("select", { name }, ...options);
  } else {
    control = make("input", {
      name,
      type: type === "secret" ? "password" : "text",
      autocapitalize: "off",
      spellcheck: "false",
    });
  }
  control.required = required;
  if (parameter.default !== null && parameter.default !== undefined) {
    control.value = String(parameter.default);
  }
  return make("label", {}, help, control);
}

/**
 * Lets the user pick a file in or below `top`.
 * @param {string} title
 * @param {string} top
 * @param {Child[]} otherControls
 * @param {Submit} submit gets the chosen path as the value `file`
 */
export async function pickFile(title, top, otherControls, submit) {
  const choices = make("div");

  /**
   * @param {string} text
   * @param {string} path
   */
  function folderButton(text, path) {
    return button(text, () => showFolder(path), { class: "link name" });
  }

  /**
   * @param {string} folder
   * @param {FolderEntry} entry
   */
  function entryRow(folder, entry) {
    const path = join(folder, entry.name);
    if (entry.folder) {
      return make("li", {}, folderButton(`${entry.name}/`, path));
    }
    const pick = make(
      "button",
      { class: "link name", name: "file", value: path },
      entry.name,
    );
    return make(
      "li",
      {},
      pick,
      " ",
      make("span", "faint", formatSize(entry.size)),
    );
  }

  /** @param {string} folder */
  async function showFolder(folder) {
    /** @type {FolderEntry[]} */
    const entries = await get("folder", { path: folder });
    const rows = list(
      entries,
      (entry) => entryRow(folder, entry),
      "Nothing is here. Upload a disk, or make one, under Files.",
    );
    const up = folder === top ? null : folderButton("../", parentOf(folder));
    fill(choices, up, rows);
    choices.querySelector("button")?.focus();
  }

  await showFolder(top);
  return ask(title, [choices, ...otherControls], "", submit);
}
