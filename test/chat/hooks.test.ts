import { describe, expect } from "vitest";
import { z } from "zod";
import { chat } from "../../sdk/ai/index.ts";
import { sessions } from "../../sdk/index.ts";
import {
  CHAT_ID,
  currentRunId,
  echoModel,
  it,
  openChat,
  runReaches,
  savedLines,
  testModel,
} from "./support.ts";

describe("hooks", () => {
  it("runs them in order, the builder's first, through a suspension", async (env) => {
    const seen: string[] = [];
    const names = [
      "onBoot",
      "onPreload",
      "onChatStart",
      "onTurnStart",
      "onBeforeTurnComplete",
      "onTurnComplete",
      "onChatSuspend",
      "onChatResume",
    ] as const;
    const note = (who: string, name: string) => (event: any) =>
      seen.push(`${who} ${name} ${event.clientData.user} ${event.phase ?? event.turn ?? ""}`.trim());
    const base = chat.withClientData({ schema: z.object({ user: z.string().toUpperCase() }) });
    const builder = names.reduce((built, name) => built[name](note("builder", name)), base);
    const { model } = echoModel();
    const agent = builder.agent({
      id: "agent",
      idleTimeoutInSeconds: 0,
      ...Object.fromEntries(names.map((name) => [name, note("task", name)])),
      run: ({ streamText }) => streamText({ model }),
    });
    await env.serve(agent);
    const { page, transport } = openChat(env, agent, { clientData: { user: "ada" } });
    await transport.preload(CHAT_ID);
    const runId = await currentRunId();
    await runReaches(runId, "WAITING");
    await page.sendMessage({ text: "one" });
    await runReaches(runId, "WAITING");
    await page.sendMessage({ text: "two" }, { metadata: { user: "bob" } });
    await runReaches(runId, "WAITING");

    const turn = (rest: string) =>
      ["onTurnStart", "onBeforeTurnComplete", "onTurnComplete"].map((name) => `${name} ${rest}`);
    const expected = [
      [
        "onBoot ADA",
        "onPreload ADA",
        "onChatSuspend ADA preload",
        "onChatResume ADA preload",
        "onChatStart ADA 0",
      ],
      [
        ...turn("ADA 0"),
        "onChatSuspend ADA turn",
        "onChatResume ADA turn",
        ...turn("BOB 1"),
        "onChatSuspend BOB turn",
      ],
    ].flat();
    expect(seen).toEqual(expected.flatMap((line) => [`builder ${line}`, `task ${line}`]));

    await page.sendMessage({ text: "three" }, { metadata: { user: 3 } });
    expect(page.error?.message).toMatch(/expected string/);
    expect(await savedLines(env)).toHaveLength(4);
    expect(await currentRunId()).toBe(runId);
  });

  it("merges stream options: builder, then agent, then turn", async (env) => {
    const { model } = testModel((call) =>
      call
        .emit({ type: "reasoning-start", id: "r" })
        .emit({ type: "reasoning-delta", id: "r", delta: "hm" })
        .emit({ type: "reasoning-end", id: "r" })
        .say("ok")
        .finish(),
    );
    let ids = 0;
    const streamOptions = {
      sendReasoning: false,
      generateMessageId: () => `own-${ids++}`,
      messageMetadata: () => ({ from: "builder" }),
    };
    const agent = chat.withUIMessage({ streamOptions }).agent({
      id: "agent",
      uiMessageStreamOptions: { messageMetadata: () => ({ from: "agent" }) },
      onTurnStart: ({ turn }) => turn === 1 && chat.setUIMessageStreamOptions({ sendReasoning: true }),
      run: ({ streamText }) => streamText({ model }),
    });
    await env.serve(agent);
    const { page } = openChat(env, agent);
    for (const text of ["a", "b", "c"]) await page.sendMessage({ text });
    const answers = page.messages.filter(({ role }) => role === "assistant");
    expect(
      answers.map(({ id, metadata, parts }) => [
        id,
        metadata,
        parts.some(({ type }) => type === "reasoning"),
      ]),
    ).toEqual([
      ["own-0", { from: "agent" }, false],
      ["own-1", { from: "agent" }, true],
      ["own-2", { from: "agent" }, false],
    ]);
  });

  it("keeps written parts in the response, but not transient ones, and awaits deferred work", async (env) => {
    const { model } = echoModel();
    const completed = Promise.withResolvers<any>();
    const answered = Promise.withResolvers<void>();
    let isDeferredDone = false;
    const agent = chat.agent({
      id: "agent",
      onTurnStart: ({ writer }) => writer.write({ type: "data-before", data: 1 }),
      onBeforeTurnComplete: ({ writer, usage }) =>
        writer.merge(ReadableStream.from([{ type: "data-after", data: usage?.totalTokens }])),
      onTurnComplete: (event) => completed.resolve({ ...event, isDeferredDone }),
      run({ streamText }) {
        chat.response.write({ type: "data-progress", data: 50, transient: true });
        chat.response.write({ type: "data-kept", data: 2 });
        chat.defer(answered.promise.then(() => (isDeferredDone = true)));
        chat.defer(chat.channel("frames").out.append("beside"));
        chat.defer(() => Promise.reject(new Error("only logged")));
        return streamText({ model });
      },
    });
    await env.serve(agent);
    const received: string[] = [];
    const { page, transport } = openChat(env, agent, {}, { onData: ({ type }: any) => received.push(type) });
    await page.sendMessage({ text: "hi" });
    answered.resolve();
    const event = await completed.promise;
    expect(received).toEqual(["data-before", "data-progress", "data-kept", "data-after"]);
    expect(page.messages).toHaveLength(2);
    expect(event.responseMessage).toEqual(page.lastMessage);
    expect(event.responseMessage.parts.map(({ type }: any) => type)).toEqual([
      "data-before",
      "data-kept",
      "step-start",
      "text",
      "data-after",
    ]);
    expect(event).toMatchObject({
      isDeferredDone: true,
      finishReason: "stop",
      newUIMessages: [{ role: "user" }, { role: "assistant" }],
      totalUsage: { totalTokens: 10 },
      lastEventId: transport.getSession(CHAT_ID)?.lastEventId,
    });
    const session = await env.as(event.chatAccessToken, () => sessions.retrieve(CHAT_ID));
    expect(session.id).toBe(event.sessionId);
    const frames = (await sessions.open(CHAT_ID).channel("frames").out.read()).getReader();
    expect((await frames.read()).value).toBe("beside");
    await frames.cancel();
  });
});
