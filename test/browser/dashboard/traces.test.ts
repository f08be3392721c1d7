import { generateText } from "ai";
import { MockLanguageModelV4 } from "ai/test";
import { expect, test } from "vitest";
import { logger, step, task, wait } from "../../../sdk/index.ts";
import { eventually, runStatus, useBrowser, visit } from "./support.ts";

useBrowser();

const model = new MockLanguageModelV4({
  modelId: "small-1",
  doGenerate: {
    content: [{ type: "text", text: "Hello" }],
    finishReason: { unified: "stop" },
    usage: { inputTokens: { total: 1200 }, outputTokens: { total: 34 } },
    providerMetadata: { gateway: { cost: "0.0042" } },
    warnings: [],
  } as any,
});

test(
  "the waterfall is live, takes thousands of rows, and tokens reach the overview",
  visit(async ({ page, open, panel, serve }) => {
    const gate = Promise.withResolvers<void>();
    const child = task({ id: "thumbnail", run: () => wait.for({ seconds: 0.1 }) });
    const report = task({
      id: "report",
      run: async () => {
        await logger.trace("load", async (span) => {
          span.setAttribute("table", "<b>orders</b>");
          logger.warn("slow query");
          await gate.promise;
        });
        await step("summarize", async () => (await generateText({ model, prompt: "Hi" })).text);
        await child.triggerAndWait();
        await logger.trace("rows", async () => {
          for (let row = 0; row < 5000; row++) await logger.trace(`row ${row}`, () => {});
        });
      },
    });
    await serve(report, child);
    await open(`/runs/${(await report.trigger()).id}`);
    const timeline = panel("Timeline");
    const row = (text: string) => timeline.getByRole("listitem").filter({ hasText: text });
    await eventually(() => row("load").getAttribute("data-tone")).toBe("active");
    await eventually(() => row("slow query").getAttribute("aria-level")).toBe("4");
    gate.resolve();
    await runStatus(page).toBe("Completed");
    await row("row 0").waitFor();
    expect(await row("chat small-1").textContent()).toContain("1,234 tokens");
    expect(await timeline.getByRole("listitem").count()).toBeLessThan(50);
    await row("load").locator(".waterfall-line").click();
    await eventually(() => timeline.textContent()).toContain("<b>orders</b>");
    expect(await panel("Model usage").textContent()).toMatch(/small-1.*1,200.*34.*\$0\.0042/);
    await timeline.locator(".waterfall").evaluate((element) => element.scrollTo(0, element.scrollHeight));
    await row("row 4999").waitFor();
    await timeline.getByLabel("Find a span").fill("row 2500");
    await eventually(() => timeline.getByRole("listitem").count()).toBe(4);
    await open("");
    await eventually(() => panel("Model usage").textContent()).toMatch(/1,234 tokens.*report.*small-1/);
  }),
);
