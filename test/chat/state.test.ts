import { stepCountIs, streamText, tool } from "ai";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { chat, isChatChunkTooLargeError } from "../../sdk/ai/index.ts";
import { runs } from "../../sdk/index.ts";
import {
  agentOf,
  CHAT_ID,
  currentRunId,
  echoModel,
  it,
  openChat,
  reloadChat,
  runReaches,
  runStatuses,
  savedLines,
  testModel,
} from "./support.ts";

describe("state", () => {
  it("carries history edits, injections and the store into the next run", async (env) => {
    const { model, calls } = echoModel();
    const agent = chat.agent({
      id: "agent",
      maxTurns: 1,
      system: "be brief",
      onTurnComplete({ turn, uiMessages }) {
        chat.store.set({ turns: (chat.store.get<any>()?.turns ?? 0) + 1 });
        if (turn === 0)
          chat.inject([
            { role: "system", content: "on the pro plan" },
            { role: "user", content: "a fact" },
          ]);
        if (turn === 1) chat.history.remove(uiMessages[1].id);
      },
      run: ({ streamText }) => streamText({ model }),
    });
    await env.serve(agent);
    const stores: unknown[] = [];
    const { page } = openChat(env, agent, { onStoreChange: (_, store) => stores.push(store) });
    for (const text of ["one", "two", "three"]) await page.sendMessage({ text });
    expect(calls[1].prompt).toEqual([
      "system: be brief",
      "system: on the pro plan",
      "user: one",
      "assistant: re one",
      "user: two",
      "user: a fact",
    ]);
    expect(calls[2].prompt).toEqual([
      "system: be brief",
      "user: one",
      "user: two",
      "user: a fact",
      "assistant: re a fact",
      "user: three",
    ]);
    expect(stores).toEqual([{ turns: 1 }, { turns: 2 }]);

    await runReaches(await currentRunId(), "COMPLETED");
    expect(await runStatuses()).toEqual(["COMPLETED", "COMPLETED", "COMPLETED"]);
    const reloaded = await reloadChat(env, agent);
    expect(reloaded.transport.getStore(CHAT_ID)).toEqual({ turns: 3 });
    expect(reloaded.page.lines).toEqual([
      "user: one",
      "user: two",
      "assistant: re a fact",
      "user: three",
      "assistant: re three",
    ]);
  });

  it("edits the history with each of chat.history's methods", async (env) => {
    const seen: string[] = [];
    const message = (id: string): any => ({ id, role: "user", parts: [{ type: "text", text: id }] });
    const agent = chat.agent({
      id: "agent",
      run() {
        const edits = [
          () => chat.history.set("abcde".split("").map(message)),
          () => chat.history.slice(1),
          () => chat.history.rollbackTo("d"),
          () => chat.history.rollbackTo("unknown"),
          () => chat.history.replace("c", message("x")),
          () => chat.history.all().pop(),
        ];
        for (const edit of edits) {
          edit();
          seen.push(
            chat.history
              .all()
              .map(({ id }) => id)
              .join(""),
          );
        }
      },
    });
    await env.serve(agent);
    await openChat(env, agent).page.sendMessage({ text: "hi" });
    expect(seen).toEqual(["abcde", "bcde", "bcd", "bcd", "bxd", "bxd"]);
    expect(await savedLines(env)).toEqual(["user: b", "user: x", "user: d"]);
  });

  it("delivers an injection made by a tool at the next step", async (env) => {
    const { model, calls } = testModel((call) =>
      calls.length === 1 ? call.callTool("look", {}) : call.say("done").finish(),
    );
    const execute = () => (chat.inject([{ role: "user", content: "found it" }]), "ok");
    const agent = chat.agent({
      id: "agent",
      run: ({ messages }) =>
        streamText({
          ...chat.toStreamTextOptions(),
          model,
          messages,
          stopWhen: stepCountIs(3),
          tools: { look: tool({ inputSchema: z.object({}), execute }) },
        }),
    });
    await env.serve(agent);
    await openChat(env, agent).page.sendMessage({ text: "hi" });
    expect(calls[1].prompt).toEqual([
      "user: hi",
      "assistant: tool-call",
      "tool: tool-result",
      "user: found it",
    ]);
  });

  it("compacts what the model sees, across runs, until an edit reaches into it", async (env) => {
    const { model, calls } = echoModel();
    const compactions: unknown[] = [];
    const agent = chat
      .withUIMessage()
      .onCompacted(({ summary, messageCount, totalTokens }) =>
        compactions.push([summary, messageCount, totalTokens]),
      )
      .agent({
        id: "agent",
        maxTurns: 1,
        compaction: {
          shouldCompact: ({ turn }) => turn === 1,
          summarize: ({ messages }) => `${messages.length} messages`,
        },
        onCompacted: ({ writer }) => writer.write({ type: "data-compacted", data: true }),
        run: ({ streamText }) => streamText({ model }),
      });
    await env.serve(agent);
    const { page } = openChat(env, agent);
    for (const text of ["one", "two", "three"]) await page.sendMessage({ text });
    expect(compactions).toEqual([["4 messages", 4, 10]]);
    expect(page.messages[3].parts.at(-1)?.type).toBe("data-compacted");
    expect(calls[2].prompt).toEqual([
      "user: Summary of the conversation so far:\n\n4 messages",
      "user: three",
    ]);
    expect(await savedLines(env)).toHaveLength(6);
    await page.sendMessage({ text: "dos", messageId: page.messages[2].id });
    expect(calls[3].prompt).toEqual(["user: one", "assistant: re one", "user: dos"]);
  });

  it("continues one message after a client's tool result and an approval", async (env) => {
    const script = [
      (call: any) => call.callTool("pick", {}),
      (call: any) => call.callTool("pay", { cents: 5 }),
      (call: any) => call.say("paid").finish(),
    ];
    const { model, calls } = testModel((call) => script.shift()!(call));
    const payments: number[] = [];
    const tools = {
      pick: tool({ inputSchema: z.object({}), outputSchema: z.string() }),
      pay: tool({
        inputSchema: z.object({ cents: z.number() }),
        needsApproval: true,
        execute: ({ cents }) => payments.push(cents),
      }),
    };
    const agent = chat.agent({
      id: "agent",
      maxTurns: 1,
      tools,
      run: ({ streamText }) => streamText({ model }),
    });
    await env.serve(agent);
    const { page } = openChat(env, agent);
    await page.sendMessage({ text: "buy" });
    await page.addToolOutput({ tool: "pick", toolCallId: "call-pick", output: "red" });
    await page.sendMessage();
    expect(calls[1].options.prompt.at(-1).content[0].output.value).toBe("red");
    expect(payments).toEqual([]);
    await page.approve();
    await page.sendMessage();
    expect(payments).toEqual([5]);
    expect(page.lines).toEqual(["user: buy", "assistant: paid"]);
    expect((await reloadChat(env, agent)).page.messages).toEqual(JSON.parse(JSON.stringify(page.messages)));
  });

  it("goes on after an approved tool is stopped before its result", async (env) => {
    const { model, calls } = testModel((call) =>
      calls.length === 1 ? call.callTool("pay", {}) : call.say("ok").finish(),
    );
    const paying = Promise.withResolvers<void>();
    const execute = () => (paying.resolve(), new Promise(() => {}));
    const tools = { pay: tool({ inputSchema: z.object({}), needsApproval: true, execute }) };
    const agent = chat.agent({ id: "agent", tools, run: ({ streamText }) => streamText({ model }) });
    await env.serve(agent);
    const { page } = openChat(env, agent);
    await page.sendMessage({ text: "buy" });
    await page.approve();
    void page.sendMessage();
    await paying.promise;
    await page.stop();
    await page.sendMessage({ text: "never mind" });
    expect([page.error, page.lines.at(-1)]).toEqual([undefined, "assistant: ok"]);
    expect(calls[1].prompt).toEqual(["user: buy", "user: never mind"]);
  });
});

describe("limits", () => {
  it("takes a chunk of exactly the cap, and throws a typed error for one byte more", async (env) => {
    const overhead = JSON.stringify({ data: { type: "data-big", data: "" }, id: "x".repeat(12) }).length;
    const errors: unknown[] = [];
    const agent = chat.agent({
      id: "agent",
      run() {
        const data = "x".repeat(1_047_552 - overhead);
        chat.response.write({ type: "data-big", data });
        for (const write of [
          () => chat.response.write({ type: "data-big", data: `${data}x` }),
          () => chat.store.set(data),
        ]) {
          try {
            write();
          } catch (error) {
            errors.push(error);
          }
        }
        errors.push(chat.store.get());
      },
    });
    await env.serve(agent);
    const { page } = openChat(env, agent);
    await page.sendMessage({ text: "hi" });
    expect(page.lastMessage!.parts.map((part: any) => part.data.length)).toEqual([1_047_552 - overhead]);
    expect(errors.map(isChatChunkTooLargeError)).toEqual([true, true, false]);
    expect(errors).toMatchObject([
      { chunkType: "data-big", chunkSize: 1_047_553, maxSize: 1_047_552 },
      {},
      undefined,
    ]);
  });

  it("fails the run on an oversized tool output, and the chat goes on in another", async (env) => {
    const { model, calls } = testModel((call) =>
      calls.length === 1 ? call.callTool("dump", {}) : call.say("fine").finish(),
    );
    const tools = { dump: tool({ inputSchema: z.object({}), execute: () => "x".repeat(2_000_000) }) };
    const agent = chat.agent({ id: "agent", tools, run: ({ streamText }) => streamText({ model }) });
    await env.serve(agent);
    const { page } = openChat(env, agent);
    await page.sendMessage({ text: "one" });
    expect(page.error?.message).toMatch(/"tool-output-available" chunk of 2000\d+ bytes/);
    expect((await runs.poll(await currentRunId())).error?.name).toBe("ChatChunkTooLargeError");
    await page.sendMessage({ text: "two" });
    expect(page.lines.at(-1)).toBe("assistant: fine");
  });

  it("drops a turn that would overfill the snapshot, and says so", async (env) => {
    const agent = chat.agent({
      id: "agent",
      run({ turn }) {
        if (turn === 1)
          chat.history.set([
            { id: "huge", role: "user", parts: [{ type: "text", text: "x".repeat(8_388_608) }] },
          ]);
      },
    });
    await env.serve(agent);
    const { page } = openChat(env, agent);
    await page.sendMessage({ text: "one" });
    await page.sendMessage({ text: "two" });
    expect(page.error?.message).toMatch(/history is over the limit of 8388608 bytes/);
    await page.sendMessage({ text: "three" });
    expect(await savedLines(env)).toEqual(["user: one", "user: three"]);
  });

  test("refuses options that it lacks or cannot use", () => {
    expect(() => agentOf(null, { storage: {} })).toThrow(
      'does not support the option "storage". Load with hydrateMessages',
    );
    expect(() => agentOf(null, { turnTimeout: "soon" })).toThrow("turnTimeout must be a duration");
    expect(() => agentOf(null, { idleTimeoutInSeconds: 3601 })).toThrow("must be from 0 to 3600");
    expect(() => chat.store.get()).toThrow("can only be used inside a chat.agent");
  });
});
