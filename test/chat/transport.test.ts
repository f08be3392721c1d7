import { tool } from "ai";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { chat } from "../../sdk/ai/index.ts";
import { type ChatSession, TriggerChatTransport } from "../../sdk/chat/index.ts";
import { auth, sessions } from "../../sdk/index.ts";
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
  savedLines,
  testModel,
  transportOptions,
  turnCompletes,
  userInput,
} from "./support.ts";

describe("after a reload", () => {
  it("goes on mid-answer from saved state, with no gap or repeat", async (env) => {
    const { model, next } = testModel();
    const agent = agentOf(model);
    await env.serve(agent);
    const saved: Record<string, ChatSession> = {};
    const before = openChat(env, agent, {
      onSessionChange: (id, session) => (saved[id] = JSON.parse(JSON.stringify(session))),
    });
    const first = before.page.sendMessage({ text: "one" });
    (await next()).say("done").finish();
    await first;
    expect(
      await openChat(env, agent, { sessions: saved }).transport.reconnectToStream({ chatId: CHAT_ID }),
    ).toBeNull();

    void before.page.sendMessage({ text: "two" });
    const call = (await next()).say("A");
    await before.page.shows("assistant: A");
    before.transport.close();
    call.say("B");
    const { page } = openChat(env, agent, { sessions: saved }, { messages: before.page.messages });
    const resumed = page.resumeStream();
    await page.shows("assistant: AB");
    call.say("C").finish();
    await resumed;
    expect(page.lines).toEqual(["user: one", "assistant: done", "user: two", "assistant: ABC"]);
  });

  it("needs no saved state, even with a message queued behind the answer", async (env) => {
    const { model, next } = testModel();
    const agent = agentOf(model);
    await env.serve(agent);
    expect((await reloadChat(env, agent)).page.lines).toEqual([]);
    const before = openChat(env, agent);
    void before.page.sendMessage({ text: "one" });
    const call = (await next()).say("A");
    await before.page.shows("assistant: A");
    await sessions.open(CHAT_ID).in.send(userInput("two"));
    before.transport.close();

    const { page, resumed } = await reloadChat(env, agent);
    call.say("B").finish();
    (await next()).say("C").finish();
    await resumed;
    expect(page.lines).toEqual(["user: one", "assistant: AB", "user: two", "assistant: C"]);
  });

  it("stops the agent with stopGeneration, but not merely by leaving", async (env) => {
    const { model, next } = testModel();
    const agent = agentOf(model);
    await env.serve(agent);
    await openChat(env, agent).transport.preload(CHAT_ID);
    await sessions.open(CHAT_ID).in.send(userInput("one"));
    const call = (await next()).say("A");
    const { page, transport } = await reloadChat(env, agent);
    await page.shows("assistant: A");
    await page.stop();
    call.say("B");
    const resumed = page.resumeStream();
    await page.shows("assistant: AB");
    expect(await transport.stopGeneration(CHAT_ID)).toBe(true);
    await Promise.all([resumed, turnCompletes(0)]);
    expect(call.options.abortSignal.aborted).toBe(true);
    expect(await savedLines(env)).toEqual(["user: one", "assistant: AB"]);
  });

  it("ends at once when only a token was saved and nothing is in progress", async (env) => {
    // The store's record follows the turn's end on the stream.
    const agent = agentOf(echoModel().model, { maxTurns: 1, onTurnComplete: () => chat.store.set(1) });
    await env.serve(agent);
    const before = openChat(env, agent);
    await before.page.sendMessage({ text: "one" });
    await runReaches(await currentRunId(), "COMPLETED");
    const { publicAccessToken, lastEventId } = before.transport.getSession(CHAT_ID)!;
    const { page, transport } = openChat(env, agent);
    transport.setSession(CHAT_ID, { publicAccessToken, lastEventId });
    await page.resumeStream();
    expect([page.lines, page.status, transport.getSession(CHAT_ID)?.isStreaming]).toEqual([
      [],
      "ready",
      false,
    ]);
  });

  it("waits, when only a token was saved, for an answer whose run has yet to start", async (env) => {
    const agent = agentOf(echoModel().model, { maxTurns: 1 });
    const runner = await env.serve(agent);
    const before = openChat(env, agent);
    await before.page.sendMessage({ text: "one" });
    await runner.drain();
    await sessions.open(CHAT_ID).in.send(userInput("two"));
    const { publicAccessToken, lastEventId } = before.transport.getSession(CHAT_ID)!;
    const connected = Promise.withResolvers<void>();
    const { page } = openChat(env, agent, {
      sessions: { [CHAT_ID]: { publicAccessToken, lastEventId } },
      fetch: (url, init) => fetch(url, init).finally(connected.resolve),
    });
    const resumed = page.resumeStream();
    await connected.promise;
    await env.serve(agent);
    await resumed;
    expect(page.lines).toEqual(["assistant: re two"]);
  });
});

it("answers a message that failed to send, and not the one before, when the page retries with regenerate", async (env) => {
  const agent = agentOf(echoModel().model);
  await env.serve(agent);
  let isRefusing = false;
  const { page } = openChat(env, agent, {
    fetch: async (url, init) => (isRefusing ? new Response(null, { status: 400 }) : fetch(url, init)),
  });
  await page.sendMessage({ text: "one" });
  isRefusing = true;
  await page.sendMessage({ text: "two" });
  expect(page.status).toBe("error");
  isRefusing = false;
  await page.regenerate();
  expect(page.lines).toEqual(["user: one", "assistant: re one", "user: two", "assistant: re two"]);
  expect(await savedLines(env)).toEqual(page.lines);
});

it("repeats nothing when it resumes a read that failed on the application's own network error", async (env) => {
  const { model, next } = testModel();
  const agent = agentOf(model);
  await env.serve(agent);
  const connection = new AbortController();
  let isExpired = false;
  const { page } = openChat(env, agent, {
    accessToken: () => Promise.reject(new TypeError("Failed to fetch")),
    async fetch(url, init) {
      if (isExpired) return new Response(null, { status: 401 });
      return fetch(url, connection.signal.aborted ? init : { ...init, signal: connection.signal });
    },
  });
  const sending = page.sendMessage({ text: "one" });
  const call = (await next()).say("A");
  await page.shows("assistant: A");
  isExpired = true;
  connection.abort();
  await sending;
  expect(page.error?.message).toBe("Failed to fetch");
  isExpired = false;
  call.say("B").finish();
  await page.resumeStream();
  expect(page.lines).toEqual(["user: one", "assistant: AB"]);
});

it("gives each of two tabs the answers to its own messages", async (env) => {
  const { model, next } = testModel();
  const agent = agentOf(model);
  await env.serve(agent);
  const [left, right] = [openChat(env, agent).page, openChat(env, agent).page];
  const sends = [left.sendMessage({ text: "left" })];
  const call = (await next()).say("for left");
  sends.push(right.sendMessage({ text: "right" }));
  await inputArrives(env, 1);
  call.finish();
  (await next()).say("for right").finish();
  await Promise.all(sends);
  expect(left.lines).toEqual(["user: left", "assistant: for left"]);
  expect(right.lines).toEqual(["user: right", "assistant: for right"]);
});

it("stops a message whose sending was still under way", async (env) => {
  const agent = agentOf(testModel().model);
  await env.serve(agent);
  const sending = Promise.withResolvers<void>();
  const { page } = openChat(env, agent, { fetch: (url, init) => (sending.resolve(), fetch(url, init)) });
  void page.sendMessage({ text: "one" });
  await sending.promise;
  await page.stop();
  await turnCompletes(0);
  expect(await savedLines(env)).toEqual(["user: one"]);
});

it("refreshes an expired token, for sending and for reading", async (env) => {
  const agent = agentOf(echoModel().model);
  await env.serve(agent);
  const own = { sessions: CHAT_ID };
  await openChat(env, agent).transport.preload(CHAT_ID);
  const tokens = await Promise.all(
    [{ write: own }, { read: own }].map((scopes) => auth.createPublicToken({ scopes })),
  );
  const expired = await auth.createPublicToken({
    scopes: { read: own, write: own },
    expirationTime: new Date(1000),
  });
  const { page } = openChat(env, agent, {
    sessions: { [CHAT_ID]: { publicAccessToken: expired } },
    accessToken: () => tokens.shift()!,
  });
  await page.sendMessage({ text: "one" });
  expect([page.lines.at(-1), tokens]).toEqual(["assistant: re one", []]);
});

it("creates the session again when the saved one is gone", async (env) => {
  const agent = agentOf(echoModel().model);
  await env.serve(agent);
  const publicAccessToken = await transportOptions(env, "agent").accessToken({ chatId: CHAT_ID });
  const { page } = openChat(env, agent, {
    sessions: { [CHAT_ID]: { publicAccessToken, lastEventId: "900" } },
  });
  await page.sendMessage({ text: "one" });
  expect(page.lines.at(-1)).toBe("assistant: re one");
});

it("sends headers in any form, through the caller's fetch, under a path prefix", async (env) => {
  const agent = agentOf(echoModel().model);
  await env.serve(agent);
  const seen: unknown[] = [];
  const { page } = openChat(env, agent, {
    baseURL: ({ endpoint }) => ` ${env.apiUrl}/${endpoint}-prefix// `,
    headers: [
      ["X-Team", "blue"],
      ["Authorization", "Bearer wrong"],
    ],
    fetch(url, init, { endpoint }) {
      const headers = new Headers(init.headers);
      seen.push([new URL(url).pathname, headers.get("x-team"), headers.get("x-once")]);
      return fetch(url.replace(`/${endpoint}-prefix`, ""), init);
    },
  });
  await page.sendMessage({ text: "one" }, { headers: new Headers({ "x-once": "1" }) });
  expect(page.lines.at(-1)).toBe("assistant: re one");
  expect(seen).toEqual([
    [`/in-prefix/realtime/v1/sessions/${CHAT_ID}/in/append`, "blue", "1"],
    [`/out-prefix/realtime/v1/sessions/${CHAT_ID}/out`, "blue", "1"],
  ]);
});

it("tells onError of each failure once, with its phase", async (env) => {
  const agent = agentOf(echoModel().model);
  await env.serve(agent);
  const errors: string[] = [];
  const onError = ({ phase, chatId, error }: any) => {
    errors.push(`${phase} ${chatId} ${error.message}`);
    throw new Error("a broken onError changes nothing");
  };
  await openChat(env, agent, {
    onError,
    startSession: () => Promise.reject("not an Error"),
  }).page.sendMessage({ text: "a" });
  expect(errors.splice(0)).toEqual([`startSession ${CHAT_ID} not an Error`]);

  const { page } = openChat(env, agent, {
    onError,
    onSessionChange: () => Promise.reject(new Error("disk full")),
  });
  await page.sendMessage({ text: "b" });
  expect(page.lines.at(-1)).toBe("assistant: re b");
  expect(new Set(errors.splice(0))).toEqual(new Set([`onSessionChange ${CHAT_ID} disk full`]));

  await page.sendMessage({ text: "x".repeat(1_048_576) });
  expect(page.error).toMatchObject({ status: 413 });
  expect(errors).toEqual([expect.stringMatching(/^send .* over the limit of 1048576 bytes/)]);
});

test("names what replaces a run-based option, and checks its address at once", () => {
  const create = (options: object) => () =>
    new TriggerChatTransport({ task: "agent", accessToken: "token", ...options });
  expect(create({ runStore: {} })).toThrow('does not support "runStore". To trigger a task');
  expect(() => (create({})() as any).sendAction()).toThrow(
    "does not support transport.sendAction. Send a message",
  );
  expect(create({ baseURL: "ws://127.0.0.1" })).toThrow("baseURL has to start with http:// or https://");
});

it("trims old turns from the stream, and says so to a reader that missed its answer", async (env) => {
  const agent = agentOf(echoModel().model, { maxTurns: 1 });
  await env.serve(agent);
  const saved: ChatSession[] = [];
  const { page } = openChat(env, agent, { onSessionChange: (_, session) => saved.push(session) });
  const firstSeq = async () =>
    (await (await env.fetch(`/realtime/v1/sessions/${CHAT_ID}/out/records`)).json()).records[0].seqNum;
  await page.sendMessage({ text: "one" });
  const endOfFirstTurn = Number(saved.at(-1)!.lastEventId);
  await page.sendMessage({ text: "two" });
  expect(await firstSeq()).toBe(0);

  await runReaches(await currentRunId(), "COMPLETED");
  const path = `/api/v1/sessions/${CHAT_ID}/snapshot`;
  const snapshot = await (await env.fetch(path)).json();
  snapshot.state.tideway.trimPoint.at -= 60_000;
  await env.fetch(path, { method: "PUT", body: JSON.stringify(snapshot) });
  await page.sendMessage({ text: "three" });
  expect(await firstSeq()).toBe(endOfFirstTurn);

  const late = openChat(env, agent, {
    sessions: { [CHAT_ID]: saved.find(({ isStreaming }) => isStreaming)! },
  }).page;
  await late.resumeStream();
  expect(late.error?.message).toMatch(/no longer on the stream/);
});

it("gives up on an agent that stays silent", async (env) => {
  const { page } = openChat(env, { id: "nobody-runs-this" }, { streamTimeoutSeconds: 1 });
  await page.sendMessage({ text: "one" });
  expect(page.error?.message).toBe("The agent went silent before it had finished its answer");
});

it("resumes a turn that continues an earlier message, keeping that message's parts", async (env) => {
  const { model, next } = testModel();
  const pay = tool({ inputSchema: z.object({}), needsApproval: true, execute: () => "receipt" });
  const agent = chat.agent({ id: "agent", tools: { pay }, run: ({ streamText }) => streamText({ model }) });
  await env.serve(agent);
  const before = openChat(env, agent);
  const asking = before.page.sendMessage({ text: "buy" });
  (await next()).say("May I? ").callTool("pay", {});
  await asking;
  await before.page.approve();
  void before.page.sendMessage();
  const call = (await next()).say("Paid");
  before.transport.close();
  const { page, resumed } = await reloadChat(env, agent);
  call.finish();
  await resumed;
  expect([page.error, page.lines]).toEqual([undefined, ["user: buy", "assistant: May I? Paid"]]);
});
