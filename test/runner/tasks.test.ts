import { once } from "node:events";
import { generateText, stepCountIs } from "ai";
import { MockLanguageModelV4 } from "ai/test";
import { describe, expect, it, vi } from "vitest";
import { z } from "zod";
import {
  idempotencyKeys,
  logger,
  metadata,
  queue,
  runs,
  NotFoundError,
  RateLimitError,
  TriggerClient,
  SubtaskUnwrapError,
  schedules,
  schemaTask,
  streams,
  tags,
  task,
  toolTask,
  wait,
} from "../../sdk/index.ts";
import { readRecords } from "../../sdk/streams/reader.ts";
import { MAX_UNSENT_LOG_LINES } from "../../shared/limits.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment } from "../support/server.ts";
import { serveTasks } from "./client.ts";

const echo = task({ id: "echo", run: (payload: unknown) => payload });

describe.concurrent("tasks on a runner", () => {
  it("keeps Dates, Maps and BigInts, small or stored, from caller to child and back", async (test) => {
    const relay = task({ id: "relay", run: (payload: unknown) => echo.triggerAndWait(payload).unwrap() });
    const { run } = await serveTasks(test, [echo, relay]);
    const rich = { at: new Date(5), map: new Map([[1, new Set([2n])]]), text: "nul\0 lone\ud800" };
    for (const payload of [undefined, "", "text", null, rich, { ...rich, padding: "é".repeat(200_000) }]) {
      expect(await run("relay", payload)).toMatchObject({ status: "COMPLETED", output: payload });
    }
  });

  it("describes the run in ctx, and takes defaults from the config", async (test) => {
    const described = task({ id: "described", queue: queue({ name: "q" }), run: (_, { ctx }) => ctx });
    const config = { maxDuration: 60, retries: { default: { factor: 3 } } };
    const { run, environment } = await serveTasks(test, [described], { config });
    const { id, output } = await run("described", undefined, { tags: "a", idempotencyKey: "key" });
    expect(output).toMatchObject({
      attempt: { number: 1, startedAt: expect.any(Date) },
      run: {
        id,
        tags: ["a"],
        idempotencyKey: "key",
        maxAttempts: 3,
        maxDuration: 60,
        attempt: { number: 1 },
      },
      queue: { name: "q" },
      environment: { id: environment.environmentId, type: "DEVELOPMENT" },
      machine: { name: "small-1x" },
    });
  });

  it("retries, and gives a parent its child's last error", async (test) => {
    const flaky = task({
      id: "flaky",
      retry: { maxAttempts: 3, minTimeoutInMs: 1 },
      run: (failures: number, { ctx }) => {
        if (ctx.attempt.number <= failures) throw new RangeError(`try ${ctx.attempt.number}`);
        return ctx.attempt.number;
      },
    });
    const parent = task({
      id: "parent",
      run: async () => {
        const error = await flaky
          .triggerAndWait(9)
          .unwrap()
          .catch((thrown) => thrown);
        return [
          await flaky.triggerAndWait(2).unwrap(),
          error instanceof SubtaskUnwrapError,
          String(error.cause),
        ];
      },
    });
    const { run } = await serveTasks(test, [flaky, parent]);
    expect((await run("parent")).output).toEqual([3, true, "RangeError: try 3"]);
  });

  it("follows a run to its end with triggerAndSubscribe, and cancels it on abort", async (test) => {
    const controller = new AbortController();
    const followed = task({
      id: "followed",
      run: async (how: string, { signal }) => {
        if (how === "throw") throw new RangeError("no");
        if (how === "return") return new Date(1);
        controller.abort();
        await once(signal, "abort");
      },
    });
    const { options, runner } = await serveTasks(test, [followed]);
    const follow = (how: string) => followed.triggerAndSubscribe(how, { signal: controller.signal }, options);
    expect(await follow("return").unwrap()).toEqual(new Date(1));
    expect(await follow("throw")).toMatchObject({ ok: false, error: { name: "RangeError", message: "no" } });
    await expect(follow("hang")).rejects.toMatchObject({ name: "AbortError" });
    await runner.waitForEvent((event: any) => event.result?.error?.code === "TASK_RUN_CANCELLED");
  });

  it("checks a schema before the run exists when it can, and otherwise fails without a retry", async (test) => {
    const strict = schemaTask({
      id: "strict",
      retry: { maxAttempts: 3 },
      schema: z.object({ name: z.string().default("Ada"), born: z.coerce.date() }),
      run: (person) => person,
    });
    const { run, finished, options } = await serveTasks(test, [strict]);
    await expect(strict.trigger({ born: "never" }, {}, options)).rejects.toBeInstanceOf(z.ZodError);
    const handle = await strict.trigger({ born: "2020-01-01" }, {}, options);
    expect((await finished(handle.id)).output).toEqual({ name: "Ada", born: new Date("2020-01-01") });
    expect(await run("strict", { born: "never" })).toMatchObject({ status: "FAILED", attemptCount: 1 });
  });

  it("flushes metadata in the background, on demand and at the end, to itself, its parent and its root", async (test) => {
    const gate = Promise.withResolvers<void>();
    const leaf = task({
      id: "leaf",
      run: () => {
        metadata.parent.increment("rows");
        metadata.root.append("seen", "leaf");
      },
    });
    const branch = task({
      id: "branch",
      run: async () => {
        await leaf.triggerAndWait();
        await metadata.refresh();
        return metadata.get("rows");
      },
    });
    const root = task({
      id: "root",
      onSuccess: () => metadata.set("phase", "done"),
      run: async () => {
        metadata.set("phase", "background");
        await gate.promise;
        const rows = await branch.triggerAndWait().unwrap();
        await metadata.set("$.user.name", "Ada").flush();
        // Too much to travel with the result.
        metadata.set("large", "x".repeat(100_000));
        return [rows, metadata.get("seen")];
      },
    });
    const { trigger, until, finished } = await serveTasks(test, [leaf, branch, root]);
    const id = await trigger("root", undefined, { metadata: { user: {} } });
    await until(id, (run) => run.metadata.phase === "background");
    gate.resolve();
    const run = await finished(id);
    expect(run.output).toEqual([1, ["leaf"]]);
    expect(run.metadata).toEqual({
      user: { name: "Ada" },
      phase: "done",
      seen: ["leaf"],
      large: "x".repeat(100_000),
    });
  });

  it("finishes a metadata.stream that the task does not read before the run ends", async (test) => {
    const streaming = task({
      id: "streaming",
      run: async () => {
        const read = await Array.fromAsync(await metadata.stream("read", ReadableStream.from(["a", "b"])));
        await metadata.stream(
          "unread",
          (async function* () {
            yield 1;
            await wait.for({ seconds: 0.1 });
            yield 2;
          })(),
        );
        return read;
      },
    });
    const { run, options } = await serveTasks(test, [streaming]);
    const { id, output } = await run("streaming");
    expect(output).toEqual(["a", "b"]);
    expect(await Array.fromAsync(await streams.read(id, "unread", { requestOptions: options }))).toEqual([
      1, 2,
    ]);
  });

  it("stores a run's log before its result, and counts what a flood made it drop", async (test) => {
    const chatty = task({
      id: "chatty",
      run: async (lineCount: number) => {
        logger.debug("hidden");
        logger.info("first", { rows: 2n });
        for (let line = 1; line < lineCount; line++) logger.warn("line");
      },
    });
    const { run, options } = await serveTasks(test, [chatty]);
    const logOf = async (lineCount: number): Promise<any[]> => {
      const path = `/api/v1/runs/${(await run("chatty", lineCount)).id}/logs`;
      return Array.fromAsync(readRecords({ path, ...options }), (record) => record.data);
    };
    const full = await logOf(MAX_UNSENT_LOG_LINES);
    expect(full).toHaveLength(MAX_UNSENT_LOG_LINES);
    expect(full[0]).toMatchObject({ level: "info", message: "first", attempt: 1, properties: { rows: "2" } });
    expect((await logOf(MAX_UNSENT_LOG_LINES + 2)).at(-1).message).toBe(
      "2 lines were written too fast to be stored",
    );
  });

  it("scopes idempotency keys to the run across its retries, resets them, and adds tags", async (test) => {
    const childIds: string[] = [];
    const keyed = task({
      id: "keyed",
      retry: { maxAttempts: 2, minTimeoutInMs: 1 },
      run: async (_, { ctx }) => {
        childIds.push((await echo.trigger(1, { idempotencyKey: "once" })).id);
        if (ctx.attempt.number === 1) throw new Error("again");
        await idempotencyKeys.reset("echo", "once");
        childIds.push((await echo.trigger(1, { idempotencyKey: await idempotencyKeys.create("once") })).id);
        await tags.add("kept");
        await tags.add(Array.from({ length: 10 }, (_, index) => `over-${index}`));
      },
    });
    const { run } = await serveTasks(test, [echo, keyed]);
    expect(await run("keyed")).toMatchObject({ status: "COMPLETED", tags: ["kept"] });
    expect(childIds.map((id) => id === childIds[0])).toEqual([true, true, false]);
  });

  it("lets a model call a toolTask as a child run", async (test) => {
    const weather = toolTask({
      id: "weather",
      description: "The weather in a city",
      parameters: z.object({ city: z.string() }),
      run: ({ city }, { ctx }) => `${city}: sunny, asked by ${ctx.run.parentTaskRunId}`,
    });
    const call = { type: "tool-call", toolCallId: "1", toolName: "weather", input: '{"city":"Oslo"}' };
    const usage = { inputTokens: { total: 1 }, outputTokens: { total: 1 } };
    const doGenerate: any = { content: [call], finishReason: { unified: "tool-calls" }, usage, warnings: [] };
    const agent = task({
      id: "agent",
      run: async () => {
        const model = new MockLanguageModelV4({ doGenerate });
        const tools = { weather: weather.tool };
        return (await generateText({ model, tools, prompt: "?", stopWhen: stepCountIs(1) })).toolResults[0]
          ?.output;
      },
    });
    const { run } = await serveTasks(test, [weather, agent]);
    const { id, output } = await run("agent");
    expect(output).toBe(`Oslo: sunny, asked by ${id}`);
  });

  it("declares a scheduled task's cron", async (test) => {
    const nightly = schedules.task({
      id: "nightly",
      cron: { pattern: "0 3 * * *", timezone: "Asia/Tokyo" },
      run() {},
    });
    const { options } = await serveTasks(test, [nightly]);
    expect((await schedules.list({}, options)).data).toMatchObject([
      {
        task: "nightly",
        type: "DECLARATIVE",
        timezone: "Asia/Tokyo",
        generator: { expression: "0 3 * * *" },
      },
    ]);
  });

  it("keeps to its concurrency, and shares an environment with another runner", async (test) => {
    const gate = Promise.withResolvers<void>();
    let executing = 0;
    const held = task({ id: "held", run: () => (executing++, gate.promise) });
    const { environment, runner, trigger, finished, retrieve } = await serveTasks(test, [held], {
      concurrency: 2,
    });
    const other = await runTasks(environment, [held], { concurrency: 3 });
    test.onTestFinished(() => other.stop());
    const ids = await Promise.all(Array.from({ length: 6 }, () => trigger("held")));
    await vi.waitUntil(() => executing === 5, 30_000);
    const statuses = (await Promise.all(ids.map(retrieve))).map((run) => run.status);
    expect(statuses.filter((status) => status === "QUEUED")).toHaveLength(1);
    gate.resolve();
    await Promise.all(ids.map(finished));
    const counts = [runner, other].map(
      ({ events }) => events.filter((event) => event.type === "finished").length,
    );
    expect([
      [3, 3],
      [2, 4],
    ]).toContainEqual(counts);
  });

  it("gives each TriggerClient its own environment, also from inside a run of another", async (test) => {
    const other = await createEnvironment();
    const abroad = new TriggerClient({ baseURL: other.apiUrl, accessToken: other.secretKey });
    const exporter = task({ id: "exporter", run: async () => (await abroad.tasks.trigger("import", 1)).id });
    const { run, options } = await serveTasks(test, [exporter]);
    const { output: id } = await run("exporter");
    expect(await abroad.runs.retrieve(id)).toMatchObject({ taskIdentifier: "import", depth: 0 });
    const refusal = await new TriggerClient(options.clientConfig).runs.retrieve(id).catch((error) => error);
    expect([refusal instanceof NotFoundError, refusal instanceof RateLimitError]).toEqual([true, false]);
  });

  it("retrieves and replays runs that hold Buffers", async (test) => {
    const { run, finished, options } = await serveTasks(test, [echo]);
    const { id, output } = await run("echo", { bytes: Buffer.from("one") });
    expect(output).toEqual({ bytes: Buffer.from("one") });
    for (const payload of [[Buffer.from("two")], "text"]) {
      expect((await finished((await runs.replay(id, { payload }, options)).id)).output).toEqual(payload);
    }
  });
});
