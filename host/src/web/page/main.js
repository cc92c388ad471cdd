// Shows the section that the URL names, and polls the daemon's status for it.

import { SignedOut, get, post, remove } from "./api.js";
import { ask, field } from "./dialogs.js";
import { changeDetector, fill, hashOf, make, messageOf } from "./dom.js";
import { files, image } from "./files.js";
import { log } from "./log.js";
import { machines } from "./machines.js";
import { scripts } from "./scripts.js";
import { timeline } from "./timeline.js";

/** @import { Plugin, Status, View } from "./api.js" */

const POLL_MS = 250;
const POLLS_PER_PLUGIN_REFRESH = 20;
/** Matches `#section/path`, where the path is percent-encoded. */
const HASH_PATTERN = /^#(\w+)\/((?:[^%]|%[\da-f]{2})*)$/i;
/** @type {Record<string, {title: string, view: View, hasTab: boolean}>} */
const SECTIONS = {
  machines: { title: "Machines", view: machines, hasTab: true },
  files: { title: "Files", view: files, hasTab: true },
  image: { title: "Files", view: image, hasTab: false },
  timeline: { title: "Time line", view: timeline, hasTab: true },
  scripts: { title: "Scripts", view: scripts, hasTab: true },
  log: { title: "Log", view: log, hasTab: true },
};

const bannersDiffer = changeDetector();
/** @type {ReturnType<View>} */
let updateSection = () => undefined;
/** Ends the wait between two polls early. */
let pollNow = () => {};

/** @param {string} selector of an element that index.html has */
function find(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/** @param {string} currentTitle */
function showTabs(currentTitle) {
  const tabs = [];
  for (const [name, { title, hasTab }] of Object.entries(SECTIONS)) {
    if (!hasTab) {
      continue;
    }
    const tab = make("a", { href: hashOf(name) }, title);
    if (title === currentTitle) {
      tab.setAttribute("aria-current", "page");
    }
    tabs.push(tab);
  }
  fill(find("nav"), ...tabs);
}

/** Shows the section that the URL names, and returns its heading. */
function showSection() {
  const match = location.hash.match(HASH_PATTERN);
  const name = match?.[1] ?? "";
  const encodedPath = match?.[2] ?? "";
  const { title, view } = Object.hasOwn(SECTIONS, name)
    ? SECTIONS[name]
    : SECTIONS.machines;
  const heading = make("h1", { tabindex: "-1" }, title);
  const root = make("div");
  showTabs(title);
  find("main").replaceChildren(heading, root);
  document.title = `${title} · retrohost`;
  updateSection = view(root, decodeURIComponent(encodedPath));
  return heading;
}

/**
 * @param {?string} notice
 * @param {?string} error
 */
function showBanners(notice, error) {
  if (bannersDiffer([notice, error])) {
    fill(
      find("#banners"),
      notice && make("p", "banner", notice),
      error && make("p", "banner problem", error),
    );
  }
}

async function signIn() {
  find("main").replaceChildren();
  const password = field({
    name: "password",
    help: "Password",
    type: "secret",
  });
  await ask("Sign in", [password], "Sign in", (values) =>
    post("login", values),
  );
  showSection();
}

/** Waits for as long as the page is hidden, and at least once. */
async function waitForNextPoll() {
  do {
    await new Promise((resolve) => {
      pollNow = () => resolve(null);
      setTimeout(pollNow, POLL_MS);
    });
  } while (document.hidden);
}

async function pollForever() {
  /** @type {Plugin[] | undefined} */
  let plugins;
  for (let round = 0; ; round++) {
    try {
      /** @type {Status} */
      const status = await get("status");
      if (!plugins || round % POLLS_PER_PLUGIN_REFRESH === 0) {
        plugins = /** @type {Plugin[]} */ (await get("plugins"));
      }
      const configError =
        status.config_error &&
        `${status.config_error} (the previous configuration stays in force)`;
      showBanners(status.page.notice, configError);
      find("#sign-out").hidden = !status.page.has_password;
      await updateSection({ status, plugins });
    } catch (error) {
      if (error instanceof SignedOut) {
        await signIn();
      } else {
        showBanners(null, `${messageOf(error)}; trying again.`);
      }
    }
    await waitForNextPoll();
  }
}

addEventListener("hashchange", () => {
  const heading = showSection();
  heading.focus();
  pollNow();
});
find("#sign-out").onclick = () => remove("login");
showSection();
await pollForever();
