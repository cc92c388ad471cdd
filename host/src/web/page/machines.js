// Each session with its drives. Cards are rebuilt only when they change; activity is drawn in place.

import { post } from "./api.js";
import { ask, field, pickFile } from "./dialogs.js";
import {
  badge,
  button,
  changeDetector,
  fill,
  formatSize,
  formatValue,
  link,
  make,
  problem,
  toast,
} from "./dom.js";

/** @import { BackupEvent, Drive, Method, Plugin, Session, Transfer, View } from "./api.js" */

/** @type {View} */
export function machines(root) {
  const namesDiffer = changeDetector();
  const backupDiffers = changeDetector();
  const cardsArea = make("div");
  const backupArea = make("div");
  root.append(cardsArea, backupArea);
  /** @type {ReturnType<typeof sessionCard>[]} */
  let cards = [];
  return ({ status, plugins }) => {
    if (namesDiffer(status.sessions.map(({ name }) => name))) {
      cards = status.sessions.map(sessionCard);
      if (cards.length === 0) {
        fill(cardsArea, "There are no sessions; add one to retrohost.toml.");
      } else {
        fill(cardsArea, ...cards.map(({ element }) => element));
      }
    }
    const latestBackup = status.page.latest_backup;
    if (backupDiffers(latestBackup)) {
      fill(backupArea, latestBackup && backupNote(latestBackup));
    }
    for (const [index, session] of status.sessions.entries()) {
      const plugin = plugins.find(({ name }) => name === session.protocol);
      cards[index].update(session, plugin);
    }
  };
}

/** @param {BackupEvent} event */
function backupNote({ name, time, error }) {
  const when = new Date(time).toLocaleString();
  const text = error
    ? make(
        "span",
        "grow problem",
        `The backup “${name}” failed at ${when}: ${error}`,
      )
    : make("span", "grow", `Latest snapshot: “${name}”, ${when}`);
  return make("p", "card row", text, link("timeline", "", "All snapshots"));
}

/** @param {Session} session */
function totalTraffic(session) {
  return session.bytes_in + session.bytes_out;
}

/** @param {Session} initial */
function sessionCard(initial) {
  const element = make("section", {
    class: "card",
    "aria-label": initial.name,
  });
  const liveArea = make("div");
  const trafficLamp = make("span", "row", make("span", "lamp"));
  const contentDiffers = changeDetector();
  let previous = initial;
  /** @type {ReturnType<typeof driveActivity>[]} */
  let activities = [];

  /**
   * @param {Session} session
   * @param {Plugin} [plugin]
   */
  function rebuild(session, plugin) {
    const { name, state, error, hint, suspect, drives } = session;
    activities = drives.map(driveActivity);
    const driveRows = drives.map((drive, index) =>
      driveRow(session, drive, activities[index].element),
    );
    const summary = plugin?.summary ?? session.protocol;
    fill(
      element,
      make("div", "row", make("h2", {}, name), badge(state), trafficLamp),
      make("p", "faint", `${summary} · `, make("code", {}, session.link)),
      problem(error),
      problem(hint),
      suspect &&
        problem(`The copy of ${suspect.path} may be bad: ${suspect.reason}`),
      make("ul", "list drives", ...driveRows),
      liveArea,
      sessionTools(session, plugin),
    );
  }

  /**
   * @param {Session} session
   * @param {Plugin} [plugin]
   */
  function update(session, plugin) {
    const { state, error, hint, suspect, drives, folder } = session;
    const disks = drives.map((disk) => [
      disk.drive,
      disk.path,
      disk.read_only,
      disk.error,
    ]);
    if (
      contentDiffers([
        state,
        error,
        hint,
        suspect,
        session.link,
        folder,
        disks,
        plugin,
      ])
    ) {
      rebuild(session, plugin);
    }
    const hasTraffic = totalTraffic(session) > totalTraffic(previous);
    trafficLamp.classList.toggle("reading", hasTraffic);
    for (const [index, drive] of drives.entries()) {
      activities[index].update(drive, session.details.head);
    }
    previous = session;
    showLive(liveArea, session);
  }

  return { element, update };
}

/** @param {Transfer} transfer */
function transferText({ path, done, total }) {
  const text = `${path ?? "Transfer"}: ${formatSize(done)}`;
  return total ? `${text} of ${formatSize(total)}` : text;
}

/** @param {Transfer} transfer */
function transferBar({ done, total }) {
  if (!total) {
    return make("progress");
  }
  return make("progress", { max: String(total), value: String(done) });
}

/**
 * Shows what the plugin reports, and the transfer under way.
 * @param {HTMLElement} area
 * @param {Session} session
 */
function showLive(area, { transfer, details }) {
  const facts = [];
  for (const [key, value] of Object.entries(details)) {
    // The head's position is drawn beside its drive.
    if (key !== "head") {
      facts.push(`${key}: ${formatValue(value)}`);
    }
  }
  const progress = transfer ? transferText(transfer) : "";
  if (area.textContent === facts.join("") + progress) {
    return;
  }
  fill(
    area,
    ...facts.map((fact) => make("p", "faint", fact)),
    transfer && make("label", "name", progress, transferBar(transfer)),
  );
}

/**
 * Shows where a drive's head is, and whether it is reading or writing.
 * @param {Drive} initial
 */
function driveActivity(initial) {
  const head = make("span", "head");
  const caption = make("span", "faint");
  const element = make(
    "div",
    "row activity",
    make("span", "tracks", head),
    caption,
  );
  let previous = initial;

  /**
   * @param {Drive} drive
   * @param {{drive?: number, track?: number}} [reportedHead] from a plugin that knows about tracks
   */
  function update(drive, reportedHead) {
    element.classList.toggle("reading", drive.reads > previous.reads);
    element.classList.toggle("writing", drive.writes > previous.writes);
    const percent = (100 * drive.offset) / (drive.size || 1);
    head.style.left = `${Math.min(100, percent)}%`;
    let text;
    if (drive.reads + drive.writes === 0) {
      text = "unused";
    } else if (reportedHead?.drive === drive.drive) {
      text = `track ${reportedHead.track}`;
    } else {
      text = `at ${formatSize(drive.offset)}`;
    }
    if (caption.textContent !== text) {
      caption.textContent = text;
    }
    previous = drive;
  }

  return { element, update };
}

/**
 * @param {Session} session
 * @param {Drive} disk
 * @param {HTMLElement} activity
 */
function driveRow(session, disk, activity) {
  const slot = { session: session.name, drive: disk.drive };

  function changeDisk() {
    const title = `A disk for drive ${disk.drive}`;
    return pickFile(title, session.folder, [], ({ file }, signal) =>
      post("mount", { ...slot, file }, signal),
    );
  }

  async function toggleProtection() {
    /** @type {Drive[]} */
    const drives = await post("mount", {
      ...slot,
      file: disk.path,
      read_only: !disk.read_only,
    });
    const remounted = drives.find(({ drive }) => drive === disk.drive);
    if (disk.read_only && remounted?.read_only) {
      toast(`${disk.file} itself may not be written.`, true);
    }
  }

  return make(
    "li",
    "row",
    make(
      "span",
      "grow",
      make("span", "number", `${disk.drive}: `),
      link("image", disk.path, disk.file),
      problem(disk.error),
    ),
    activity,
    button("Change", changeDisk, {
      "aria-label": `Change drive ${disk.drive}`,
    }),
    button("Protect", toggleProtection, {
      "aria-label": `Protect drive ${disk.drive}`,
      "aria-pressed": String(disk.read_only),
    }),
    button("Eject", () => post("eject", slot), {
      "aria-label": `Eject drive ${disk.drive}`,
    }),
  );
}

/**
 * The numbers of the drives that hold no disk.
 * @param {Session} session
 * @param {Plugin} [plugin]
 */
function emptyDrives(session, plugin) {
  if (!plugin?.drives) {
    return [];
  }
  const [first, last] = plugin.drives;
  const empty = [];
  for (let number = first; number <= last; number++) {
    if (!session.drives.some(({ drive }) => drive === number)) {
      empty.push(number);
    }
  }
  return empty;
}

/**
 * @param {Session} session
 * @param {number[]} driveNumbers
 */
function askToMount(session, driveNumbers) {
  const controls = [
    field({
      name: "drive",
      help: "Drive",
      type: "choice",
      choices: driveNumbers.map(String),
    }),
    field({
      name: "access",
      help: "The machine may",
      type: "choice",
      choices: ["read and write", "only read"],
    }),
  ];
  const title = `A disk for ${session.name}`;
  return pickFile(title, session.folder, controls, (values, signal) => {
    const request = {
      session: session.name,
      drive: Number(values.drive),
      file: values.file,
      read_only: values.access === "only read",
    };
    return post("mount", request, signal);
  });
}

/**
 * @param {Session} session
 * @param {Plugin} [plugin]
 */
function sessionTools(session, plugin) {
  const row = make("div", "row");
  const empty = emptyDrives(session, plugin);
  if (empty.length > 0) {
    row.append(button("Mount a disk", () => askToMount(session, empty)));
  }
  row.append(link("files", session.folder, `${session.folder}/`));

  const tools = make("div", {}, row);
  const methods = plugin?.methods ?? [];
  if (methods.length > 0) {
    const buttons = methods.map((method) =>
      button(method.name, () => askToCall(session, method), {
        title: method.help,
      }),
    );
    tools.append(
      make(
        "details",
        {},
        make("summary", {}, "Methods"),
        make("div", "row", ...buttons),
      ),
    );
  }
  return tools;
}

/**
 * Asks for a method's arguments, calls it, and shows its result.
 * @param {Session} session
 * @param {Method} method
 */
async function askToCall(session, method) {
  let result = /** @type {any} */ (null);
  const title = `${session.name}: ${method.name}`;
  const content = [make("p", {}, method.help), ...method.arguments.map(field)];
  const hasRun = await ask(title, content, "Run", async (values, signal) => {
    const request = {
      session: session.name,
      method: method.name,
      arguments: method.arguments.map(({ name }) => values[name] || null),
    };
    result = await post("call", request, signal);
  });
  if (!hasRun) {
    return;
  }
  const lines = Array.isArray(result) ? result : [result ?? ""];
  const text = lines.map(formatValue).join("\n");
  await ask(`${method.name} is done`, [make("pre", {}, text)], null);
}
