import { expect, onTestFinished, test } from "vitest";
import { packagePath } from "../../../cli/package.ts";
import {
  budget,
  concurrencyLimit,
  queues,
  runs,
  schedules,
  sessions,
  task,
  wait,
} from "../../../sdk/index.ts";
import { startRunner } from "../../support/runner.ts";
import { eventually, runStatus, useBrowser, visit } from "./support.ts";

useBrowser();

const echo = task({ id: "echo", queue: { concurrencyLimit: 3 }, run: async (payload) => payload });

test(
  "one click shows a live token stream, and one a large batch being overtaken",
  visit(async (scene) => {
    const { page, open, panel, click } = scene;
    const runner = await startRunner({ environment: scene, dir: packagePath("examples/tasks") });
    onTestFinished(() => runner.stop());
    await open("");
    await click("Start stream");
    await eventually(() => panel("Stream").textContent()).toMatch(/You are reading a stream.*Live/s);

    await page.goBack();
    await click("Start batches");
    const progress = () =>
      page
        .getByRole("progressbar")
        .evaluateAll((bars) => bars.map((bar) => [Number(bar.ariaValueNow), Number(bar.ariaValueMax)]));
    await eventually(async () => (await progress())[0]).toEqual([100, 100]);
    const [finished, total] = (await progress())[1];
    expect(total).toBe(1000);
    expect(finished).toBeGreaterThan(0);
    expect(finished).toBeLessThan(1000);
  }),
);

test(
  "the test form starts a run with its payload and options, and explains a refusal",
  visit(async ({ page, open, click, serve }) => {
    await serve(echo);
    await open("/tasks");
    await page.getByRole("link", { name: "Test echo" }).click();
    await page.getByLabel("Payload").fill('{"name": "world"}');
    await page.getByLabel("Tags").fill("a, b");
    await page.getByLabel("Delay").fill("soon");
    await click("Run test");
    await eventually(() => page.getByRole("alert").textContent()).toContain("delay");
    await page.getByLabel("Delay").fill("");
    await page.getByRole("button", { name: "Run test" }).dblclick();
    await runStatus(page).toBe("Completed");
    const { data } = await runs.list();
    expect(data).toMatchObject([{ isTest: true, tags: ["a", "b"] }]);
    expect((await runs.retrieve(data[0].id)).output).toEqual({ name: "world" });
  }),
);

test(
  "a queue can be paused, resumed and limited, and its runner is listed",
  visit(async ({ page, open, click, serve }) => {
    const runner = await serve(echo);
    const cells = () => page.locator("tbody td").allTextContents();
    const limit = async () => (await queues.retrieve({ type: "task", name: "echo" })).concurrencyLimit;
    await open("/queues");
    await click("Pause task/echo");
    await eventually(cells).toContain("Paused");
    const [{ id }] = await Promise.all([echo.trigger(1), echo.trigger(2)]);
    await eventually(cells).toEqual(["task/echo", "Paused", "", "2", "0", "3", "Resume"]);
    await click("Resume task/echo");
    expect((await runs.poll(id)).status).toBe("COMPLETED");

    for (const [typed, shown, inForce] of [
      ["7", "override7", 7],
      ["", "3", 3],
    ]) {
      await click("Set the limit of task/echo");
      await page.getByRole("spinbutton").fill(typed);
      await click("Save");
      await eventually(cells).toContain(shown);
      expect(await limit()).toBe(inForce);
    }

    await page.getByRole("link", { name: "Runners" }).click();
    await eventually(cells).toEqual(expect.arrayContaining(["test", "Connected"]));
    await runner.stop();
    await page.getByText("No runner is connected").waitFor();
  }),
);

test(
  "a batch shows its progress and item errors, links to its runs, and resends",
  visit(async ({ page, open, panel, click, serve, fetch }) => {
    await serve(echo);
    const { id } = await (await fetch("/api/v3/batches", { json: { runCount: 14 } })).json();
    const items = Array.from({ length: 14 }, (_, index) => ({
      index,
      task: "echo",
      payload: "1",
      options: index < 2 ? {} : { lockToVersion: "unknown" },
    }));
    const headers = { "content-type": "application/x-ndjson" };
    await open("/batches");
    await page.getByText("Uploading").click();
    await fetch(`/api/v3/batches/${id}/items`, {
      method: "POST",
      headers,
      body: items.map((item) => JSON.stringify(item)).join("\n"),
    });

    await runStatus(page).toBe("With failures");
    expect(await page.locator(".stat-value").allTextContents()).toEqual(["14", "14", "14", "12"]);
    const indexes = () => panel("Item errors").locator("td:first-child").allTextContents();
    await eventually(indexes).toHaveLength(10);
    await click("Next page");
    await eventually(indexes).toEqual(["12", "13"]);

    await panel("Failed runs").getByRole("link", { name: "echo" }).first().click();
    await runStatus(page).toBe("System failure");
    await page.goBack();
    await click("Send again");
    await click("Send items");
    await page.getByRole("heading", { name: "Batch of 12 items" }).waitFor();
  }),
);

test(
  "the overview counts and charts what has run",
  visit(async ({ page, open, serve }) => {
    const picky = task({ id: "picky", run: async (ok) => ok || Promise.reject(new Error("no")) });
    await serve(picky);
    await picky.batchTrigger([true, true, true, false].map((payload) => ({ payload })));
    await open("?period=1h");
    await eventually(() => page.locator(".stat-value").allTextContents()).toEqual(["4", "75%", "0", "0"]);
    const failures = page.getByRole("slider", { name: "Failures, peak 1" });
    expect(await failures.locator(".chart-bar").count()).toBe(1);
    await failures.locator(".chart-bar").hover();
    expect(await failures.locator(".chart-tip").textContent()).toMatch(/Failed1$/);
  }),
);

test(
  "a token can be completed from the list, and a schedule paused",
  visit(async ({ page, open, click, serve }) => {
    const token = await wait.createToken();
    await open("/tokens");
    await click("Complete");
    await page.getByLabel("Output").fill("[1]");
    await page.keyboard.press("Control+Enter");
    await eventually(() => page.locator("tbody .status").textContent()).toBe("Completed");
    expect((await wait.retrieveToken(token.id)).output).toEqual([1]);

    await serve(schedules.task({ id: "nightly", run: async () => {} }));
    const { id } = await schedules.create({ task: "nightly", cron: "0 0 1 1 *", deduplicationKey: "one" });
    await open("/schedules");
    await click("Pause the schedule of nightly");
    await eventually(() => page.locator("tbody .status").textContent()).toBe("Paused");
    expect((await schedules.retrieve(id)).active).toBe(false);
  }),
);

test(
  "a session shows its transcript and both streams, and can be closed",
  visit(async (scene) => {
    const { page, open, panel, click } = scene;
    const runner = await startRunner({ environment: scene, dir: packagePath("examples/tasks") });
    onTestFinished(() => runner.stop());
    const chatId = "chat/<b>1</b>";
    const message = { id: "first", role: "user", parts: [{ type: "text", text: "<b>count to 5</b>" }] };
    const triggerConfig = { basePayload: { chatId, trigger: "submit-message", message } };
    await sessions.start({
      type: "chat.agent",
      externalId: chatId,
      taskIdentifier: "assistant",
      triggerConfig,
    });

    await open("/sessions?status=ACTIVE");
    await page.getByRole("link", { name: chatId }).click();
    await eventually(() => panel("Transcript").textContent()).toMatch(/user<b>count to 5<\/b>assistant.*5/s);
    const answer = await panel("Transcript").locator(".message-parts p").last().textContent();
    await eventually(() => panel("Streams").textContent()).toContain(answer);
    expect(await page.locator("b").count()).toBe(0);

    await click("Close session");
    await click("Close for good");
    await runStatus(page).toBe("Closed");
    await click("Input");
    await eventually(() => panel("Streams").textContent()).toContain("close");
  }),
);

test(
  "a named limit is listed beside the queues, and can be paused",
  visit(async ({ open, panel, click, serve }) => {
    await serve(
      task({
        id: "limited",
        concurrency: [concurrencyLimit({ name: "gateway", total: 4 })],
        run: async () => {},
      }),
    );
    await open("/queues");
    await click("Pause gateway");
    await eventually(() => panel("Named limits").locator("td").allTextContents()).toEqual([
      "gateway",
      "Paused",
      "",
      "0",
      "0",
      "None",
      "4",
      "Resume",
    ]);
  }),
);

test(
  "a held run names its limit, whose use is shown and can be overridden",
  visit(async ({ page, open, panel, click, serve }) => {
    const dollars = budget({ name: "dollars", total: 2.5, period: "1d", estimate: 0.5 });
    const rateLimit = { total: 1, period: "1h" };
    const paid = task({ id: "paid", rateLimit, budget: dollars, run: async () => dollars.spend(0.25) });
    await serve(paid);
    await runs.poll(await paid.trigger(), { pollIntervalMs: 50 });
    const { id } = await paid.trigger();
    await open(`/runs/${id}`);
    await eventually(() => page.locator("main").textContent()).toMatch(
      /Held by rate limit task\/paid.*again in/,
    );

    await open("/queues");
    const cells = (title) => () => panel(title).locator("td").allTextContents();
    await eventually(cells("Rate limits")).toEqual(["task/paid", "", "1", "1", "None", "1h", "1", ""]);
    await eventually(cells("Budgets")).toEqual(["dollars", "", "0.25", "0", "2.5", "None", "1d", "1", ""]);
    await click("Override task/paid");
    await page.getByLabel("Total").fill("5");
    await click("Save");
    await eventually(cells("Rate limits")).toContain("override5");
    expect((await runs.poll(id, { pollIntervalMs: 50 })).status).toBe("COMPLETED");
  }),
);
