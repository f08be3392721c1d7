import { stepCountIs, type UIMessage } from "ai";
import { expect, test } from "vitest";
import { z } from "zod";
import { ai, chat, upsertIncomingMessage } from "../../sdk/ai/index.ts";
import { prompts, schemaTask } from "../../sdk/index.ts";
import { agentOf, CHAT_ID, echoModel, it, openChat, savedLines, testModel } from "./support.ts";

const said = (role: UIMessage["role"], text: string, id = text): UIMessage => ({
  id,
  role,
  parts: [{ type: "text", text }],
});

test("a prompt fills its template in one pass, and has only its own version", async () => {
  const prompt = prompts.define({
    id: "greet",
    variables: z.object({ name: z.string(), plan: z.string().optional() }),
    content: "Hi {{ name }}.{{#plan}} On {{plan}}.{{/plan}}{{constructor}}",
  });
  expect((await prompt.resolve({ name: "{{plan}}", plan: "$& {{name}}" })).text).toBe(
    "Hi {{plan}}. On $& {{name}}.",
  );
  expect((await prompt.resolve({ name: "Ada" })).text).toBe("Hi Ada.");
  await expect(prompt.resolve({} as never)).rejects.toThrow(/name/);
  await expect(prompt.resolve({ name: "Ada" }, { version: 2 })).rejects.toThrow(
    "only the version in your code",
  );
});

test("what the official SDK has beyond this is refused with advice", () => {
  const lacking = chat as any;
  expect(() => lacking.local({ id: "user" })).toThrow("does not support chat.local. Use chat.store");
  expect(() => lacking.skills.set([])).toThrow("does not support chat.skills.set. Use chat.prompt.set");
  expect(() => new lacking.MessageAccumulator()).toThrow("Use chat.agent");
  expect(() => (prompts as any).list()).toThrow("does not support prompts.list");
});

it("a prompt gives the model, its options and its text", async (env) => {
  const { model, calls } = echoModel();
  const prompt = prompts.define({
    id: "p",
    model: "test:echo",
    config: { temperature: 0.25 },
    content: "Help {{name}}.",
  });
  const agent = chat.agent({
    id: "agent",
    system: "Unused.",
    registry: { languageModel: (id: string) => (id === "test:echo" ? model : "none") },
    cacheControl: { type: "ephemeral" },
    onChatStart: async () => chat.prompt.set(await prompt.resolve({ name: "Ada" })),
    run: ({ streamText }) => streamText({ headers: { prompt: chat.prompt().promptId } }),
  });
  await env.serve(agent);
  await openChat(env, agent).page.sendMessage({ text: "hi" });
  expect(calls[0].prompt).toEqual(["system: Help Ada.", "user: hi"]);
  expect(calls[0].options).toMatchObject({ temperature: 0.25, headers: { prompt: "p" } });
  expect(calls[0].options.prompt[0].providerOptions).toEqual({
    anthropic: { cacheControl: { type: "ephemeral" } },
  });
});

it("onValidateMessages changes or refuses a message, also in a regeneration", async (env) => {
  const { model, calls } = echoModel();
  const agent = agentOf(model, {
    onValidateMessages({ messages: [{ id, parts }] }) {
      if (parts[0].text === "bad") throw new Error("Not allowed");
      return [said("user", parts[0].text.replace(/\d/g, "*"), id)];
    },
  });
  await env.serve(agent);
  const { page } = openChat(env, agent);
  await page.sendMessage({ text: "pin 12" });
  await page.regenerate();
  await page.sendMessage({ text: "bad" });
  expect(page.error?.message).toBe("Not allowed");
  expect(calls.map(({ prompt }) => prompt)).toEqual([["user: pin **"], ["user: pin **"]]);
  expect(await savedLines(env)).toEqual(["user: pin **", "assistant: re pin **"]);
});

it("hydrateMessages supplies each turn's history", async (env) => {
  const { model, calls } = echoModel();
  const stored = [said("user", "old"), said("assistant", "older answer")];
  const events: unknown[] = [];
  const news: number[] = [];
  const agent = agentOf(model, {
    hydrateMessages(event) {
      events.push([event.turn, event.trigger, event.incomingMessages.length, event.previousMessages.length]);
      upsertIncomingMessage(stored, event);
      return structuredClone(stored);
    },
    onTurnComplete({ newUIMessages, responseMessage }) {
      news.push(newUIMessages.length);
      stored.push(responseMessage);
    },
  });
  await env.serve(agent);
  const { page } = openChat(env, agent);
  await page.sendMessage({ text: "new" });
  stored.splice(0, 2, said("user", "edited"));
  await page.regenerate();
  expect(calls.map(({ prompt }) => prompt)).toEqual([
    ["user: old", "assistant: older answer", "user: new"],
    ["user: edited", "user: new"],
  ]);
  expect(events).toEqual([
    [0, "submit-message", 1, 0],
    [1, "regenerate-message", 0, 4],
  ]);
  expect(news[0]).toBe(2);
});

it("chat.stream writes to the answer, and a turn waits for it", async (env) => {
  const note = (data: string) => ({ type: "data-note" as const, data });
  const agent = chat.agent({
    id: "agent",
    async run({ turn }) {
      if (turn > 0) return void chat.stream.writer({ execute: () => Promise.reject(new Error("Broken")) });
      await chat.stream.append(note("a"));
      const piped = chat.stream.pipe(ReadableStream.from([note("b")]));
      await piped.waitUntilComplete();
      chat.stream.writer({
        async execute({ write, merge }) {
          await chat.stream.append(note("c"));
          await write(note("d"));
          merge(piped.stream);
        },
      });
    },
  });
  await env.serve(agent);
  const { page, transport } = openChat(env, agent);
  await page.sendMessage({ text: "go" });
  const parts = ["a", "b", "c", "d", "b"].map(note);
  expect(page.lastMessage!.parts).toEqual(parts);
  expect((await transport.loadMessages(CHAT_ID)).at(-1)!.parts).toEqual(parts);
  await page.sendMessage({ text: "again" });
  expect(page.error?.message).toBe("Broken");
});

it("a tool's task gets messages too large for metadata, and writes to the chat", async (env) => {
  const measure = schemaTask({
    id: "measure",
    schema: z.object({}),
    async run() {
      await chat.stream.append({ type: "data-progress", data: ai.chatContextOrThrow().chatId });
      return (ai.currentToolOptions()!.messages[0].content[0] as any).text.length;
    },
  });
  const { model, calls } = testModel((call) =>
    calls.length === 1 ? call.callTool("measure", {}) : call.say("Done").finish(),
  );
  const seen: unknown[] = [];
  const agent = chat.agent({
    id: "agent",
    tools: { measure: ai.tool(measure) },
    run: ({ streamText }) => streamText({ model, stopWhen: stepCountIs(2) }),
    onBeforeTurnComplete: () =>
      seen.push(chat.history.getResolvedToolCalls(), chat.history.getPendingToolCalls()),
  });
  await env.serve(agent, measure);
  const { page } = openChat(env, agent);
  await page.sendMessage({ text: "x".repeat(600_000) });
  expect(page.error).toBeUndefined();
  expect(page.lastMessage!.parts).toContainEqual(expect.objectContaining({ output: 600_000 }));
  expect(page.lastMessage!.parts).toContainEqual({ type: "data-progress", data: CHAT_ID });
  expect(page.lines.at(-1)).toBe("assistant: Done");
  expect(seen).toEqual([
    [{ toolCallId: "call-measure", toolName: "measure", messageId: page.lastMessage!.id }],
    [],
  ]);
});
