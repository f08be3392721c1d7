import { test } from "vitest";
import { uploadVersion } from "../../../runner/core/versions.ts";
import { eventually, useBrowser, visit } from "./support.ts";

useBrowser();

test(
  "a version is promoted and rolled back",
  visit(async ({ page, open, click, apiUrl, secretKey }) => {
    await open("/versions");
    await page.getByText("Nothing is deployed").waitFor();
    for (const [contentHash, promote] of [
      ["one", true],
      ["two", false],
    ] as const) {
      const manifest = { contentHash, tasks: [{ id: "task" }] };
      const archive = new TextEncoder().encode(contentHash);
      await uploadVersion(
        { baseURL: apiUrl, accessToken: secretKey },
        { archive, manifest, promote, project: "shop" },
      );
    }
    const statuses = () => eventually(() => page.locator("tbody .status").allTextContents());
    await statuses().toEqual(["Stored", "Current"]);
    await click("Promote");
    await click("Promote version");
    await statuses().toEqual(["Current", "Stored"]);
    await click("Roll back");
    await click("Roll back version");
    await statuses().toEqual(["Stored", "Current"]);
  }),
);
