import { expect, test } from "vitest";
import { streams, task } from "../../../sdk/index.ts";
import { retriedAnswer } from "../../streams/support.ts";
import { eventually, runStatus, useBrowser, visit } from "./support.ts";

useBrowser();

test(
  "a stream is live, survives a reload and a hidden tab, and reads as text or chunks",
  visit(async ({ page, open, panel, click, serve }) => {
    const release = Promise.withResolvers<void>();
    const holder = task({ id: "holder", run: () => release.promise });
    await serve(holder);
    const { id } = await holder.trigger();
    const append = (key: string, chunk: unknown) => streams.append(key, chunk, { target: id });
    const text = () => page.getByRole("group", { name: "Stream text" }).textContent();
    const setHidden = (value: boolean) =>
      page.evaluate((value) => {
        Object.defineProperty(document, "hidden", { value, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
      }, value);

    await open(`/runs/${id}`);
    await append("words", "one ");
    await eventually(text).toBe("one ");
    await page.reload();
    await append("words", { type: "text-delta", delta: "two " });
    await eventually(text).toBe("one two ");

    await Promise.all([
      page.waitForEvent("requestfailed", (request) => request.url().endsWith("/words")),
      setHidden(true),
    ]);
    await append("words", "three");
    await setHidden(false);
    await eventually(text).toBe("one two three");

    await append("objects", { step: 1 });
    release.resolve();
    await runStatus(page).toBe("Completed");
    await panel("Streams").getByText("Ended").waitFor();
    await click("Chunks");
    await page.reload();
    await eventually(() => panel("Streams").locator(".record-number").allTextContents()).toEqual([
      "0",
      "1",
      "2",
    ]);
    await page.getByRole("combobox", { name: "Stream" }).selectOption("objects");
    await panel("Streams").getByRole("button", { name: '{"step":1}' }).click();
    expect(await panel("Streams").locator("pre").textContent()).toBe('{\n  "step": 1\n}');
  }),
);

test(
  "100,000 chunks all arrive, in a small document that keeps drawing meanwhile",
  visit(async ({ page, open, panel, click, serve }) => {
    const words = Array.from({ length: 100_000 }, (_, index) => `word${index} `);
    const flood = task({
      id: "flood",
      run: () =>
        streams
          .pipe("words", ReadableStream.from(words))
          .waitUntilComplete()
          .then(() => {}),
    });
    await serve(flood);
    const { id } = await flood.trigger();
    await page.addInitScript(() => {
      window.countsDrawn = new Set();
      const note = () => {
        window.countsDrawn.add(document.querySelector(".panel-foot span")?.textContent);
        requestAnimationFrame(note);
      };
      note();
    });
    const elements = () => page.locator("*").count();
    const numbers = () => panel("Stream").locator(".record-number").allTextContents();

    await open(`/runs/${id}`);
    await runStatus(page).toBe("Completed");
    // Reading from history is the harder case: it all comes at once.
    await page.reload();
    await panel("Stream").getByText("100,000 chunks").waitFor();
    // Before the first chunk, at the end, and at least once in between.
    expect(await page.evaluate(() => window.countsDrawn.size)).toBeGreaterThan(2);
    expect((await page.locator(".stream-text").textContent()) === words.join("")).toBe(true);
    expect(await elements()).toBeLessThan(1000);

    await click("Chunks");
    await eventually(numbers).toContain("99999");
    expect(await elements()).toBeLessThan(1000);
    await page
      .getByRole("group", { name: "Stream chunks" })
      .evaluate((list) => list.scrollTo(0, list.scrollHeight / 2));
    await eventually(numbers).toContain("50000");
    await click("Latest");
    await eventually(numbers).toContain("99999");
  }),
);

test(
  "a retried answer replaces the one before it",
  visit(async ({ page, open, panel, serve }) => {
    const released = Promise.withResolvers<void>();
    const job = retriedAnswer(released.promise);
    await serve(job);
    const text = () => page.getByRole("group", { name: "Stream text" }).textContent();
    await open(`/runs/${(await job.trigger()).id}`);
    await eventually(text).toBe("onetwo");
    released.resolve();
    await eventually(text).toBe("onetwothree");
    await panel("Stream").getByText("3 chunks").waitFor();
  }),
);
