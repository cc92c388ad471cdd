// Scripts and plugins. The page shows them, but cannot change them.

import { badge, changeDetector, fill, list, make, problem } from "./dom.js";

/** @import { Method, Plugin, Script, View } from "./api.js" */

/** @param {Method} method */
function methodRow(method) {
  const usage = [method.name];
  for (const { name, required } of method.arguments) {
    const placeholder = name.toUpperCase();
    usage.push(required ? placeholder : `[${placeholder}]`);
  }
  return make(
    "li",
    "row",
    make("code", "grow", usage.join(" ")),
    make("span", "faint", method.help),
  );
}

/** @param {Plugin} plugin */
function pluginRow({ name, version, summary, methods }) {
  const title = make(
    "summary",
    {},
    make("strong", {}, name),
    ` ${version} `,
    make("span", "faint", summary),
  );
  const methodList = list(methods, methodRow, "It has no methods.");
  return make("li", {}, make("details", {}, title, methodList));
}

/** @param {Script} script */
function scriptRow({ name, state, error }) {
  const title = make("div", "row", make("span", "name", name), badge(state));
  return make("li", {}, title, problem(error));
}

/** @type {View} */
export function scripts(root) {
  const scriptsCard = make("div", "card");
  const pluginsCard = make("div", "card");
  const scriptsDiffer = changeDetector();
  const pluginsDiffer = changeDetector();
  root.append(scriptsCard, pluginsCard);
  return ({ status, plugins }) => {
    if (scriptsDiffer(status.scripts)) {
      const textIfEmpty = "There are no scripts, so nothing takes snapshots.";
      fill(scriptsCard, list(status.scripts, scriptRow, textIfEmpty));
    }
    if (pluginsDiffer([plugins, status.refused_plugins])) {
      const refusals = status.refused_plugins.map(({ path, error }) =>
        problem(`${path}: ${error}`),
      );
      const pluginList = list(plugins, pluginRow, "There are no plugins.");
      fill(pluginsCard, make("h2", {}, "Plugins"), ...refusals, pluginList);
    }
  };
}
