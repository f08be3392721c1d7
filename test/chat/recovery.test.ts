import { setTimeout as sleep } from "node:timers/promises";
import { stepCountIs, tool } from "ai";
import fc from "fast-check";
import { describe, expect } from "vitest";
import { z } from "zod";
import { chat } from "../../sdk/ai/index.ts";
import { runs, sessions, task } from "../../sdk/index.ts";
import { startProxy } from "../support/proxy.ts";
import { runTasks } from "../support/runner.ts";
import {
  agentOf,
  CHAT_ID,
  currentRunId,
  echoModel,
  inputArrives,
  it,
  openChat,
  reloadChat,
  runReaches,
  runStatuses,
  savedLines,
  testModel,
  turnCompletes,
  userInput,
} from "./support.ts";
import { type Fault, startFaultyGateway } from "./faulty-gateway.ts";

describe("a run that dies", () => {
  it("is followed by one that redoes only the unfinished step", async (env) => {
    const { model, next } = testModel();
    let lookups = 0;
    const agent = chat.agent({
      id: "agent",
      tools: { look: tool({ inputSchema: z.object({}), execute: () => ++lookups }) },
      onTurnStart: ({ writer }) => writer.write({ type: "data-banner", data: 1 }),
      run: ({ streamText }) => streamText({ model, stopWhen: stepCountIs(3) }),
    });
    const first = await env.serve(agent);
    const { page } = openChat(env, agent);
    const sending = page.sendMessage({ text: "hi" });
    (await next()).say("Looking. ").callTool("look", {});
    const doomed = (await next()).say("It is pro");
    await page.shows("assistant: Looking. It is pro");
    await first.stop();
    await env.serve(agent);

    const again = await next();
    expect(again.prompt).toEqual(doomed.prompt);
    again.say("It is fine.").finish();
    await sending;
    expect(page.lines).toEqual(["user: hi", "assistant: Looking. It is fine."]);
    expect(page.lastMessage!.parts.filter(({ type }) => type === "data-banner")).toHaveLength(1);
    expect(lookups).toBe(1);
    expect((await reloadChat(env, agent)).page.messages).toEqual(JSON.parse(JSON.stringify(page.messages)));
  });

  it("after an approved tool's result, and before the model's next word, does not run the tool again", async (env) => {
    const { model, next } = testModel();
    let payments = 0;
    const pay = tool({ inputSchema: z.object({}), needsApproval: true, execute: () => ++payments });
    const agent = chat.agent({ id: "agent", tools: { pay }, run: ({ streamText }) => streamText({ model }) });
    const first = await env.serve(agent);
    const { page } = openChat(env, agent);
    const asking = page.sendMessage({ text: "buy" });
    (await next()).callTool("pay", {});
    await asking;
    await page.approve();
    const paying = page.sendMessage();
    const doomed = await next();
    await page.until(() => JSON.stringify(page.lastMessage).includes("output-available"));
    await first.stop();
    await env.serve(agent);

    const again = await next();
    again.say("paid").finish();
    await paying;
    expect([payments, again.prompt]).toEqual([1, doomed.prompt]);
    expect(await savedLines(env)).toEqual(["user: buy", "assistant: paid"]);
  });

  it("does not lose a message that came in the first run's payload", async (env) => {
    const { model, next } = testModel();
    const agent = agentOf(model);
    const first = await env.serve(agent);
    await sessions.start({
      type: "chat.agent",
      externalId: CHAT_ID,
      taskIdentifier: "agent",
      triggerConfig: { basePayload: userInput("one").payload },
    });
    await next();
    await first.stop();
    await env.serve(agent);
    (await next()).say("at last").finish();
    await turnCompletes(undefined);
    expect(await savedLines(env)).toEqual(["user: one", "assistant: at last"]);
  });

  it("while suspended leaves a chat that goes on", async (env) => {
    const agent = agentOf(echoModel().model, { idleTimeoutInSeconds: 0 });
    const first = await env.serve(agent);
    const { page } = openChat(env, agent);
    await page.sendMessage({ text: "one" });
    await runReaches(await currentRunId(), "WAITING");
    await first.stop();
    await env.serve(agent);
    await page.sendMessage({ text: "two" });
    expect(await savedLines(env)).toEqual([
      "user: one",
      "assistant: re one",
      "user: two",
      "assistant: re two",
    ]);
    expect(await runStatuses()).toHaveLength(1);
  });

  const crashPoints: Record<string, Fault> = {
    "before its snapshot is stored": { matches: (call) => call.method === "PUT", reaches: false },
    "after its snapshot is stored": { matches: (call) => call.method === "PUT", reaches: true },
    "after its turn-complete is stored": {
      matches: (call) => call.body.includes("turn-complete"),
      reaches: true,
    },
  };
  for (const [when, fault] of Object.entries(crashPoints)) {
    it(`${when} has answered once, and the model is not asked again`, async (env) => {
      const { model, calls } = echoModel();
      const onBeforeTurnComplete = ({ writer }: any) => writer.write({ type: "data-footer", data: 1 });
      const agent = agentOf(model, { onBeforeTurnComplete });
      const gateway = await startFaultyGateway(env.apiUrl, fault);
      const first = await runTasks({ ...env, apiUrl: gateway.url }, [agent]);
      const { page } = openChat(env, agent);
      const sending = page.sendMessage({ text: "one" });
      await gateway.struck;
      await first.stop();
      await env.serve(agent);
      await sending;
      await page.sendMessage({ text: "two" });
      expect(page.lines).toEqual(["user: one", "assistant: re one", "user: two", "assistant: re two"]);
      expect(await savedLines(env)).toEqual(page.lines);
      expect(page.messages[1].parts.map(({ type }) => type)).toEqual(["step-start", "text", "data-footer"]);
      expect(calls).toHaveLength(2);
      gateway.close();
    });
  }

  it("by cancellation ends the turn with an error, and keeps what was said", async (env) => {
    const { model, next } = testModel();
    const agent = agentOf(model);
    await env.serve(agent);
    const { page } = openChat(env, agent);
    const sending = page.sendMessage({ text: "one" });
    (await next()).say("half");
    await page.shows("assistant: half");
    await runs.cancel(await currentRunId());
    await sending;
    expect(page.error?.message).toBe("The agent's run ended (CANCELED) before it had answered.");
    expect(await runStatuses()).toEqual(["CANCELED"]);

    const second = page.sendMessage({ text: "two" });
    const call = await next();
    expect(call.prompt).toEqual(["user: one", "assistant: half", "user: two"]);
    call.say("whole").finish();
    await second;
    expect(await savedLines(env)).toEqual(page.lines);
  });

  it("every time is restarted three times, and then the client is told", async (env) => {
    const broken = task({ id: "agent", run: () => Promise.reject(new Error("broken")) });
    const { page } = openChat(env, broken);
    const sending = page.sendMessage({ text: "one" });
    await inputArrives(env, 0);
    await env.serve(broken);
    await sending;
    expect(page.error?.message).toBe("The agent's run ended (FAILED) before it had answered.");
    expect(await runStatuses()).toEqual(["FAILED", "FAILED", "FAILED", "FAILED"]);
  });
});

describe("exactly one answer", () => {
  it("goes to a message that arrives as the run is leaving", async (env) => {
    const leaving = Promise.withResolvers<void>();
    const sent = Promise.withResolvers<void>();
    const onSuccess = () => (leaving.resolve(), sent.promise);
    const agent = agentOf(echoModel().model, { maxTurns: 1, onSuccess });
    await env.serve(agent);
    await openChat(env, agent).page.sendMessage({ text: "one" });
    await leaving.promise;
    await sessions.open(CHAT_ID).in.send(userInput("two"));
    expect(await runStatuses()).toEqual(["EXECUTING"]);
    sent.resolve();
    await turnCompletes(1);
    expect(await savedLines(env)).toEqual([
      "user: one",
      "assistant: re one",
      "user: two",
      "assistant: re two",
    ]);
  });

  it("comes from the new run when the old one has been replaced but goes on", async (env) => {
    const { model, next } = testModel();
    const agent = agentOf(model);
    await env.serve(agent);
    const { page } = openChat(env, agent);
    const sending = page.sendMessage({ text: "hi" });
    const old = (await next()).say("old ");
    await page.shows("assistant: old ");
    const callingRunId = await currentRunId();
    await env.fetch(`/api/v1/sessions/${CHAT_ID}/end-and-continue`, {
      json: { callingRunId, reason: "upgrade" },
    });
    const successor = await next();
    old.say("zombie").finish();
    expect((await runs.poll(callingRunId)).error?.message).toMatch(/writer|taken/i);
    successor.say("new").finish();
    await sending;
    expect(page.lines).toEqual(["user: hi", "assistant: new"]);
    expect(await savedLines(env)).toEqual(page.lines);
  });

  it("goes to each of many messages, in order, through broken connections and short-lived runs", async (env) => {
    const { model, calls } = echoModel();
    const agent = agentOf(model, { maxTurns: 3, idleTimeoutInSeconds: 0, turnTimeout: "20ms" });
    await env.serve(agent);
    const allowances = fc.sample(fc.integer({ min: 100, max: 4000 }), { seed: 7, numRuns: 6 });
    const proxy = await startProxy(env.apiUrl, {
      resetAfter: (connection) => ({ toClient: allowances[connection] }),
    });
    const { page } = openChat(env, agent, { baseURL: proxy.url });
    const pausesMs = fc.sample(fc.nat(60), { seed: 7, numRuns: 12 });
    const sends: Promise<void>[] = [];
    for (const [index, pauseMs] of pausesMs.entries()) {
      sends.push(page.sendMessage({ text: `m${index}` }));
      // Varies where in a run's life each message lands. Nothing depends on how long it takes.
      await sleep(pauseMs);
    }
    await Promise.all(sends).finally(() => proxy.close());
    const expected = pausesMs.flatMap((_, index) => [`user: m${index}`, `assistant: re m${index}`]);
    expect(await savedLines(env)).toEqual(expected);
    expect(page.lines.toSorted()).toEqual(expected.toSorted());
    expect(calls).toHaveLength(pausesMs.length);
    expect(proxy.resets).toBeGreaterThan(0);
  });
});
