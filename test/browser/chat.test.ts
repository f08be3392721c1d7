import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { startAppServer } from "../../examples/chat/app-server.ts";
import { agentOf, savedLines, testModel } from "../chat/support.ts";
import { launchBrowser } from "../support/browser.ts";
import { runTasks, startRunner } from "../support/runner.ts";
import { startServer } from "../support/server.ts";

let browser: Browser;
let server: Awaited<ReturnType<typeof startServer>>;
let environment: Awaited<ReturnType<typeof server.createEnvironment>>;
let app: Awaited<ReturnType<typeof startAppServer>>;

beforeAll(async () => {
  // A killed runner is noticed after three heartbeats.
  [browser, server] = await Promise.all([
    launchBrowser(),
    startServer({ vars: { RUNNER_HEARTBEAT_INTERVAL: "1s" } }),
  ]);
  environment = await server.createEnvironment();
  app = await startAppServer({ baseURL: environment.apiUrl, accessToken: environment.secretKey });
});

afterAll(async () => {
  app?.close();
  await browser?.close();
  await server?.stop();
});

/** Stands in for the example's agent, with a model that says each word when the test tells it to. */
async function servePacedAgent() {
  const { model, next } = testModel();
  const runner = await runTasks(environment, [agentOf(model, { id: "assistant" })]);
  onTestFinished(() => runner.stop());
  return next;
}

async function startExampleAgent() {
  const runner = await startRunner({ environment, dir: packagePath("examples/chat/tasks") });
  onTestFinished(() => runner.stop());
  return runner;
}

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
  const nextCall = await servePacedAgent();
  const page = await openPage();
  await send(page, "count");
  const call = (await nextCall()).say("1 ");
  await answerShows(page, 0, "1");
  const reloading = page.reload();
  call.say("2 ");
  await reloading;
  await answerShows(page, 0, "1 2");
  call.say("3").finish();
  expect(await settledMessages(page)).toEqual(["count", "1 2 3"]);
  await page.reload();
  expect(await settledMessages(page)).toEqual(["count", "1 2 3"]);
});

test("a new chat logs no error in the console", async () => {
  const nextCall = await servePacedAgent();
  const page = await openPage();
  await send(page, "one");
  (await nextCall()).say("done").finish();
  await answerShows(page, 0, "done");
  const errors = (await page.consoleMessages()).filter((message) => message.type() === "error");
  expect(errors.map((message) => message.text())).toEqual([]);
});

test("Stop works after a reload", async () => {
  const nextCall = await servePacedAgent();
  const page = await openPage();
  await send(page, "one");
  const stopped = (await nextCall()).say("half");
  await answerShows(page, 0, "half");
  await page.reload();
  await answerShows(page, 0, "half");
  await page.getByRole("button", { name: "Stop" }).click();
  await send(page, "two");
  (await nextCall()).say("whole").finish();
  await answerShows(page, 1, "whole");
  expect(await settledMessages(page)).toEqual(["one", "half", "two", "whole"]);
  expect(stopped.options.abortSignal.aborted).toBe(true);
  const saved = await savedLines(environment, new URL(page.url()).hash.slice(1));
  expect(saved).toEqual(["user: one", "assistant: half", "user: two", "assistant: whole"]);
});

test("a message sent mid-turn is answered next", async () => {
  const nextCall = await servePacedAgent();
  const page = await openPage();
  await send(page, "one");
  const call = (await nextCall()).say("A");
  await answerShows(page, 0, "A");
  const stored = page.waitForResponse(
    (response) => response.url().endsWith("/in/append") && response.status() === 200,
  );
  await send(page, "two");
  await stored;
  call.say("B").finish();
  (await nextCall()).say("C").finish();
  await answerShows(page, 1, "C");
  expect(await settledMessages(page)).toEqual(["one", "AB", "two", "C"]);
});

test("killing the runner between turns, or in one, keeps the conversation", async () => {
  let runner = await startExampleAgent();
  const page = await openPage();
  await send(page, "count to 1");
  await answerShows(page, 0, "done.");
  await settledMessages(page);
  await runner.kill();
  runner = await startExampleAgent();
  await send(page, "count to 60");
  await answerShows(page, 1, "1 2 3");
  await runner.kill();
  await startExampleAgent();
  await answerShows(page, 1, "done.");
  expect(await settledMessages(page)).toEqual([
    "count to 1",
    reply(1, "count to 1", 1),
    "count to 60",
    reply(2, "count to 1", 60),
  ]);
});
