// Every job on the page, against the home that `web/browser.rs` sets up.

import assert from "node:assert/strict";
import { downloadText, takeScreenshots, visit } from "./chromium.js";

/** @import { Locator, Page } from "playwright-core" */

const MARKUP = "<img src=x onerror=alert(1)>";
const MAX_TAB_PRESSES = 20;

/**
 * @param {Page | Locator} within
 * @param {string} name
 */
function pressButton(within, name) {
  return within.getByRole("button", { name, exact: true }).first().click();
}

/**
 * @param {Page} page
 * @param {string} name
 */
function followLink(page, name) {
  return page.getByRole("link", { name, exact: true }).first().click();
}

/**
 * @param {Page} page
 * @param {string} text
 */
function waitForText(page, text) {
  return page.getByText(text).first().waitFor();
}

/**
 * Fills in the open dialog, presses its button, and waits until it has closed.
 * @param {Page} page
 * @param {Record<string, string>} fields values by label
 * @param {string} verb
 */
async function submitDialog(page, fields, verb) {
  const dialog = page.getByRole("dialog");
  for (const [label, value] of Object.entries(fields)) {
    await dialog.getByLabel(label).fill(value);
  }
  await pressButton(dialog, verb);
  await dialog.waitFor({ state: "detached" });
}

/** @param {Page} page */
function focusedLabel(page) {
  return page.evaluate(() => document.activeElement.ariaLabel);
}

/**
 * @param {Page} page
 * @param {string} text
 */
function uploadNotes(page, text) {
  const file = {
    name: "notes.txt",
    mimeType: "text/html",
    buffer: Buffer.from(text),
  };
  return page.locator("[type=file]").setInputFiles(file);
}

/** @param {Page} page */
async function signInByKeyboard(page) {
  await page.getByRole("dialog").waitFor();
  await page.keyboard.type("wrong horse\n");
  await waitForText(page, "that is not the password");
  await page.keyboard.press("Control+A");
  await page.keyboard.type("correct horse\n");
}

/** @param {Page} page */
async function protectDiskByKeyboard(page) {
  const label = "Protect drive 0";
  await page.getByLabel(label).waitFor();
  for (let presses = 0; (await focusedLabel(page)) !== label; presses++) {
    assert(presses < MAX_TAB_PRESSES);
    await page.keyboard.press("Tab");
  }
  await page.keyboard.press("Enter");
  await page.getByRole("button", { pressed: true }).waitFor();
  // The button has been redrawn, and must still have the focus.
  assert.equal(await focusedLabel(page), label);
}

/** @param {Page} page */
async function manageFiles(page) {
  const dialog = page.getByRole("dialog");
  await followLink(page, "altair/");
  await waitForText(page, MARKUP);

  await uploadNotes(page, "first");
  await waitForText(page, "5 B");
  await uploadNotes(page, "second");
  await submitDialog(page, {}, "Replace");
  await waitForText(page, "6 B");
  assert.equal(await downloadText(page, "notes.txt", "utf8"), "second");

  await pressButton(page, "New blank disk");
  await dialog.getByLabel("The kind of disk").selectOption("minidisk");
  await takeScreenshots(page, "blank");
  await submitDialog(page, { "File name": "mini #1.dsk" }, "Make");
  await waitForText(page, "74.9 KiB");
  await takeScreenshots(page, "files");

  await pressButton(page, `Delete ${MARKUP}`);
  await submitDialog(page, {}, "Delete");
  await page
    .getByRole("link", { name: MARKUP, exact: true })
    .waitFor({ state: "detached" });
  await followLink(page, "mini #1.dsk");
  await waitForText(page, "The disk has no files");
}

/** @param {Page} page */
async function operateMachines(page) {
  const dialog = page.getByRole("dialog");
  await followLink(page, "Machines");
  await pressButton(page, "Mount a disk");
  await dialog.getByLabel("Drive").selectOption("3");
  await takeScreenshots(page, "mount");
  await pressButton(dialog, "a.dsk");
  await pressButton(page, "Change drive 3");
  await pressButton(dialog, "mini #1.dsk");
  await page.getByRole("link", { name: "mini #1.dsk" }).waitFor();

  await page.getByText("Methods").click();
  await pressButton(page, "get");
  await dialog.getByLabel("on the Amiga").fill("DH0:Big");
  await dialog.getByLabel("in the root").fill("Big");
  await pressButton(dialog, "Run");
  await page.locator("section progress").waitFor();
  await pressButton(dialog, "Close");
  await pressButton(page, "ls");
  await dialog.getByLabel("on the Amiga").fill("DH0:");
  await pressButton(dialog, "Run");
  await waitForText(page, MARKUP);
  await pressButton(dialog, "Close");
  await takeScreenshots(page, "machines");

  await pressButton(page, "Eject drive 3");
  await page.getByLabel("Eject drive 3").waitFor({ state: "detached" });
}

/** @param {Page} page */
async function restoreAndRewind(page) {
  await followLink(page, "Time line");
  await pressButton(page, "Take a snapshot");
  await submitDialog(page, { "File or folder": "altair" }, "Take it");
  await pressButton(page, "Restore");
  await submitDialog(page, { "Into the folder": "altair/back" }, "Restore");

  await page.getByLabel("Show").selectOption("altair/a.dsk");
  const firstSeen = page
    .getByRole("listitem")
    .filter({ hasText: "As first seen" });
  await pressButton(firstSeen, "Rewind");
  await submitDialog(
    page,
    { "Write that state": "altair/before.dsk" },
    "Rewind",
  );
}

/** @param {Page} page */
async function readScriptsAndLog(page) {
  await followLink(page, "Scripts");
  await waitForText(page, MARKUP);
  await page.locator("summary", { hasText: "amiga" }).click();
  await waitForText(page, "get REMOTE LOCAL");
  await takeScreenshots(page, "scripts");

  await followLink(page, "Log");
  await waitForText(page, `removed altair/${MARKUP}`);
  await takeScreenshots(page, "log");
  assert.equal(await page.locator("main img").count(), 0);
}

/** @param {Page} page */
async function signOut(page) {
  await pressButton(page, "Sign out");
  await page.getByRole("dialog").getByLabel("Password").waitFor();
}

await visit(async (page) => {
  await signInByKeyboard(page);
  await protectDiskByKeyboard(page);
  await manageFiles(page);
  await operateMachines(page);
  await restoreAndRewind(page);
  await readScriptsAndLog(page);
  await signOut(page);
});
