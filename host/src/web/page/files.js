// Folders, and the inside of an image.

import { get, join, parentOf, post, remove, upload, url } from "./api.js";
import { ask, field } from "./dialogs.js";
import { button, changeWatch, fill, link, list, make, messageOf, problem, size, toast, words } from "./dom.js";

/** @import { FolderEntry, Plugin, View, World } from "./api.js" */

const UNDO = "The history keeps the old file for a while. One that is too large for it (usually over 512 MiB) is gone for good.";

/** @param {string} path @param {string[]} elsewhere the roots outside the home's files */
function trail(path, elsewhere) {
  const top = elsewhere.find((root) => `${path}/`.startsWith(`${root}/`)) ?? "";
  const steps = [];
  for (let at = path; at.length > top.length; at = parentOf(at)) steps.unshift(" / ", link("files", at, at.slice(at.lastIndexOf("/") + 1)));
  return make("p", "grow", link("files", "", "files"), top && " / ", top && link("files", top, top), ...steps);
}

/** @param {World} world */
const rootsElsewhere = ({ status }) => [...new Set(status.sessions.map(({ folder }) => folder))].filter((folder) => folder.startsWith("/"));

/** @param {string} route @param {Record<string, string>} query @param {string} name */
const download = (route, query, name) => make("a", { href: url(route, query), download: "", "aria-label": `Download ${name}` }, "Download");

/** @type {View} */
export function files(root, path) {
  const [tools, uploads, body] = [make("div", "row tools"), make("div"), make("div", "card")];
  const [hasNews, entriesDiffer] = [changeWatch(), changeWatch()];
  /** @type {FolderEntry[]} */
  let entries = [];
  /** @type {World} */
  let world;
  root.append(tools, uploads, body);

  async function load() {
    try {
      entries = await get("folder", { path });
      entries.sort((a, b) => Number(b.folder) - Number(a.folder) || a.name.localeCompare(b.name, undefined, { numeric: true }));
      const others = path ? [] : rootsElsewhere(world).map((name) => ({ name, folder: true, size: 0, modified: 0 }));
      if (entriesDiffer([entries, others])) fill(body, list([...others, ...entries], row, "This folder is empty."));
    } catch (error) {
      if (entriesDiffer(messageOf(error))) fill(body, problem(messageOf(error)));
    }
  }

  /** @param {FolderEntry} entry */
  function row({ name, folder, size: bytes, modified }) {
    const whole = join(path, name);
    const warning = folder ? "Only an empty folder can go." : UNDO;
    const erase = () => ask(`Delete ${name}?`, [make("p", {}, warning)], "Delete", () => remove("file", { path: whole })).then(load);
    return make(
      "li",
      "row",
      make("span", "grow", link(folder ? "files" : "image", whole, folder ? `${name}/` : name)),
      !folder && make("span", "faint", `${size(bytes)} · ${new Date(modified * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "short" })}`),
      !folder && download("file", { path: whole }, name),
      !name.startsWith("/") && button("Delete", erase, { "aria-label": `Delete ${name}` }),
    );
  }

  /** @param {Iterable<File>} chosen */
  async function send(chosen) {
    for (const file of chosen) {
      const [isThere, limit] = [entries.some(({ name }) => name === file.name), world.status.page.max_upload];
      if (file.size > limit) toast(`${file.name} is over ${size(limit)}; raise max_upload in [web].`, true);
      else if (!isThere || (await ask(`Replace ${file.name}?`, [UNDO], "Replace"))) {
        const [bar, stop] = [make("progress"), new AbortController()];
        const note = make("div", "card row", make("label", "grow name", file.name, bar), button("Stop", () => stop.abort()));
        uploads.append(note);
        await upload(join(path, file.name), file, isThere, bar, stop.signal).catch((error) => stop.signal.aborted || toast(messageOf(error), true));
        note.remove();
        await load();
      }
    }
  }

  const chooser = make("input", { type: "file", multiple: "", hidden: "" });
  chooser.onchange = () => send([...(chooser.files ?? [])]).then(() => (chooser.value = ""));
  root.ondragover = (event) => event.preventDefault();
  root.ondrop = (event) => (event.preventDefault(), send([...(event.dataTransfer?.files ?? [])]));
  const newFolder = () => ask("New folder", [field({ name: "name", help: "Name", type: "text" })], "Make", ({ name }) => post("folder", { path: join(path, name) }));

  return (latest) => {
    if (!world) {
      const blank = button("New blank disk", () => newDisk(path, world).then(load));
      fill(tools, trail(path, rootsElsewhere(latest)), chooser, button("Upload", () => chooser.click()), blank, button("New folder", () => newFolder().then(load)));
    }
    world = latest;
    if (hasNews(world.status.page.changes)) load();
  };
}

/** @param {string} folder @param {World} world */
function newDisk(folder, { status, plugins }) {
  const protocol = status.sessions.find((session) => `${folder}/`.startsWith(`${session.folder}/`))?.protocol;
  const isLocal = (/** @type {Plugin} */ plugin) => Number(plugin.name === protocol);
  const formats = [...plugins].sort((a, b) => isLocal(b) - isLocal(a)).flatMap((plugin) => plugin.formats);
  const [choice, options] = [make("select", {}, ...formats.map(({ help }) => make("option", {}, help))), make("div", "fields")];
  const chosen = () => formats[choice.selectedIndex];
  const showOptions = () => fill(options, ...(chosen()?.options ?? []).map(field));
  choice.onchange = showOptions;
  showOptions();
  const content = [field({ name: "/file", help: "File name", type: "text" }), make("label", {}, "Format", choice), options];
  return ask("New blank disk", content, "Make", ({ "/file": name, ...given }) => {
    const options = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== ""));
    return post("image", { path: join(folder, name), format: chosen().name, options });
  });
}

/** @type {View} */
export function image(root, path) {
  const [tools, body, hasNews, differs] = [make("div", "row tools"), make("div", "card"), changeWatch(), changeWatch()];
  const name = path.slice(path.lastIndexOf("/") + 1);
  root.append(tools, body);

  /** @param {{path: string, size: number, folder: boolean}} entry */
  function row({ path: file, size: bytes, folder, ...details }) {
    const facts = Object.entries(details).flatMap(([key, value]) => (value === true ? [key] : value ? [`${key} ${value}`] : []));
    const text = make("span", "faint", words(folder ? facts : [size(bytes), ...facts]));
    return make("li", "row", make("span", "grow name", folder ? `${file}/` : file), text, !folder && download("image/file", { path, file }, file));
  }

  /** @param {{info: Record<string, any>, entries: any[]}} inside */
  function show({ info, entries }) {
    const facts = [info.format, info.name, size(info.size), typeof info.free === "number" && `${size(info.free)} free`].filter(Boolean);
    fill(body, make("h2", "name", name), make("p", "faint", words(facts)), list(entries, row, "The disk has no files."));
  }

  return (world) => {
    if (!hasNews(world.status.page.changes)) return;
    fill(tools, trail(parentOf(path), rootsElsewhere(world)), link("timeline", path, "Time line"), download("file", { path }, name));
    get("image", { path }).then(
      (inside) => differs(inside) && show(inside),
      (error) => differs(null) && fill(body, make("h2", "name", name), make("p", {}, `There is nothing to list. ${messageOf(error)}.`)),
    );
  };
}
