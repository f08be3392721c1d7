import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build } from "esbuild";
import { afterAll, beforeAll, describe, expect } from "vitest";
import { z } from "zod";
import { packageRoot } from "../../cli/package.ts";
import { auth, schemaTask, streams, task } from "../../sdk/index.ts";
import { CHAT_ID, it, ModelCall, savedLines, transportOptions } from "./support.ts";

const ENTRY = `
  export { AbstractChat, stepCountIs, streamText } from "ai";
  export { AI_VERSION } from "./sdk/ai/ai-version.ts";
  export { ai, chat } from "./sdk/ai/index.ts";
  export { buildMessage } from "./sdk/ai/response-message.ts";
  export { canResetStep } from "./sdk/chat/reset-step.ts";
  export * from "./sdk/chat/transport.ts";`;

describe.each([
  [5, "ai-v5"],
  [6, "ai-v6"],
  [7, "ai"],
])("AI SDK %i", (version, name) => {
  /** Our agent and transports, bundled with this version in place of `ai`. */
  let sdk;
  let folder: string;
  beforeAll(async () => {
    folder = await mkdtemp(join(tmpdir(), "tideway-ai-"));
    const outfile = join(folder, "sdk.mjs");
    await build({
      stdin: { contents: ENTRY, resolveDir: packageRoot },
      absWorkingDir: packageRoot,
      alias: { ai: name },
      banner: { js: `const require = (await import("node:module")).createRequire(import.meta.url);` },
      bundle: true,
      format: "esm",
      platform: "node",
      outfile,
    });
    sdk = await import(outfile);
  });
  afterAll(() => rm(folder, { recursive: true, force: true }));

  function modelOf(reply: (call: ModelCall, count: number) => void) {
    const calls: ModelCall[] = [];
    const toOldFinish = new Map([
      [
        "finish",
        (part) => ({
          ...part,
          finishReason: part.finishReason.unified,
          usage: { inputTokens: 7, outputTokens: 3, totalTokens: 10 },
        }),
      ],
    ]);
    async function doStream(options) {
      const call = new ModelCall(options);
      reply(call, calls.push(call));
      const transform = (part, output) =>
        output.enqueue((version === 5 && toOldFinish.get(part.type)?.(part)) || part);
      return { stream: call.stream.pipeThrough(new TransformStream({ transform })) };
    }
    const model = {
      specificationVersion: `v${version - 3}`,
      provider: "test",
      modelId: "test",
      supportedUrls: {},
      doStream,
    };
    return { model, calls };
  }

  function pageOf(transport, onChange = () => {}) {
    const state = {
      status: "ready",
      messages: [] as any[],
      pushMessage: (message) => (state.messages = [...state.messages, message]),
      replaceMessage: (index, message) => (
        (state.messages = state.messages.with(index, message)), onChange()
      ),
      snapshot: (value) => structuredClone(value),
    };
    const page = new sdk.AbstractChat({ id: CHAT_ID, transport, state });
    const texts = () => state.messages.map(({ parts }) => parts.map((part) => part.text ?? "").join(""));
    return { page, texts };
  }

  it("holds a chat with a prompt, a task as a tool and injections, across runs", async (env) => {
    expect(sdk.AI_VERSION).toBe(version);
    const lookUp = schemaTask({
      id: "look-up",
      schema: z.object({ word: z.string() }),
      run() {
        const { messages, context } = sdk.ai.currentToolOptions();
        return `${messages.at(-1).content[0].text} ${context}`;
      },
    });
    const { model, calls } = modelOf((call, count) => {
      if (count === 1) call.callTool("lookUp", { word: "tide" });
      else call.say(`answer ${count}`).finish();
    });
    const totals: number[] = [];
    const toContent = (text) => [
      { type: "text", text },
      { type: "image", data: "AAAA" },
    ];
    const agent = sdk.chat.agent({
      id: "agent",
      maxTurns: 1,
      tools: { lookUp: sdk.ai.tool(lookUp, { experimental_toToolResultContent: toContent }) },
      onChatStart() {
        sdk.chat.prompt.set("Be brief.", { providerOptions: { test: { cache: true } } });
        sdk.chat.inject([{ role: "system", content: "Once." }]);
      },
      onTurnComplete: ({ totalUsage }) => totals.push(totalUsage.totalTokens),
      run: ({ turn, messages, streamText }) =>
        turn > 0
          ? sdk.streamText({ ...sdk.chat.toStreamTextOptions(), model, messages })
          : streamText({
              model,
              stopWhen: sdk.stepCountIs(2),
              ...(version === 7 ? { toolsContext: { lookUp: "ctx" } } : { experimental_context: "ctx" }),
            }),
    });
    await env.serve(agent, lookUp);
    const { page, texts } = pageOf(new sdk.TriggerChatTransport(transportOptions(env, "agent")));
    await page.sendMessage({ text: "one" });
    await page.sendMessage({ text: "two" });

    expect(page.error).toBeUndefined();
    expect(texts()).toEqual(["one", "answer 2", "two", "answer 3"]);
    expect(await savedLines(env)).toEqual([
      "user: one",
      "assistant: answer 2",
      "user: two",
      "assistant: answer 3",
    ]);
    const toolStep = ["user: one", "assistant: tool-call", "tool: tool-result"];
    expect(calls[0].options.tools).toMatchObject([{ inputSchema: { required: ["word"] } }]);
    expect(calls[1].prompt).toEqual(["system: Be brief.", "system: Once.", ...toolStep]);
    expect(calls[1].options.prompt.at(-1).content[0].output.value).toMatchObject([
      { text: "one ctx" },
      { mediaType: "image/png" },
    ]);
    expect(calls[2].prompt).toEqual(["system: Be brief.", ...toolStep, "assistant: answer 2", "user: two"]);
    expect(calls[2].options.prompt[0].providerOptions).toEqual({ test: { cache: true } });
    expect(totals[0]).toBe(20);
  });

  it("leaves a step that was taken back out of the saved answer", async () => {
    const say = (delta) => [
      { type: "start-step" },
      { type: "text-start", id: "t" },
      { type: "text-delta", id: "t", delta },
    ];
    const chunks = [
      { type: "start", messageId: "m" },
      ...say("lost"),
      { type: "reset-step" },
      ...say("kept"),
    ];
    const { parts } = await sdk.buildMessage(chunks, undefined);
    expect(parts.flatMap((part) => part.text ?? [])).toEqual(["kept"]);
  });

  it("never shows a retried task's answer twice", async (env) => {
    const answer = streams.define<any>({ id: "answer", onRetry: "replace" });
    const shown = Promise.withResolvers<void>();
    let runs = 0;
    const flaky = task({
      id: "flaky",
      retry: { maxAttempts: 2, minTimeoutInMs: 1, maxTimeoutInMs: 1 },
      async run(_payload, { ctx }) {
        const { model } = modelOf((call) => call.say(`attempt ${ctx.attempt.number}`).finish());
        await answer.pipe(sdk.streamText({ model, prompt: "go" }).toUIMessageStream()).waitUntilComplete();
        if (ctx.attempt.number > 1) return;
        await shown.promise;
        throw new Error("Again");
      },
    });
    await env.serve(flaky);
    const { page, texts } = pageOf(
      new sdk.RunChatTransport({
        task: "flaky",
        stream: answer,
        baseURL: env.apiUrl,
        accessToken: () => auth.createTriggerPublicToken("flaky"),
        onTriggeredRun: () => runs++,
      }),
      () => texts()[1] === "attempt 1" && shown.resolve(),
    );
    await page.sendMessage({ text: "go" });
    expect(await sdk.canResetStep()).toBe(version === 7);
    if (version < 7) {
      expect(page.error).toBeInstanceOf(sdk.AnswerWithdrawnError);
      await page.regenerate();
    }
    expect([page.error, texts(), runs]).toEqual([undefined, ["go", "attempt 2"], 1]);
  });
});
