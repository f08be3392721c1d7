import { expect, test } from "vitest";
import { logger, metadata, runs, streams, task, wait } from "../../../sdk/index.ts";
import { eventually, runStatus, useBrowser, visit } from "./support.ts";

useBrowser();

const echo = task({ id: "echo", run: async (payload) => payload });
const answers = streams.input({ id: "answers" });

test(
  "the list is live, pages, and keeps its filters in the address",
  visit(async ({ page, open, click, serve }) => {
    const broken = task({ id: "broken", run: async () => Promise.reject(new Error("no")) });
    await serve(echo, broken);
    const rows = () => page.locator("tbody tr").count();
    await open("/runs");
    await page.getByText("No runs yet").waitFor();
    await broken.trigger(0, { tags: ["odd one"] });
    await eventually(() => page.locator("tbody").textContent()).toContain("Failed");

    await echo.batchTrigger(Array.from({ length: 27 }, (_, payload) => ({ payload })));
    await eventually(() => page.locator("tbody tr", { hasText: "Completed" }).count()).toBe(25);
    await click("Next page");
    await eventually(rows).toBe(3);
    await click("Previous page");
    await eventually(rows).toBe(25);

    await page.getByLabel("Status").selectOption("failed");
    await eventually(rows).toBe(1);
    await page.reload();
    await eventually(rows).toBe(1);
    await page.getByLabel("Task", { exact: true }).selectOption("echo");
    await page.getByText("No runs match").waitFor();
    await page.goBack();
    await page.getByRole("link", { name: "odd one" }).click();
    await eventually(() => page.getByLabel("Tag").inputValue()).toBe("odd one");
    await eventually(rows).toBe(1);
    await click("Clear filters");
    await eventually(rows).toBe(25);
  }),
);

test(
  "rows stay put while the pointer moves over them",
  visit(async ({ page, open }) => {
    await echo.trigger(1);
    await open("/runs");
    await page.locator("tbody tr").waitFor();
    const moving = await page.evaluate(() =>
      setInterval(
        () =>
          document.querySelector("tbody")!.dispatchEvent(new PointerEvent("pointermove", { bubbles: true })),
        20,
      ),
    );
    const { id } = await echo.trigger(2);
    await page.waitForResponse(async (response) => (await response.text()).includes(id));
    await page.waitForResponse(/api\/v1\/runs/);
    expect(await page.locator("tbody tr").count()).toBe(1);
    await page.evaluate((timer) => clearInterval(timer), moving);
    await eventually(() => page.locator("tbody tr").count()).toBe(2);
  }),
);

test(
  "a failed run shows its attempts, error, payload, logs and children",
  visit(async ({ page, open, panel, serve }) => {
    const parent = task({
      id: "parent",
      retry: { maxAttempts: 2, minTimeoutInMs: 1 },
      run: async (_, { ctx }) => {
        logger.warn("About to fail", { attempt: ctx.attempt.number });
        if (ctx.attempt.number === 2) await echo.triggerAndWait("from the parent");
        throw new RangeError(`failure ${ctx.attempt.number}`, { cause: new Error("the root of it") });
      },
    });
    await serve(parent, echo);
    const { id } = await parent.trigger({ at: new Date(0) });
    await open(`/runs/${id}`);
    await runStatus(page).toBe("Failed");
    expect(await page.locator(".callout").textContent()).toMatch(
      /^RangeError: failure 2.*Caused by Error: the root of it/s,
    );
    await eventually(() => panel("Timeline").textContent()).toMatch(
      /Attempt 1.*failure 1.*Attempt 2.*failure 2/,
    );
    expect(JSON.parse(await panel("Payload").locator("pre").innerText())).toEqual({
      at: "1970-01-01T00:00:00.000Z",
    });
    await eventually(() => panel("Logs").textContent()).toMatch(
      /warnAbout to fail {"attempt":1}.*warnAbout to fail {"attempt":2}/,
    );

    await panel("Child runs").getByRole("link", { name: "echo" }).click();
    await eventually(() => panel("Output").textContent()).toContain('"from the parent"');
    await panel("Details").locator(`a[href$="${id}"]`).click();
    await runStatus(page).toBe("Failed");
  }),
);

test(
  "an operator sends input, watches metadata, and completes the token that the run waits on",
  visit(async ({ page, open, panel, click, serve }) => {
    const approval = task({
      id: "approval",
      run: async () => {
        metadata.set("heard", await answers.once().unwrap());
        return wait.forToken(await wait.createToken()).unwrap();
      },
    });
    await serve(approval);
    const { id } = await approval.trigger();
    await open(`/runs/${id}`);
    await runStatus(page).toBe("Executing");

    await click("Send input");
    await page.getByLabel("Stream id").fill("answers");
    await page.getByLabel("Value").fill("{oops");
    await click("Send");
    await page.getByRole("alert").getByText("not valid JSON").waitFor();
    await page.getByLabel("Value").fill('{"size": 42}');
    await click("Send");
    await eventually(() => panel("Metadata").textContent()).toContain('"size": 42');

    await click("Complete token");
    await page.getByRole("dialog").getByLabel("Output").fill('{"approved": true}');
    await click("Complete");
    await runStatus(page).toBe("Completed");
    expect((await runs.retrieve(id)).output).toEqual({ approved: true });
  }),
);

test(
  "a run can be canceled and replayed, each after confirming",
  visit(async ({ page, open, click }) => {
    const { id } = await echo.trigger({ kept: true });
    await open(`/runs/${id}`);
    await page.getByText("No runner has this task").waitFor();
    await click("Cancel");
    await click("Close");
    expect((await runs.retrieve(id)).status).toBe("PENDING_VERSION");
    await click("Cancel");
    await click("Cancel run");
    await runStatus(page).toBe("Canceled");

    await click("Replay");
    await click("Replay run");
    await runStatus(page).toBe("Needs runner");
    const replayed = await runs.retrieve(page.url().split("/").at(-1)!);
    expect(replayed.id).not.toBe(id);
    expect(replayed.payload).toEqual({ kept: true });
  }),
);

test(
  "a payload in object storage loads on request",
  visit(async ({ open, panel, click }) => {
    const { id } = await echo.trigger({ first: "here", rest: "x".repeat(1_000_000) });
    await open(`/runs/${id}`);
    await click("Load payload");
    await eventually(() => panel("Payload").textContent()).toMatch(
      /"first": "here".*Showing the first 200,000 of 1,000,035 characters/s,
    );
  }),
);

test(
  "markup from users stays text everywhere",
  visit(async ({ page, open, panel, click, serve }) => {
    const markup = '<img src=x onerror="document.title=1"><b>bold</b>';
    const marked = task({
      id: `task ${markup}`,
      description: markup,
      run: async () => {
        metadata.set(markup, markup);
        logger.info(markup);
        await streams.append("text", markup);
        throw new Error(markup);
      },
    });
    await serve(marked);
    const { id } = await marked.trigger({ [markup]: markup }, { tags: [markup] });
    const quoted = JSON.stringify(markup);
    const shows = async (where, text: string) => {
      await eventually(() => where.textContent()).toContain(text);
      expect(await page.locator("img, b").count()).toBe(0);
    };

    await open(`/runs/${id}`);
    for (const title of ["Stream", "Logs", "Timeline", "Details"]) await shows(panel(title), markup);
    for (const title of ["Payload", "Metadata"]) await shows(panel(title), `${quoted}: ${quoted}`);
    await shows(page.locator(".callout"), markup);
    await click("Chunks");
    await shows(panel("Stream"), quoted);

    await panel("Details").getByRole("link", { name: markup, exact: true }).click();
    await shows(page.locator("tbody .tag"), markup);
    for (const path of ["/tasks", "/queues"]) {
      await open(path);
      await shows(page.locator("tbody"), marked.id);
    }
    await open(`/tasks/${encodeURIComponent(marked.id)}`);
    await shows(panel("Latest runs"), marked.id);
  }),
);
