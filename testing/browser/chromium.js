// What the browser tests share. Run one as `node SCRIPT ADDRESS SCREENSHOTS`, with Chromium on the path.

import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { chromium } from "playwright-core";

/** @import { Page } from "playwright-core" */

const [address, screenshots] = process.argv.slice(2);
const DESKTOP = { width: 1040, height: 620 };
const PHONE = { width: 360, height: 720 };
const SCREENS = [
  { viewport: PHONE, colorScheme: "dark" },
  { viewport: DESKTOP, colorScheme: "light" },
];

function findChromium() {
  const folders = process.env.PATH.split(":");
  return folders.map((folder) => `${folder}/chromium`).find(existsSync);
}

/**
 * Returns a list that grows whenever the page throws, shows an alert, breaks its security policy or
 * requests anything from another site.
 * @param {Page} page
 */
function collectFaults(page) {
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(`an alert: ${dialog.message()}`));
  page.on("console", (message) => {
    if (/Content Security|Trusted/.test(message.text())) {
      faults.push(message.text());
    }
  });
  page.on("request", (request) => {
    if (!request.url().startsWith(address)) {
      faults.push(request.url());
    }
  });
  return faults;
}

/**
 * Opens the page and runs `steps`. It also fails on any fault that `collectFaults` finds.
 * @param {(page: Page) => Promise<void>} steps
 */
export async function visit(steps) {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: ["--disable-quic"],
  });
  const page = await browser.newPage({ viewport: DESKTOP, locale: "en-GB" });
  const faults = collectFaults(page);
  try {
    await page.goto(address);
    await steps(page);
    assert.deepEqual(faults, []);
  } catch (error) {
    await page.screenshot({ path: `${screenshots}/failure.png` });
    throw error;
  } finally {
    await browser.close();
  }
}

/**
 * Takes a screenshot on each of `SCREENS`, and fails if the page or a dialog is too wide for it.
 * @param {Page} page
 * @param {string} name
 */
export async function takeScreenshots(page, name) {
  for (const { viewport, colorScheme } of SCREENS) {
    await page.setViewportSize(viewport);
    await page.emulateMedia({ colorScheme });
    const pageWidth = await page.evaluate(
      () => document.documentElement.scrollWidth,
    );
    assert.equal(pageWidth, viewport.width, name);
    const dialogOverflows = await page.evaluate(() => {
      const dialogs = [...document.querySelectorAll("dialog")];
      return dialogs.some((dialog) => dialog.scrollWidth > dialog.clientWidth);
    });
    assert.equal(dialogOverflows, false, name);
    await page.screenshot({
      path: `${screenshots}/${name}-${colorScheme}.png`,
    });
  }
}

/**
 * Clicks a file's download link, and returns what arrives.
 * @param {Page} page
 * @param {string} name
 * @param {BufferEncoding} encoding
 */
export async function downloadText(page, name, encoding) {
  const started = page.waitForEvent("download");
  await page.getByLabel(`Download ${name}`).click();
  const download = await started;
  return readFileSync(await download.path(), encoding);
}
