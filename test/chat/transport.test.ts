import { describe, expect, test } from "vitest";
import { type ChatSession, TriggerChatTransport } from "../../sdk/chat/index.ts";
import { auth, sessions } from "../../sdk/index.ts";
import {
  agentOf,
  CHAT_ID,
  echoModel,
  inputArrives,
  it,
  openChat,
  reloadChat,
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
    const agent = agentOf(echoModel().model);
    await env.serve(agent);
    const before = openChat(env, agent);
    await before.page.sendMessage({ text: "one" });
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
  expect(create({ runStore: {} })).toThrow('does not support "runStore". Use sessions and onSessionChange.');
  expect(create({ baseURL: "ws://127.0.0.1" })).toThrow("baseURL must use http or https protocol");
});
