// Snapshots and, for one file, its history, newest first.

import { get, isWithin, join, parentOf, post } from "./api.js";
import { ask, field } from "./dialogs.js";
import {
  button,
  changeDetector,
  fill,
  formatCount,
  formatSize,
  hashOf,
  make,
  messageOf,
  problem,
  toast,
} from "./dom.js";

/** @import { View } from "./api.js" */
/** @import { Child } from "./dom.js" */

/**
 * @typedef {object} Snapshot
 * @property {string} name the backup's name
 * @property {string} snapshot
 * @property {number} time in seconds since 1970
 * @property {string[]} sources
 * @property {number} files
 * @property {number} bytes
 */

/**
 * @typedef {object} Point one change in a file's history
 * @property {string} time
 * @property {string} change
 * @property {number} size
 * @property {boolean} reachable
 */

/**
 * @typedef {object} Entry one row of the time line
 * @property {Date} date
 * @property {"snapshot" | "change"} kind
 * @property {string} text
 * @property {Child} action
 */

/** Writes that are closer than this are one save, and a disk is consistent only after the last. */
const PAUSE_MS = 3000;
const ENTRIES_PER_PAGE = 100;
/** @type {Record<string, string>} */
const CHANGE_LABELS = {
  appeared: "As first seen",
  replaced: "Replaced",
  removed: "Removed",
  outside: "Changed by another program",
  rescued: "With the writes from before the crash",
};

/**
 * The local time in a form that suits a file name, such as 2001-02-03T04-05-06.
 * @param {Date} date
 */
function timestamp(date) {
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  const toSeconds = local.toISOString().slice(0, "YYYY-MM-DDThh:mm:ss".length);
  return toSeconds.replaceAll(":", "-");
}

/**
 * @param {Snapshot} snapshot
 * @param {Date} date
 */
function askToRestore({ name, snapshot, sources, files }, date) {
  const source = sources[0] ?? "";
  // The default is beside the source, but inside a top-level folder, where its machine can reach it.
  let folder = parentOf(source);
  if (folder === "" && files > 1) {
    folder = source;
  }
  const target = field({
    name: "to",
    help: "Into the folder",
    type: "text",
    default: join(folder, `restored-${timestamp(date)}`),
  });
  const content = ["Nothing is overwritten.", target];
  return ask(`Restore ${name}`, content, "Restore", async ({ to }, signal) => {
    const restored = await post("restore", { name, snapshot, to }, signal);
    toast(`Restored ${formatCount(restored.files, "file")} into ${to}.`);
  });
}

/**
 * @param {string} path
 * @param {string} time
 */
function askToRewind(path, time) {
  // The timestamp goes before the extension, if there is one.
  const suggestion = path.replace(
    /(\.[^./]+)?$/,
    `-${timestamp(new Date(time))}$1`,
  );
  const target = field({
    name: "out",
    help: "Write that state to",
    type: "text",
    default: suggestion,
  });
  const content = [`${path} stays as it is.`, target];
  return ask("Rewind", content, "Rewind", async ({ out }) => {
    await post("rewind", { path, to: time, out });
    toast(`Wrote ${out}. Mount it to use it.`);
  });
}

/** @param {string} defaultPath */
function askToBackUp(defaultPath) {
  const fields = [
    field({
      name: "path",
      help: "File or folder",
      type: "text",
      default: defaultPath,
    }),
    field({
      name: "name",
      help: "The backup's name",
      type: "text",
      default: "by-hand",
    }),
  ];
  return ask(
    "Take a snapshot",
    fields,
    "Take it",
    async ({ name, path }, signal) => {
      const result = await post("backups", { name, paths: [path] }, signal);
      if (!result.changed) {
        toast("Nothing has changed since the last one.");
      }
    },
  );
}

/**
 * @param {Snapshot} snapshot
 * @returns {Entry}
 */
function snapshotEntry(snapshot) {
  const { name, time, sources, files, bytes } = snapshot;
  const date = new Date(time * 1000);
  const text = `Snapshot “${name}” of ${sources.join(", ")} · ${formatCount(files, "file")} · ${formatSize(bytes)}`;
  const action = button("Restore", () => askToRestore(snapshot, date), {
    "data-key": name + snapshot.snapshot,
  });
  return { date, kind: "snapshot", text, action };
}

/**
 * @param {Point} point
 * @param {Point | undefined} next
 */
function isSameSave(point, next) {
  if (point.change !== "written" || next?.change !== "written") {
    return false;
  }
  return Date.parse(next.time) - Date.parse(point.time) < PAUSE_MS;
}

/**
 * @param {string} path
 * @param {Point} point
 * @returns {Child}
 */
function rewindAction(path, { time, change, reachable }) {
  if (reachable) {
    return button("Rewind", () => askToRewind(path, time), {
      "data-key": time,
    });
  }
  return change === "removed" ? null : make("span", "faint", "out of reach");
}

/**
 * One entry for each change, except that the writes of one save share an entry.
 * @param {string} path
 * @param {Point[]} points oldest first
 */
function historyEntries(path, points) {
  /** @type {Entry[]} */
  const entries = [];
  let writes = 0;
  for (const [index, point] of points.entries()) {
    if (point.change === "written") {
      writes += 1;
    }
    if (isSameSave(point, points[index + 1])) {
      continue;
    }
    entries.push({
      date: new Date(point.time),
      kind: "change",
      text:
        CHANGE_LABELS[point.change] ?? `After ${formatCount(writes, "write")}`,
      action: rewindAction(path, point),
    });
    writes = 0;
  }
  return entries;
}

/**
 * Draws the first `limit` entries, grouped by day.
 * @param {HTMLElement} body
 * @param {Entry[]} entries
 * @param {number} limit
 */
function draw(body, entries, limit) {
  /** @type {Map<string, HTMLElement>} */
  const listsByDay = new Map();
  for (const { date, kind, text, action } of entries.slice(0, limit)) {
    const day = date.toLocaleDateString([], { dateStyle: "full" });
    const time = make(
      "time",
      { datetime: date.toISOString() },
      date.toLocaleTimeString(),
    );
    const dayList = listsByDay.get(day) ?? make("ol", "timeline");
    dayList.append(
      make("li", `row ${kind}`, time, make("span", "grow", text), action),
    );
    listsByDay.set(day, dayList);
  }

  /** @type {Child[]} */
  const children = [];
  for (const [day, dayList] of listsByDay) {
    children.push(make("h3", {}, day), dayList);
  }
  if (entries.length > limit) {
    children.push(
      button("Show older", () => draw(body, entries, limit + ENTRIES_PER_PAGE)),
    );
  }
  if (entries.length === 0) {
    children.push("Nothing is on record yet.");
  }
  fill(body, ...children);
}

/**
 * Returns an error instead of throwing it, since the history is still of use while the backups' disk is away.
 * @returns {Promise<{snapshots: Snapshot[], error: ?string}>}
 */
async function getSnapshots() {
  try {
    return { snapshots: await get("backups"), error: null };
  } catch (error) {
    return { snapshots: [], error: messageOf(error) };
  }
}

/**
 * @param {Snapshot} snapshot
 * @param {string} path if empty, every snapshot matches
 */
function covers({ sources }, path) {
  return (
    path === "" ||
    sources.some((source) => source === "." || isWithin(path, source))
  );
}

/**
 * @param {HTMLSelectElement} select
 * @param {string[]} pathsWithHistory
 * @param {string} selected
 */
function showPaths(select, pathsWithHistory, selected) {
  const paths = new Set([...pathsWithHistory, selected]);
  paths.delete("");
  const options = [...paths]
    .sort()
    .map((path) => make("option", { value: path }, path));
  fill(
    select,
    make("option", { value: "" }, "All snapshots; or choose a file to rewind"),
    ...options,
  );
  select.value = selected;
}

/** @type {View} */
export function timeline(root, path) {
  const changeCountDiffers = changeDetector();
  const contentDiffers = changeDetector();
  const select = make("select", { "aria-label": "Show" });
  select.onchange = () => {
    location.hash = hashOf("timeline", select.value);
  };
  const backUp = button("Take a snapshot", () => askToBackUp(path));
  const tools = make("div", "row tools", make("span", "grow", select), backUp);
  const body = make("div", "card");
  root.append(tools, body);

  async function load() {
    /** @type {string[]} */
    const pathsWithHistory = await get("histories");
    /** @type {Point[]} */
    let points = [];
    if (pathsWithHistory.includes(path)) {
      points = await get("history", { path });
    }
    const { snapshots, error } = await getSnapshots();
    if (!contentDiffers([pathsWithHistory, points, snapshots, error])) {
      return;
    }
    showPaths(select, pathsWithHistory, path);

    const relevant = snapshots.filter((snapshot) => covers(snapshot, path));
    const entries = [
      ...historyEntries(path, points),
      ...relevant.map(snapshotEntry),
    ];
    // The sort is stable, so reversing first puts the later of two entries with the same time on top.
    entries.reverse();
    entries.sort((a, b) => b.date.getTime() - a.date.getTime());
    draw(body, entries, ENTRIES_PER_PAGE);
    if (error) {
      body.prepend(make("p", "problem", error));
    }
  }

  return ({ status }) => {
    if (changeCountDiffers(status.page.changes)) {
      // Not awaited, so that a slow answer does not hold up the polling of the status.
      load().catch((error) => fill(body, problem(messageOf(error))));
    }
  };
}
