// The daemon's log, as it grows.

import { get } from "./api.js";
import { make } from "./dom.js";

const MAX_LINES = 2000;

/** @type {import("./api.js").View} */
export function log(root) {
  const lines = make("div", { class: "card log", role: "log", tabindex: "0", "aria-label": "Log" });
  let last = { number: 0, time: "" };
  root.append(lines);
  return async () => {
    // Asking for the last line again shows whether the daemon has restarted, and counts anew.
    /** @type {{number: number, time: string, level: string, text: string}[]} */
    const fresh = await get("log", { after: String(Math.max(0, last.number - 1)) });
    if (fresh[0]?.number === last.number && fresh[0].time === last.time) fresh.shift();
    else if ((fresh[0]?.number ?? 0) <= last.number) return void (last = { number: 0, time: "" });
    const isAtEnd = lines.scrollTop + lines.clientHeight >= lines.scrollHeight - 8;
    lines.append(...fresh.map(({ time, level, text }) => make("div", level, make("span", "number", `${time} `), text)));
    while (lines.childElementCount > MAX_LINES) lines.firstElementChild?.remove();
    if (isAtEnd) lines.scrollTop = lines.scrollHeight;
    last = fresh.at(-1) ?? last;
  };
}
