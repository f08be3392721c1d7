import { streamText } from "ai";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { auth, streams, task } from "../../sdk/index.ts";
import { testModel } from "../chat/support.ts";
import { launchBrowser, servePage } from "../support/browser.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment } from "../support/server.ts";

const PAGE = `
  import { useChat } from "@ai-sdk/react";
  import { StrictMode, useEffect } from "react";
  import { createRoot } from "react-dom/client";
  import { AnswerWithdrawnError, RunChatTransport } from "./sdk/chat/index.ts";

  const load = (key) => JSON.parse(sessionStorage.getItem(key));
  const save = (key, value) => sessionStorage.setItem(key, JSON.stringify(value));
  const transport = new RunChatTransport({
    ...Object.fromEntries(new URLSearchParams(location.search)),
    task: "answer",
    stream: "answer",
    runStore: { get: load, set: (state) => save(state.chatId, state), delete: (id) => sessionStorage.removeItem(id) },
  });
  function Chat() {
    const { messages, sendMessage, regenerate, status, error } = useChat({ id: "chat", transport, messages: load("messages") ?? [], resume: true });
    useEffect(() => save("messages", messages), [messages]);
    useEffect(() => void (error instanceof AnswerWithdrawnError && regenerate()), [error]);
    return (
      <ol data-status={status}>
        {messages.map(({ id, parts }) => <li key={id}>{parts.map((part) => part.text)}</li>)}
        <button onClick={() => sendMessage({ text: "count" })} />
      </ol>
    );
  }
  createRoot(document.getElementById("root")).render(<StrictMode><Chat /></StrictMode>);`;

let browser;
let site;
beforeAll(async () => {
  [browser, site] = await Promise.all([launchBrowser(), servePage({ source: PAGE })]);
});
afterAll(() => Promise.all([browser?.close(), site?.close()]));

/** Sends a message to a task that makes this many model calls in each attempt. */
async function ask(steps: number) {
  const env = await createEnvironment();
  const { model, next } = testModel();
  const answer = streams.define({ id: "answer", onRetry: "replace" });
  const runner = await runTasks(env, [
    task({
      id: "answer",
      retry: { maxAttempts: 2, minTimeoutInMs: 1, maxTimeoutInMs: 1 },
      async run() {
        for (let step = 0; step < steps; step++) {
          const result = streamText({ model, prompt: "go", onError() {} });
          await answer
            .pipe(
              result.toUIMessageStream({
                generateMessageId: () => crypto.randomUUID(),
                originalMessages: [],
              }),
            )
            .waitUntilComplete();
          if ((await result.finishReason) === "error") throw new Error("The model failed");
        }
      },
    }),
  ]);
  const page = await browser.newPage();
  const errors: unknown[] = [];
  page.on("pageerror", (error) => errors.push(error));
  onTestFinished(async () => {
    await Promise.all([page.close(), runner.stop()]);
    expect(errors).toEqual([]);
  });
  // It triggers once, so a second run for the message would be refused.
  const accessToken = await auth.withAuth({ baseURL: env.apiUrl, accessToken: env.secretKey }, () =>
    auth.createTriggerPublicToken("answer"),
  );
  await page.goto(`${site.url}/?${new URLSearchParams({ baseURL: env.apiUrl, accessToken })}`);
  await page.getByRole("button").click();
  const shows = (text: string) => page.locator("li").filter({ hasText: text }).waitFor();
  async function settled(): Promise<string[]> {
    await page.waitForFunction(
      `!sessionStorage.getItem("chat") && document.querySelector("[data-status=ready]")`,
    );
    return page.locator("li").allTextContents();
  }
  return { page, next, shows, settled };
}

test("a reload mid-answer continues with no gap or repeat", async () => {
  const { page, next, shows, settled } = await ask(1);
  const call = (await next()).say("1 ");
  await shows("1");
  await page.reload();
  call.say("2 ");
  await shows("1 2");
  call.say("3").finish();
  expect(await settled()).toEqual(["count", "1 2 3"]);
  await page.reload();
  expect(await settled()).toEqual(["count", "1 2 3"]);
});

test.each([1, 2])("a retry drops the withdrawn text of %i model calls, across a reload", async (steps) => {
  const { page, next, shows, settled } = await ask(steps);
  if (steps === 2) (await next()).say("early ").finish();
  const failing = (await next()).say("wrong");
  await shows("wrong");
  failing.emit({ type: "error", error: new Error("Overloaded") }).finish("error");
  if (steps === 2) (await next()).finish();
  const call = (await next()).say("right ");
  await shows("right");
  expect(await page.locator("li").allTextContents()).toEqual(["count", "right "]);
  await page.reload();
  call.say("answer").finish();
  expect(await settled()).toEqual(["count", "right answer"]);
});
