// The daemon's log, as it grows.

import { get } from "./api.js";
import { make } from "./dom.js";

/** @import { View } from "./api.js" */

/** @typedef {{number: number, time: string, level: string, text: string}} LogLine */

const MAX_LINES = 2000;
/** The view follows new lines if it is scrolled this close to its end. */
const FOLLOW_MARGIN_PX = 8;
const BEFORE_FIRST_LINE = { number: 0, time: "" };

/**
 * @param {HTMLElement} view
 * @param {LogLine[]} lines
 */
function appendLines(view, lines) {
  const wasAtEnd =
    view.scrollTop + view.clientHeight >= view.scrollHeight - FOLLOW_MARGIN_PX;
  for (const { time, level, text } of lines) {
    view.append(make("div", level, make("span", "number", `${time} `), text));
  }
  while (view.childElementCount > MAX_LINES) {
    view.firstElementChild?.remove();
  }
  if (wasAtEnd) {
    view.scrollTop = view.scrollHeight;
  }
}

/** @type {View} */
export function log(root) {
  const view = make("div", {
    class: "card log",
    role: "log",
    tabindex: "0",
    "aria-label": "Log",
  });
  let last = BEFORE_FIRST_LINE;
  root.append(view);
  return async () => {
    // Asking for the last line again shows whether the daemon has restarted, which resets the line numbers.
    const after = Math.max(0, last.number - 1);
    /** @type {LogLine[]} */
    const lines = await get("log", { after: String(after) });
    const first = lines.at(0);
    if (first?.number === last.number && first.time === last.time) {
      lines.shift();
    } else if (!first || first.number <= last.number) {
      last = BEFORE_FIRST_LINE;
      return;
    }
    appendLines(view, lines);
    last = lines.at(-1) ?? last;
  };
}
