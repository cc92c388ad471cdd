// What `retrohost demo` promises to show.

import assert from "node:assert/strict";
import { downloadText, takeScreenshots, visit } from "./chromium.js";

await visit(async (page) => {
  await page.getByText("This Altair is simulated").waitFor();
  await page.getByText("Latest snapshot").waitFor();
  await page.waitForFunction(() =>
    document.querySelector(".activity.writing")?.textContent.includes("track"),
  );
  await takeScreenshots(page, "demo");
  await page.getByRole("link", { name: "notes.dsk" }).click();
  assert.match(
    await downloadText(page, "NOTE01.TXT", "latin1"),
    /^Note 1 from/,
  );
  await takeScreenshots(page, "image");
  await page.getByRole("main").getByRole("link", { name: "Time line" }).click();
  await page.locator(".snapshot").nth(1).waitFor();
  await page
    .getByText(/After \d+ writes/)
    .first()
    .waitFor();
  await takeScreenshots(page, "timeline");
});
