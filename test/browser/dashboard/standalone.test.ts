import { expect, test } from "vitest";
import { streams } from "../../../sdk/index.ts";
import { eventually, useBrowser, visit } from "./support.ts";

useBrowser();

test(
  "standalone streams are listed, filtered and followed live",
  visit(async ({ page, open, panel, click, fetch }) => {
    const text = () => page.getByRole("group", { name: "Stream text" }).textContent();
    await open("/streams");
    await page.getByText("No standalone streams yet").waitFor();
    const feed = streams.open("feeds/<b> 100%");
    await feed.append("one ");
    await fetch("/v1/stream/build", {
      method: "PUT",
      body: "<i>é</i>",
      headers: { "content-type": "text/html" },
    });
    await page.getByRole("link", { name: "build" }).waitFor();
    await page.getByRole("link", { name: "build" }).click();
    await eventually(text).toBe("<i>é</i>");
    await panel("Content").getByText("Live").waitFor();

    await open("/streams?prefix=feeds/");
    await page.getByRole("link", { name: feed.name }).waitFor();
    expect(await page.getByRole("link", { name: "build" }).count()).toBe(0);
    await page.getByRole("link", { name: feed.name }).click();
    await eventually(text).toBe("one ");
    await page.reload();
    await feed.append({ type: "text-delta", delta: "two" });
    await eventually(text).toBe("one two");
    await feed.close();
    await panel("Content").getByText("Ended").waitFor();
    await click("Chunks");
    await eventually(() => page.locator(".record-number").allTextContents()).toEqual(["0", "1"]);

    await open("/streams/absent");
    await panel("Content")
      .getByText(/not found/i)
      .waitFor();
  }),
);
