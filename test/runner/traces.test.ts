import { ApiClient } from "@trigger.dev/core/v3";
import { describe, it } from "vitest";
import { serveFiles } from "./supervised.ts";
import { runs, wait } from "../../sdk/index.ts";

const MODELS = `
export function mock(version) {
  const usage = version === 5 ? { inputTokens: 10, outputTokens: 3, totalTokens: 13 } : { inputTokens: { total: 10 }, outputTokens: { total: 3 } };
  const end = { usage, finishReason: version === 5 ? "stop" : { unified: "stop" } };
  const parts = [{ type: "text-start", id: "1" }, { type: "text-delta", id: "1", delta: "secret answer" }, { type: "text-end", id: "1" },
    { type: "finish", ...end, providerMetadata: { gateway: { cost: "0.25" } } }];
  return { specificationVersion: "v" + (version - 3), provider: "mock", modelId: "m" + version, supportedUrls: {},
    doGenerate: async () => ({ ...end, content: [{ type: "text", text: '{"a":1}' }], warnings: [] }),
    doEmbed: async () => ({ embeddings: [[1]], usage: { tokens: 10 }, warnings: [] }),
    doStream: async () => ({ stream: ReadableStream.from(parts) }) };
}`;

const TASKS = `
import * as v5 from "ai-v5";
import * as v6 from "ai-v6";
import * as v7 from "ai";
import { logger, metadata, step, task, wait } from "tideway/sdk";
import { mock } from "./models.ts";

const prompt = "secret prompt";
task({ id: "ai", run: async () => {
  for (const [version, ai] of [[5, v5], [6, v6], [7, v7]]) {
    const model = mock(version);
    await ai.generateText({ model, prompt, experimental_telemetry: { integrations: [] } });
    await ai.streamText({ model, prompt }).consumeStream();
    await ai.generateObject({ model, prompt, output: "no-schema" });
    await ai.embed({ model, value: prompt });
    await new ai.Experimental_Agent({ model }).generate({ prompt });
  }
} });

const child = task({ id: "child", run: () => logger.trace("in child", () => 1) });
task({ id: "replayed", run: () => logger.trace("outer", async () => {
  await logger.trace("before", () => logger.info("inside"));
  await step("ask", async () => (await v7.generateText({ model: mock(7), prompt })).text);
  await child.trigger();
  const token = await wait.createToken();
  metadata.set("token", token.id);
  await wait.forToken(token);
  await logger.trace("before", () => {});
}) });

task({ id: "plain", retry: { maxAttempts: 2, minTimeoutInMs: 1 }, run: async (_, { ctx }) => {
  if (ctx.attempt.number === 1) throw new Error("first");
  await wait.for({ seconds: 0.05 });
  return Object.keys(require.cache).some((path) => path.includes("@opentelemetry"));
} });`;

const outline = (node, depth = 0) => [
  `${" ".repeat(depth)}${node.data.message}`,
  ...node.children.flatMap((child) => outline(child, depth + 1)),
];

async function serve(test, files) {
  const served = await serveFiles(test, { files });
  const { apiUrl, secretKey } = served.environment;
  const call = async (path, init?) => (await served.environment.fetch(path, init)).json() as any;
  const options = { clientConfig: { baseURL: apiUrl, accessToken: secretKey } };
  const start = async (task, headers = {}) =>
    (await call(`/api/v1/tasks/${task}/trigger`, { method: "POST", body: "{}", headers })).id;
  const finish = (id) => runs.poll(id, { pollIntervalMs: 50 }, options) as Promise<any>;
  return { ...served, call, options, trigger: start, finish, official: new ApiClient(apiUrl, secretKey) };
}

describe.concurrent("traces", () => {
  it("shows the calls of AI SDK 5, 6 and 7, without prompts", async (test) => {
    const { expect } = test;
    const { trigger, finish, call, official } = await serve(test, { "tasks.ts": TASKS, "models.ts": MODELS });
    const run = await finish(await trigger("ai"));
    expect(run.error).toBeUndefined();
    expect(run.tokenUsage).toEqual(
      ["m5", "m6", "m7"].map((model) => ({ model, calls: 5, inputTokens: 50, outputTokens: 12, cost: 0.25 })),
    );
    const { spans } = await call(`/api/v1/runs/${run.id}/spans`);
    const streamed = spans.filter(({ ai }) => ai?.msToFirstChunk > 0);
    expect(streamed.map(({ name }) => name)).toEqual(["chat m5", "chat m6", "chat m7"]);
    expect((await official.retrieveSpan(run.id, streamed[0].id)).ai).toMatchObject({
      totalTokens: 13,
      totalCost: 0.25,
    });
    expect(JSON.stringify(await official.retrieveRunTrace(run.id))).not.toContain("secret");
  });

  it("doubles neither spans nor tokens in a replay, and nests steps and children", async (test) => {
    const { expect } = test;
    const { trigger, finish, call, official, runner, start, options } = await serve(test, {
      "tasks.ts": TASKS,
      "models.ts": MODELS,
    });
    const id = await trigger("replayed");
    const tree = async () => outline((await official.retrieveRunTrace(id)).trace.rootSpan);
    const patience = { timeout: 60_000 };
    await expect.poll(async () => (await tree()).join(), patience).toMatch(/before.*in child.*Waiting/);
    await expect.poll(async () => (await call(`/api/v3/runs/${id}`)).metadata?.token, patience).toBeDefined();
    await runner.drain();
    await start();
    await wait.completeToken((await call(`/api/v3/runs/${id}`)).metadata.token, {}, options);
    expect((await finish(id)).tokenUsage).toEqual([
      { model: "m7", calls: 1, inputTokens: 10, outputTokens: 3 },
    ]);
    expect((await tree()).filter((name) => !name.includes("Waiting"))).toEqual([
      "replayed",
      " Queued",
      " Attempt 1",
      "  outer",
      "   before",
      "   ask",
      "    chat m7",
      "   child",
      "    Queued",
      "    Attempt 1",
      "     in child",
      "   before",
      " Attempt 2",
    ]);
    const first = await official.retrieveRunTracePage(id, { limit: 3 });
    const rest = await official.retrieveRunTracePage(id, { after: first.pagination.next });
    expect([first.data.length, rest.data.length]).toEqual([3, (await tree()).length - 3]);
    expect((await official.listRunEvents(id)).events).toHaveLength((await tree()).length);
  });

  it("traces a run that makes no span, and loads no OpenTelemetry", async (test) => {
    const files = {
      "tasks.ts": `import { task, wait } from "tideway/sdk";\n${TASKS.slice(TASKS.indexOf('task({ id: "plain"'))}`,
    };
    const { trigger, finish, official } = await serve(test, files);
    const run = await finish(await trigger("plain"));
    test.expect(run.output).toBe(false);
    test
      .expect(outline((await official.retrieveRunTrace(run.id)).trace.rootSpan))
      .toEqual(["plain", " Queued", " Attempt 1", " Waiting to retry", " Attempt 2", "  Waiting"]);
  });

  it("works with the project's OpenTelemetry packages, from caller to child", async (test) => {
    const { expect } = test;
    const { trigger, finish, official } = await serve(test, {
      "tideway.config.ts": `
        import { InstrumentationBase } from "@opentelemetry/instrumentation";
        import { JsonTraceSerializer } from "@opentelemetry/otlp-transformer";
        class Own extends InstrumentationBase { init() { globalThis.query = () => this.tracer.startSpan("query").end(); } }
        const exporter = { export(spans, done) {
          const sent = JSON.parse(new TextDecoder().decode(JsonTraceSerializer.serializeRequest(spans)));
          (globalThis.exported ??= []).push(...sent.resourceSpans.flatMap((it) => it.scopeSpans).flatMap((it) => it.spans));
          done({ code: 0 });
        } };
        export default { dirs: ["tasks"], instrumentations: [new Own("own", "1", {})], telemetry: { exporters: [exporter], recordPrompts: true } };`,
      "tasks/models.ts": MODELS,
      "tasks/a.ts": `
        import { trace } from "@opentelemetry/api";
        import { generateText } from "ai";
        import { logger, task } from "tideway/sdk";
        import { mock } from "./models.ts";
        const tracer = trace.getTracer("mine");
        const child = task({ id: "child", run: () => trace.getActiveSpan().spanContext().traceId });
        task({ id: "exported", run: () => globalThis.exported });
        task({ id: "parent", run: () => logger.trace("outer", (outer) => {
          const isSame = trace.getActiveSpan() === outer;
          return tracer.startActiveSpan("inner", async (span) => {
            query();
            await generateText({ model: mock(7), prompt: "kept prompt" });
            const traceId = await child.triggerAndWait().unwrap();
            span.end();
            return [isSame, traceId];
          });
        }) });`,
    });
    const [traceId, callerId] = ["ab".repeat(16), "cd".repeat(8)];
    const run = await finish(await trigger("parent", { traceparent: `00-${traceId}-${callerId}-01` }));
    expect(run.output).toEqual([true, traceId]);
    const { trace } = await official.retrieveRunTrace(run.id);
    expect(outline(trace.rootSpan).slice(3, 8)).toEqual([
      "  outer",
      "   inner",
      "    query",
      "    chat m7",
      "    child",
    ]);
    expect(JSON.stringify(trace)).toContain("kept prompt");
    const exported = (await finish(await trigger("exported"))).output;
    const named = Object.fromEntries(exported.map((span) => [span.name, span]));
    expect(named.parent).toMatchObject({ traceId, parentSpanId: callerId });
    expect(["outer", "query", "child"].map((name) => named[name].parentSpanId)).toEqual(
      ["parent", "inner", "inner"].map((name) => named[name].spanId),
    );
  });
});
