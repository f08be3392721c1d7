import { type } from "arktype";
import { asSchema, generateText, stepCountIs, tool } from "ai";
import { MockLanguageModelV4 } from "ai/test";
import { expect, test } from "vitest";
import { z } from "zod";
import { ai, chat } from "../../sdk/ai/index.ts";
import { runs, schemaTask, task } from "../../sdk/index.ts";
import { CHAT_ID, it, openChat, runReaches, testModel } from "./support.ts";

it("runs a task as a tool, which learns of its call, and shapes what the model sees", async (env) => {
  const chart = schemaTask({
    id: "chart",
    description: "Draws a chart",
    schema: z.object({ title: z.string().transform((title) => `${title}!`) }),
    run: ({ title }) => ({ title, call: ai.currentToolOptions() }),
  });
  const { model, calls } = testModel((call) =>
    calls.length === 1 ? call.callTool("chart", { title: "Sales" }) : call.say("Here").finish(),
  );
  const tools = {
    chart: ai.tool(chart, {
      experimental_toToolResultContent: ({ title }) => [
        { type: "text", text: title },
        { type: "image", data: "AAAA", mimeType: "image/gif" },
      ],
    }),
  };
  const agent = chat.agent({
    id: "agent",
    tools,
    run: ({ streamText }) => streamText({ model, stopWhen: stepCountIs(2) }),
  });
  await env.serve(agent, chart);
  const { page } = openChat(env, agent, { clientData: { user: "ada" } });
  await page.sendMessage({ text: "draw" });

  expect(calls[0].options.tools).toMatchObject([
    { description: "Draws a chart", inputSchema: { required: ["title"] } },
  ]);
  expect(page.lastMessage!.parts[1]).toMatchObject({
    output: {
      title: "Sales!",
      call: { toolCallId: "call-chart", chatId: CHAT_ID, turn: 0, clientData: { user: "ada" } },
    },
  });
  expect(calls[1].options.prompt.at(-1).content[0].output.value).toMatchObject([
    { text: "Sales!" },
    { type: "file", mediaType: "image/gif" },
  ]);
});

it("works in a plain task, where a failed child is the tool's error", async (env) => {
  const half = task({
    id: "half",
    run({ n }: { n: number }) {
      if (n % 2) throw new Error(`${ai.toolCallId()} is odd`);
      return n / 2;
    },
  });
  const content = [4, 5].map((n) => ({
    type: "tool-call",
    toolCallId: `call-${n}`,
    toolName: "half",
    input: JSON.stringify({ n }),
  }));
  const model = new MockLanguageModelV4({
    doGenerate: {
      content,
      finishReason: { unified: "tool-calls" },
      usage: { inputTokens: {}, outputTokens: {} },
      warnings: [],
    } as any,
  });
  const parent = task({
    id: "parent",
    async run() {
      const tools = {
        half: tool({ inputSchema: z.object({ n: z.number() }), execute: ai.toolExecute(half) }),
      };
      const result = await generateText({ model, prompt: "go", tools });
      return [
        ai.currentToolOptions() ?? null,
        ...result.content.slice(2).map((part: any) => part.output ?? part.error.message),
      ];
    },
  });
  await env.serve(parent, half);
  expect((await runs.poll(await parent.trigger())).output).toEqual([
    null,
    2,
    expect.stringContaining("call-5 is odd"),
  ]);
});

it("cancels a tool's run on Stop, and the chat goes on", async (env) => {
  const started = Promise.withResolvers<string>();
  const slow = schemaTask({
    id: "slow",
    schema: z.object({}),
    run: (_, { ctx }) => (started.resolve(ctx.run.id), new Promise(() => {})),
  });
  const { model, calls } = testModel((call) =>
    calls.length === 1 ? call.callTool("slow", {}) : call.say("ok").finish(),
  );
  const agent = chat.agent({
    id: "agent",
    idleTimeoutInSeconds: 0,
    tools: { slow: ai.tool(slow) },
    run: ({ streamText }) => streamText({ model }),
  });
  await env.serve(agent, slow);
  const { page } = openChat(env, agent);
  void page.sendMessage({ text: "one" });
  const childId = await started.promise;
  await page.stop();
  await runReaches(childId, "CANCELED");
  await page.sendMessage({ text: "two" });
  expect(calls[1].prompt).toEqual(["user: one", "user: two"]);
  expect(page.lines.at(-1)).toBe("assistant: ok");
});

test("takes its input schema from ArkType or toJsonSchema, and refuses a task that has neither", async () => {
  const jsonSchemaOf = (schema: any) =>
    asSchema(ai.tool(schemaTask({ id: "t", schema, run() {} })).inputSchema).jsonSchema;
  expect(await jsonSchemaOf(type({ city: "string" }))).toMatchObject({ required: ["city"] });
  expect(
    await jsonSchemaOf({ parse: (value: unknown) => value, toJsonSchema: () => ({ type: "object" }) }),
  ).toEqual({ type: "object" });
  expect(() => jsonSchemaOf(undefined)).toThrow("Task t cannot be a tool");
});
