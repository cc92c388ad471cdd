// Helpers that build elements. Text is only ever added as a text node, so it cannot become markup.

/**
 * Children that are falsy are left out, so `condition && make(...)` is an optional child.
 * @typedef {Node | string | null | undefined | false} Child
 */

const TOAST_MS = 6000;
const ROWS_PER_PAGE = 200;
const SIZE_UNITS = ["B", "KiB", "MiB", "GiB"];

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {string | Record<string, string>} attributes a string is the class
 * @param {...Child} children
 */
export function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  if (typeof attributes === "string") {
    element.setAttribute("class", attributes);
  } else {
    for (const [name, value] of Object.entries(attributes)) {
      element.setAttribute(name, value);
    }
  }
  appendChildren(element, children);
  return element;
}

/**
 * @param {Element} parent
 * @param {Child[]} children
 */
function appendChildren(parent, children) {
  for (const child of children) {
    if (child) {
      parent.append(child);
    }
  }
}

/**
 * Replaces the children. If a control among them had the focus, the new control with the same key gets it.
 * @param {Element} parent
 * @param {...Child} children
 */
export function fill(parent, ...children) {
  const focused = parent.contains(document.activeElement)
    ? document.activeElement
    : null;
  parent.replaceChildren();
  appendChildren(parent, children);
  if (!focused) {
    return;
  }
  const controls = [...parent.querySelectorAll("a, button, select")];
  const successor = controls.find(
    (control) => focusKey(control) === focusKey(focused),
  );
  if (successor instanceof HTMLElement) {
    successor.focus({ preventScroll: true });
  }
}

/**
 * What identifies a control from one drawing to the next.
 * @param {Element} control
 */
function focusKey(control) {
  return (
    control.getAttribute("data-key") ?? control.ariaLabel ?? control.textContent
  );
}

/**
 * Returns a function that says whether its argument differs from that of its previous call.
 * @returns {(value: unknown) => boolean}
 */
export function changeDetector() {
  let previous = "";
  return (value) => {
    const current = JSON.stringify(value);
    const hasChanged = current !== previous;
    previous = current;
    return hasChanged;
  };
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * Shows a message for a few seconds, or an error until it is dismissed.
 * @param {string} text
 * @param {boolean} isError
 */
export function toast(text, isError = false) {
  const note = make("div", "card row", make("span", "grow", text));
  if (isError) {
    note.classList.add("problem");
    note.append(button("Dismiss", () => note.remove()));
  } else {
    setTimeout(() => note.remove(), TOAST_MS);
  }
  document.getElementById("toasts")?.append(note);
}

/**
 * A button that looks busy while its action runs, and shows the error if that fails.
 * @param {string} text
 * @param {() => unknown} action
 * @param {Record<string, string>} [attributes]
 */
export function button(text, action, attributes = {}) {
  const element = make("button", { type: "button", ...attributes }, text);
  element.onclick = async () => {
    if (element.ariaBusy === "true") {
      return;
    }
    element.ariaBusy = "true";
    try {
      await action();
    } catch (error) {
      toast(messageOf(error), true);
    }
    element.ariaBusy = "false";
  };
  return element;
}

/**
 * The fragment of the page's URL that shows `path` in a section.
 * @param {string} section
 * @param {string} path
 */
export function hashOf(section, path = "") {
  return `#${section}/${encodeURIComponent(path)}`;
}

/**
 * @param {string} section
 * @param {string} path
 * @param {string} text
 */
export function link(section, path, text) {
  return make("a", { href: hashOf(section, path), class: "name" }, text);
}

/** @param {string} state */
export function badge(state) {
  return make("span", `state ${state}`, state);
}

/**
 * An error message, or null if there is no text.
 * @param {?string} text
 */
export function problem(text) {
  return text ? make("p", "problem", text) : null;
}

/** @param {number} bytes */
export function formatSize(bytes) {
  const wholePowers = Math.floor(Math.log2(bytes || 1) / 10);
  const power = Math.min(SIZE_UNITS.length - 1, wholePowers);
  const decimals = power === 0 ? 0 : 1;
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(decimals)} ${SIZE_UNITS[power]}`;
}

/**
 * Such as "1 file" or "2 files".
 * @param {number} number
 * @param {string} noun
 */
export function formatCount(number, noun) {
  return number === 1 ? `1 ${noun}` : `${number} ${noun}s`;
}

/**
 * Any JSON value as one line of text.
 * @param {any} value
 * @returns {string}
 */
export function formatValue(value) {
  if (Array.isArray(value)) {
    return value.map(formatValue).join(" · ");
  }
  if (value && typeof value === "object") {
    const pairs = Object.entries(value).map(
      ([key, inner]) => `${key} ${formatValue(inner)}`,
    );
    return pairs.join(" · ");
  }
  return String(value);
}

/**
 * A list that shows one page more on each request, since a folder can have 200,000 entries.
 * @template T
 * @param {T[]} items
 * @param {(item: T) => Node} makeRow
 * @param {string} textIfEmpty
 */
export function list(items, makeRow, textIfEmpty) {
  const element = make("ul", "list");
  if (items.length === 0) {
    element.append(make("li", "faint", textIfEmpty));
  }

  /** @param {number} start */
  function appendPage(start) {
    const end = start + ROWS_PER_PAGE;
    element.append(...items.slice(start, end).map(makeRow));
    if (end < items.length) {
      const lastRow = make("li");
      const showMore = button(`Show more of ${items.length}`, () => {
        lastRow.remove();
        appendPage(end);
      });
      lastRow.append(showMore);
      element.append(lastRow);
    }
  }

  appendPage(0);
  return element;
}
