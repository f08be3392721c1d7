import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { logger, runs, task, tasks } from "../../../sdk/index.ts";
import { eventually, useBrowser, visit } from "./support.ts";

useBrowser();

const charge = task({
  id: "charge",
  retry: { maxAttempts: 1 },
  run: async (n: number) => {
    if (n % 2 === 0) throw new Error(`Card of customer ${crypto.randomUUID()} was declined for $${n}.50`);
    if (n % 3 === 0) throw new RangeError(`Order ord_${n.toString(36)}x7 has ${n} lines`);
    if (n % 5 === 0) throw new Error(`GET https://shop.example/orders/${n} took over ${n * 7}ms`);
  },
});

test(
  "a batch's failures of three kinds make three groups, which lead to their runs",
  visit(
    async ({ page, open, panel, serve }) => {
      await serve(charge);
      const { batchId } = await charge.batchTrigger(
        Array.from({ length: 300 }, (_, payload) => ({ payload })),
      );
      await open(`/batches/${batchId}`);
      const counts = (within) => eventually(() => within.locator("tbody td:nth-child(4)").allTextContents());
      const footer = () => eventually(() => page.locator(".panel-foot").textContent());
      await counts(panel("Failures by error")).toEqual(["150", "50", "20"]);

      await page.getByRole("link", { name: "Errors", exact: true }).click();
      await page.getByRole("heading", { name: "Errors", exact: true }).waitFor();
      await counts(page).toEqual(["150", "50", "20"]);
      await page.getByRole("link", { name: "RangeError Order * has * lines" }).click();
      await eventually(() => panel("Details").textContent()).toMatch(
        /Runs50Taskscharge.*First version.*Last version/,
      );
      await eventually(() => page.locator(".callout").textContent()).toContain("RangeError: Order ord_");
      await page.getByRole("link", { name: "View all" }).click();
      await footer().toContain("25 rows of 50,");
      await page
        .getByRole("link", { name: /RangeError: Order/ })
        .first()
        .click();
      await page.getByRole("link", { name: "Similar failures" }).click();
      await eventually(() => panel("Details").textContent()).toContain("Runs50");

      await open("");
      await page.getByRole("link", { name: "220 failed" }).click();
      await footer().toContain("25 rows of 220,");
      await page.getByLabel("Error text").fill("ORDERS/25 took");
      await page.keyboard.press("Enter");
      await footer().toContain("1 row of 1,");
      await page.getByLabel("From", { exact: true }).fill("2020-01-01T00:00:01");
      await page.getByLabel("To", { exact: true }).fill("2020-01-02T00:00:01");
      await page.getByText("No runs match").waitFor();
      // The browser is in Tokyo.
      expect(new URL(page.url()).searchParams.get("from")).toBe(String(Date.UTC(2019, 11, 31, 15, 0, 1)));
    },
    { context: { timezoneId: "Asia/Tokyo" } },
  ),
);

test(
  "a log is searched, filtered by level and downloaded whole",
  visit(async ({ page, open, panel, serve }) => {
    const chatty = task({
      id: "chatty",
      run: async () => {
        for (let line = 0; line < 1500; line++)
          logger[line % 100 === 0 ? "warn" : "info"](`Line ${line}`, {
            sku: `sku-${line}.`,
            more: "x".repeat(1000),
          });
      },
    });
    await serve(chatty);
    const { id } = await runs.poll((await chatty.trigger()).id);
    await open(`/runs/${id}`);
    const footer = () => eventually(() => panel("Logs").locator(".panel-foot").textContent());
    await footer().toContain("1,500 lines");
    await page.getByLabel("Level").selectOption("warn");
    await footer().toContain("15 matching lines");
    await page.getByLabel("Search the log").fill("SKU-300.");
    await page.keyboard.press("Enter");
    await footer().toMatch(/^1 matching line/);
    const [download] = await Promise.all([
      page.waitForEvent("download"),
      page.getByRole("link", { name: "Download" }).click(),
    ]);
    const lines = (await readFile(await download.path(), "utf8")).trimEnd().split("\n");
    expect(lines.map((line) => JSON.parse(line).message)).toEqual(
      Array.from({ length: 1500 }, (_, n) => `Line ${n}`),
    );
  }),
);

test(
  "runs of a task that no runner has declared are on the Queues page and in the filters",
  visit(async ({ page, open, panel }) => {
    for (const id of ["typo", "typo", "other"]) await tasks.trigger(id, {});
    await open("/queues");
    const rows = panel("Needs a runner").locator("tbody tr");
    await eventually(() => rows.allTextContents()).toEqual(["typotask/typo2", "othertask/other1"]);
    await page.getByRole("link", { name: "typo" }).click();
    await eventually(() => page.locator(".panel-foot").textContent()).toContain("2 rows of 2,");
    const options = page.getByLabel("Task", { exact: true }).locator("option");
    await eventually(() => options.allTextContents()).toEqual(["Any task", "other", "typo"]);
  }),
);
