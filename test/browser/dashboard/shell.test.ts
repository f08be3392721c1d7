import { expect, onTestFinished, test } from "vitest";
import { task } from "../../../sdk/index.ts";
import { signInLink } from "../../dashboard/support.ts";
import { servePage } from "../../support/browser.ts";
import { startServer } from "../../support/server.ts";
import { eventually, useBrowser, visit } from "./support.ts";

useBrowser();

const echo = task({ id: "echo", run: async (payload) => payload });

test(
  "a shared link asks for the admin token, then shows its page until signing out",
  visit(
    async ({ page, open, click, adminToken }) => {
      await open("/queues");
      await page.getByLabel("Admin token").fill("wrong");
      await click("Sign in");
      await page.getByRole("alert").getByText("not this server's admin token").waitFor();
      await page.getByLabel("Admin token").fill(adminToken);
      await page.keyboard.press("Enter");
      await page.getByText("No queues yet").waitFor();
      expect(await page.evaluate(() => document.cookie + JSON.stringify(localStorage))).not.toMatch(
        /session|admin/,
      );

      await click("Sign out");
      await page.getByLabel("Admin token").waitFor();
      await page.reload();
      await page.getByLabel("Admin token").waitFor();
    },
    { signedOut: true },
  ),
);

test(
  "a sign-in link leaves the address, and a bad one says why",
  visit(
    async (scene) => {
      const { page } = scene;
      await page.goto(`${scene.apiUrl}/dashboard#sign-in=stale`);
      await page.getByRole("alert").getByText("has expired").waitFor();
      await page.goto(await signInLink(scene));
      await page.getByRole("heading", { name: "Overview" }).waitFor();
      expect(
        await page.evaluate(() =>
          navigation
            .entries()
            .map(({ url }) => url)
            .join(),
        ),
      ).not.toContain("sign-in");
    },
    { signedOut: true },
  ),
);

test(
  "a page on another port cannot act with the cookie",
  visit(async ({ page, apiUrl, environmentId, fetch }) => {
    const other = await servePage({ source: "" });
    onTestFinished(() => other.close());
    await page.goto(other.url);
    const url = `${apiUrl}/dashboard/api/environments/${environmentId}/api/v1/tasks/echo/trigger`;
    await page.setContent(
      `<form method="post" enctype="text/plain" action="${url}"><button>Send</button></form>`,
    );
    const [response] = await Promise.all([page.waitForResponse(url), page.click("button")]);
    expect((await response.request().allHeaders()).cookie).toContain("tideway_session");
    expect(response.status()).toBe(403);
    expect((await (await fetch("/api/v1/runs")).json()).data).toEqual([]);
  }),
);

test(
  "every empty page says what to do next",
  visit(async ({ page, open }) => {
    await open("");
    const advice = {
      Overview: "tideway run",
      Runs: "Test a task",
      Batches: "tideway batch",
      Sessions: "chat.agent",
      Waitpoints: "createToken",
      Tasks: "tideway init",
      Schedules: "schedules.task",
      Queues: "tideway run",
      Runners: "tideway run",
    };
    for (const [name, text] of Object.entries(advice)) {
      await page.getByRole("navigation", { name: "Pages" }).getByRole("link", { name }).click();
      await eventually(() => page.title()).toBe(`${name} · Tideway`);
      await eventually(() => page.locator(".empty").textContent()).toContain(text);
    }
    for (const path of [
      "/runs/run_none",
      "/batches/batch_none",
      "/sessions/session_none",
      "/runs/%E0%A4%A",
    ]) {
      await open(path);
      await page.getByRole("heading", { name: "Not found" }).waitFor();
    }
    await open("/nowhere");
    await page.getByText("No such page").waitFor();
  }),
);

test(
  "the keyboard alone finds a run, opens it and changes environment",
  visit(async ({ page, open, environment, environments }) => {
    const first = await echo.trigger(1, { tags: ["first"] });
    const second = await echo.trigger(2);
    const { keyboard } = page;
    await open("");
    await page.getByRole("heading", { name: "Overview" }).waitFor();

    await keyboard.type("gr");
    await eventually(() => page.locator("tbody tr").count()).toBe(2);
    await keyboard.type("jjk");
    await keyboard.press("Enter");
    await page.waitForURL(`**/runs/${second.id}`);

    await keyboard.press("Control+k");
    await keyboard.type(first.id);
    await keyboard.press("Enter");
    await page.waitForURL(`**/runs/${first.id}`);

    await keyboard.type("gr");
    await keyboard.type("/first");
    await keyboard.press("Enter");
    await eventually(() => page.locator("tbody tr").count()).toBe(1);

    await page.locator("main").focus();
    await keyboard.press("?");
    await page.getByRole("dialog", { name: "Keyboard shortcuts" }).waitFor();
    await keyboard.press("Escape");
    await page.getByRole("dialog").waitFor({ state: "detached" });
    await keyboard.press("e");
    await keyboard.type(`${environment.organization.name} prod`);
    await keyboard.press("Enter");
    await page.waitForURL(`**/${environments.prod.id}/runs`);
    await page.getByText("No runs yet").waitFor();
  }),
);

test(
  "the links that trigger.dev dev prints lead to their pages",
  visit(async ({ page, apiUrl, projectRef, environmentId }) => {
    const { id } = await echo.trigger(1);
    for (const [printed, shown] of [
      [`runs/${id}`, `runs/${id}`],
      ["runs?envSlug=dev", "runs"],
      ["test?environment=dev", "tasks"],
    ]) {
      await page.goto(`${apiUrl}/dashboard/projects/v3/${projectRef}/${printed}`);
      await eventually(async () => page.url()).toBe(`${apiUrl}/dashboard/${environmentId}/${shown}`);
    }
  }),
);

test(
  "the theme follows the system until it is chosen, and the choice lasts",
  visit(
    async ({ page, open, click }) => {
      await open("/runners");
      const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
      const dark = await background();
      await click("Use the light theme");
      const light = await background();
      expect(Number(/\d+/.exec(light))).toBeGreaterThan(200 + Number(/\d+/.exec(dark)));
      await page.reload();
      await page.getByRole("button", { name: "Use the dark theme" }).waitFor();
      expect(await background()).toBe(light);
    },
    { context: { colorScheme: "dark" } },
  ),
);

test(
  "no page scrolls sideways on a phone, however long the names",
  visit(
    async ({ page, open, serve }) => {
      const long = task({
        id: "x".repeat(120),
        description: "y".repeat(200),
        run: async () => {
          throw new Error("z".repeat(300));
        },
      });
      await serve(long);
      const { id } = await long.trigger({ text: "w".repeat(500) }, { tags: ["t".repeat(120)] });
      const { batchId } = await long.batchTrigger([{ payload: 1 }]);
      for (const path of [
        "",
        "/runs",
        `/runs/${id}`,
        "/batches",
        `/batches/${batchId}`,
        "/tasks",
        `/tasks/${long.id}`,
        "/queues",
        "/runners",
      ]) {
        await open(path);
        await page.locator("tbody tr, .callout").first().waitFor();
        expect([path, await page.evaluate(() => document.documentElement.scrollWidth)]).toEqual([path, 360]);
      }
    },
    { context: { viewport: { width: 360, height: 700 } } },
  ),
);

test("a page says when the server is away, keeps what it had, and recovers", async (context) => {
  const server = await startServer();
  onTestFinished(() => server.stop());
  const body = visit(
    async ({ page, open }) => {
      await echo.trigger(1);
      await open("/runs");
      await eventually(() => page.locator("tbody tr").count()).toBe(1);
      await server.kill();
      await page.getByText("Reconnecting").waitFor();
      expect(await page.locator("tbody tr").count()).toBe(1);
      await page.getByRole("link", { name: "Queues" }).click();
      await page.getByText("The server cannot be reached.").waitFor();
      await server.restart();
      await page.getByText("Live", { exact: true }).waitFor();
    },
    { create: () => server.createEnvironment() },
  );
  await body(context);
});
