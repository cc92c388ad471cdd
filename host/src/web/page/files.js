// Folders, and the files inside an image.

import {
  get,
  isWithin,
  join,
  nameOf,
  parentOf,
  post,
  remove,
  upload,
  url,
} from "./api.js";
import { ask, field } from "./dialogs.js";
import {
  button,
  changeDetector,
  fill,
  formatSize,
  formatValue,
  link,
  list,
  make,
  messageOf,
  problem,
  toast,
} from "./dom.js";

/** @import { DaemonState, FolderEntry, View } from "./api.js" */

/**
 * A plugin can add further properties, such as a file's protection bits.
 * @typedef {{path: string, size: number, folder: boolean}} ImageEntry
 */

const UNDO_NOTE =
  "The history keeps the old file for a while. One that is too large for it (usually over 512 MiB) is gone for good.";

/**
 * The sessions' folders that lie outside the home's files.
 * @param {DaemonState} state
 */
function externalRoots({ status }) {
  const folders = new Set(status.sessions.map(({ folder }) => folder));
  return [...folders].filter((folder) => folder.startsWith("/"));
}

/**
 * @param {DaemonState} state
 * @returns {FolderEntry[]}
 */
function externalRootEntries(state) {
  return externalRoots(state).map((name) => ({
    name,
    folder: true,
    size: 0,
    modified: 0,
  }));
}

/**
 * Links to `path` and to each folder above it.
 * @param {string} path
 * @param {DaemonState} state
 */
function breadcrumbs(path, state) {
  const top = externalRoots(state).find((root) => isWithin(path, root)) ?? "";
  const crumbs = [];
  for (
    let folder = path;
    folder.length > top.length;
    folder = parentOf(folder)
  ) {
    crumbs.unshift(" / ", link("files", folder, nameOf(folder)));
  }
  if (top) {
    crumbs.unshift(" / ", link("files", top, top));
  }
  return make("p", "grow", link("files", "", "files"), ...crumbs);
}

/**
 * @param {string} route
 * @param {Record<string, string>} query
 * @param {string} name
 */
function downloadLink(route, query, name) {
  const attributes = {
    href: url(route, query),
    download: "",
    "aria-label": `Download ${name}`,
  };
  return make("a", attributes, "Download");
}

/**
 * Folders first, and then by name, with numbers in their order.
 * @param {FolderEntry} a
 * @param {FolderEntry} b
 */
function compareEntries(a, b) {
  if (a.folder !== b.folder) {
    return a.folder ? -1 : 1;
  }
  return a.name.localeCompare(b.name, undefined, { numeric: true });
}

/**
 * @param {string} parent
 * @param {FolderEntry} entry
 * @param {() => Promise<void>} reload
 */
function folderRow(parent, { name, folder, size, modified }, reload) {
  const path = join(parent, name);
  const row = make("li", "row");
  if (folder) {
    row.append(make("span", "grow", link("files", path, `${name}/`)));
  } else {
    const date = new Date(modified * 1000).toLocaleString([], {
      dateStyle: "medium",
      timeStyle: "short",
    });
    row.append(
      make("span", "grow", link("image", path, name)),
      make("span", "faint", `${formatSize(size)} · ${date}`),
      downloadLink("file", { path }, name),
    );
  }

  async function askToDelete() {
    const warning = folder ? "Only an empty folder can be deleted." : UNDO_NOTE;
    await ask(`Delete ${name}?`, [make("p", {}, warning)], "Delete", () =>
      remove("file", { path }),
    );
    await reload();
  }

  const isExternalRoot = name.startsWith("/");
  if (!isExternalRoot) {
    row.append(
      button("Delete", askToDelete, { "aria-label": `Delete ${name}` }),
    );
  }
  return row;
}

/**
 * Uploads one file, and meanwhile shows its progress and a Stop button in `container`.
 * @param {HTMLElement} container
 * @param {string} path
 * @param {File} file
 * @param {boolean} replace
 */
async function uploadWithProgress(container, path, file, replace) {
  const bar = make("progress");
  const controller = new AbortController();
  const label = make("label", "grow name", file.name, bar);
  const stop = button("Stop", () => controller.abort());
  const note = make("div", "card row", label, stop);
  container.append(note);
  try {
    await upload(path, file, replace, bar, controller.signal);
  } catch (error) {
    if (!controller.signal.aborted) {
      toast(messageOf(error), true);
    }
  }
  note.remove();
}

/**
 * Returns a hidden file input. Files that are chosen in it, or dropped on `dropZone`, go to `onFiles`.
 * @param {HTMLElement} dropZone
 * @param {(files: File[]) => Promise<void>} onFiles
 */
function acceptFiles(dropZone, onFiles) {
  const input = make("input", { type: "file", multiple: "", hidden: "" });
  input.onchange = async () => {
    await onFiles([...(input.files ?? [])]);
    input.value = "";
  };
  dropZone.ondragover = (event) => event.preventDefault();
  dropZone.ondrop = (event) => {
    event.preventDefault();
    onFiles([...(event.dataTransfer?.files ?? [])]);
  };
  return input;
}

/** @type {View} */
export function files(root, path) {
  const tools = make("div", "row tools");
  const uploads = make("div");
  const body = make("div", "card");
  const fileInput = acceptFiles(root, uploadAll);
  const changeCountDiffers = changeDetector();
  const contentDiffers = changeDetector();
  /** @type {FolderEntry[]} */
  let entries = [];
  /** @type {DaemonState} */
  let state;
  const buttons = [
    button("Upload", () => fileInput.click()),
    button("New blank disk", () => askForNewDisk(path, state).then(load)),
    button("New folder", () => askForNewFolder(path).then(load)),
  ];
  root.append(tools, uploads, body);

  async function load() {
    try {
      entries = await get("folder", { path });
      entries.sort(compareEntries);
      const rootEntries = path === "" ? externalRootEntries(state) : [];
      if (contentDiffers([entries, rootEntries])) {
        const shown = [...rootEntries, ...entries];
        const rows = list(
          shown,
          (entry) => folderRow(path, entry, load),
          "This folder is empty.",
        );
        fill(body, rows);
      }
    } catch (error) {
      if (contentDiffers(messageOf(error))) {
        fill(body, problem(messageOf(error)));
      }
    }
  }

  /** @param {File[]} chosen */
  async function uploadAll(chosen) {
    for (const file of chosen) {
      const limit = state.status.page.max_upload;
      if (file.size > limit) {
        toast(
          `${file.name} is over ${formatSize(limit)}; raise max_upload in [web].`,
          true,
        );
        continue;
      }
      const exists = entries.some(({ name }) => name === file.name);
      if (
        exists &&
        !(await ask(`Replace ${file.name}?`, [UNDO_NOTE], "Replace"))
      ) {
        continue;
      }
      await uploadWithProgress(uploads, join(path, file.name), file, exists);
      await load();
    }
  }

  return (latest) => {
    const isFirstUpdate = !state;
    state = latest;
    if (isFirstUpdate) {
      fill(tools, breadcrumbs(path, state), fileInput, ...buttons);
    }
    if (changeCountDiffers(state.status.page.changes)) {
      load();
    }
  };
}

/** @param {string} parent */
function askForNewFolder(parent) {
  const nameField = field({ name: "name", help: "Name", type: "text" });
  return ask("New folder", [nameField], "Make", ({ name }) =>
    post("folder", { path: join(parent, name) }),
  );
}

/**
 * @param {string} folder
 * @param {DaemonState} state
 */
function askForNewDisk(folder, { status, plugins }) {
  // The formats of the machine that uses this folder come first.
  const session = status.sessions.find((each) => isWithin(folder, each.folder));
  const ownPlugins = plugins.filter(({ name }) => name === session?.protocol);
  const otherPlugins = plugins.filter(({ name }) => name !== session?.protocol);
  const formats = [...ownPlugins, ...otherPlugins].flatMap(
    (plugin) => plugin.formats,
  );
  const select = make(
    "select",
    {},
    ...formats.map(({ help }) => make("option", {}, help)),
  );
  const optionFields = make("div", "fields");

  function showOptions() {
    const options = formats[select.selectedIndex]?.options ?? [];
    fill(optionFields, ...options.map(field));
  }

  select.onchange = showOptions;
  showOptions();
  // The slash keeps this field's name apart from those of the format's options.
  const nameField = field({ name: "/file", help: "File name", type: "text" });
  const content = [
    nameField,
    make("label", {}, "Format", select),
    optionFields,
  ];
  return ask("New blank disk", content, "Make", (values) => {
    const { "/file": name, ...optionValues } = values;
    const filledIn = Object.entries(optionValues).filter(
      ([, value]) => value !== "",
    );
    return post("image", {
      path: join(folder, name),
      format: formats[select.selectedIndex].name,
      options: Object.fromEntries(filledIn),
    });
  });
}

/**
 * @param {string} imagePath
 * @param {ImageEntry} entry
 */
function imageRow(imagePath, { path, size, folder, ...details }) {
  const facts = folder ? [] : [formatSize(size)];
  for (const [key, value] of Object.entries(details)) {
    if (value === true) {
      facts.push(key);
    } else if (value) {
      facts.push(`${key} ${value}`);
    }
  }
  const row = make(
    "li",
    "row",
    make("span", "grow name", folder ? `${path}/` : path),
    make("span", "faint", formatValue(facts)),
  );
  if (!folder) {
    row.append(
      downloadLink("image/file", { path: imagePath, file: path }, path),
    );
  }
  return row;
}

/** @type {View} */
export function image(root, path) {
  const tools = make("div", "row tools");
  const body = make("div", "card");
  const changeCountDiffers = changeDetector();
  const contentDiffers = changeDetector();
  const name = nameOf(path);
  root.append(tools, body);

  /** @param {{info: Record<string, any>, entries: ImageEntry[]}} listing */
  function showListing(listing) {
    if (!contentDiffers(listing)) {
      return;
    }
    const { info, entries } = listing;
    const facts = [info.format, info.name, formatSize(info.size)].filter(
      Boolean,
    );
    if (typeof info.free === "number") {
      facts.push(`${formatSize(info.free)} free`);
    }
    const rows = list(
      entries,
      (entry) => imageRow(path, entry),
      "The disk has no files.",
    );
    fill(
      body,
      make("h2", "name", name),
      make("p", "faint", formatValue(facts)),
      rows,
    );
  }

  /** @param {unknown} error */
  function showError(error) {
    if (contentDiffers(null)) {
      const text = `There is nothing to list. ${messageOf(error)}.`;
      fill(body, make("h2", "name", name), make("p", {}, text));
    }
  }

  return (state) => {
    if (!changeCountDiffers(state.status.page.changes)) {
      return;
    }
    fill(
      tools,
      breadcrumbs(parentOf(path), state),
      link("timeline", path, "Time line"),
      downloadLink("file", { path }, name),
    );
    get("image", { path }).then(showListing, showError);
  };
}
