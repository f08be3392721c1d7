import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { startAppServer } from "../../examples/chat/app-server.ts";
import { savedLines } from "../chat/support.ts";
import { launchBrowser } from "../support/browser.ts";
import { type RunnerProcess, startRunner } from "../support/runner.ts";
import { startServer } from "../support/server.ts";

let browser: Browser;
let server: Awaited<ReturnType<typeof startServer>>;
let environment: Awaited<ReturnType<typeof server.createEnvironment>>;
let app: Awaited<ReturnType<typeof startAppServer>>;
let runner: RunnerProcess;

const startAgent = () => startRunner({ environment, dir: packagePath("examples/chat/tasks") });

beforeAll(async () => {
  // A killed runner is noticed after three heartbeats.
  [browser, server] = await Promise.all([
    launchBrowser(),
    startServer({ vars: { RUNNER_HEARTBEAT_INTERVAL: "400ms" } }),
  ]);
  environment = await server.createEnvironment();
  [app, runner] = await Promise.all([
    startAppServer({ baseURL: environment.apiUrl, accessToken: environment.secretKey }),
    startAgent(),
  ]);
});

afterAll(async () => {
  app?.close();
  await Promise.all([browser?.close(), runner?.stop()]);
  await server?.stop();
});

function reply(number: number, first: string, count: number): string {
  const numbers = Array.from({ length: count }, (_, index) => index + 1);
  return `Scripted reply to message ${number}. Your first was "${first}". Counting: ${numbers.join(" ")} done.`;
}

async function openPage(): Promise<Page> {
  const page = await browser.newPage();
  const errors: Error[] = [];
  page.on("pageerror", (error) => errors.push(error));
  onTestFinished(async () => {
    await page.close();
    expect(errors).toEqual([]);
  });
  await page.goto(app.url);
  return page;
}

async function send(page: Page, text: string): Promise<void> {
  await page.getByRole("textbox").fill(text);
  await page.getByRole("button", { name: "Send" }).click();
}

function answerShows(page: Page, index: number, text: string): Promise<void> {
  return page.locator("li.assistant").nth(index).filter({ hasText: text }).waitFor();
}

async function settledMessages(page: Page): Promise<string[]> {
  await page.locator('ol[aria-busy="false"]').waitFor();
  expect(await page.getByRole("alert").allTextContents()).toEqual([]);
  return page.locator("li").allTextContents();
}

test("a reload mid-answer continues with no gap or repeat", async () => {
  const page = await openPage();
  await send(page, "count to 150");
  await answerShows(page, 0, "1 2 3");
  await page.reload();
  await answerShows(page, 0, "1 2 3");
  expect(await page.locator("li.assistant").textContent()).not.toContain("done.");
  await answerShows(page, 0, "done.");
  const expected = ["count to 150", reply(1, "count to 150", 150)];
  expect(await settledMessages(page)).toEqual(expected);
  await page.reload();
  expect(await settledMessages(page)).toEqual(expected);
});

test("Stop works after a reload", async () => {
  const page = await openPage();
  await send(page, "count to 1000");
  await answerShows(page, 0, "1 2 3");
  await page.reload();
  await answerShows(page, 0, "1 2 3");
  await page.getByRole("button", { name: "Stop" }).click();
  await send(page, "count to 2");
  await answerShows(page, 1, "done.");
  expect((await settledMessages(page)).at(-1)).toBe(reply(2, "count to 1000", 2));
  const saved = await savedLines(environment, new URL(page.url()).hash.slice(1));
  expect(saved[1]).toContain("1 2 3");
  expect(saved[1]).not.toContain("done.");
});

test("a message sent mid-turn is answered next", async () => {
  const page = await openPage();
  await send(page, "count to 80");
  await answerShows(page, 0, "1 2 3");
  await send(page, "count to 3");
  expect(await page.locator("li.assistant").textContent()).not.toContain("done.");
  await answerShows(page, 1, "done.");
  expect(await settledMessages(page)).toEqual([
    "count to 80",
    reply(1, "count to 80", 80),
    "count to 3",
    reply(2, "count to 80", 3),
  ]);
});

test("killing the runner between turns, or in one, keeps the conversation", async () => {
  const page = await openPage();
  await send(page, "count to 1");
  await answerShows(page, 0, "done.");
  await settledMessages(page);
  await runner.kill();
  runner = await startAgent();
  await send(page, "count to 60");
  await answerShows(page, 1, "1 2 3");
  await runner.kill();
  runner = await startAgent();
  await answerShows(page, 1, "done.");
  expect(await settledMessages(page)).toEqual([
    "count to 1",
    reply(1, "count to 1", 1),
    "count to 60",
    reply(2, "count to 1", 60),
  ]);
});
