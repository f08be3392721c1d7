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
  SubtaskUnwrapError,
  schedules,
  schemaTask,
  streams,
  tags,
  task,
  tasks,
  toolTask,
  WaitpointTimeoutError,
  wait,
} from "../../sdk/index.ts";
import { readRecords } from "../../sdk/streams/reader.ts";
import { MAX_UNSENT_LOG_LINES } from "../../shared/limits.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment } from "../support/server.ts";
import { clientFor, isWaiting } from "./client.ts";

async function setUp({ onTestFinished }, defined: any[], options = {}) {
  const environment = await createEnvironment();
  const runner = await runTasks(environment, defined, options);
  onTestFinished(() => runner.stop());
  return { environment, runner, ...clientFor(environment) };
}

const echo = task({ id: "echo", run: (payload: unknown) => payload });

describe.concurrent("tasks on a runner", () => {
  it("keeps Dates, Maps and BigInts, small or stored, from caller to child and back", async (test) => {
    const relay = task({ id: "relay", run: (payload: unknown) => echo.triggerAndWait(payload).unwrap() });
    const { run } = await setUp(test, [echo, relay]);
    const rich = { at: new Date(5), map: new Map([[1, new Set([2n])]]), text: "nul\0 lone\ud800" };
    for (const payload of [undefined, "", "text", null, rich, { ...rich, padding: "é".repeat(200_000) }]) {
      expect(await run("relay", payload)).toMatchObject({ status: "COMPLETED", output: payload });
    }
  });

  it("describes the run in ctx, and takes defaults from the config", async (test) => {
    const described = task({ id: "described", queue: queue({ name: "q" }), run: (_, { ctx }) => ctx });
    const config = { maxDuration: 60, retries: { default: { factor: 3 } } };
    const { run, environment } = await setUp(test, [described], { config });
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
    const { run } = await setUp(test, [flaky, parent]);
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
    const { options, runner } = await setUp(test, [followed]);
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
    const { run, finished, options } = await setUp(test, [strict]);
    await expect(strict.trigger({ born: "never" }, {}, options)).rejects.toBeInstanceOf(z.ZodError);
    const handle = await strict.trigger({ born: "2020-01-01" }, {}, options);
    expect((await finished(handle.id)).output).toEqual({ name: "Ada", born: new Date("2020-01-01") });
    expect(await run("strict", { born: "never" })).toMatchObject({ status: "FAILED", attemptCount: 1 });
  });

  it("holds no slot while waiting, even for several children and a batch at once", async (test) => {
    const waits: string[] = [];
    const fanOut = task({
      id: "fan-out",
      onWait: ({ wait }) => waits.push(`wait ${wait.type}`),
      onResume: ({ wait }) => waits.push(`resume ${wait.type}`),
      run: async () => {
        const singles = await Promise.all([1, 2].map((n) => echo.triggerAndWait(n).unwrap()));
        const own = await echo.batchTriggerAndWait([{ payload: 3 }, { payload: 4 }]);
        const byId = await tasks.batchTriggerAndWait("echo", [{ payload: 5 }]);
        return [...singles, ...[...own.runs, ...byId.runs].map((result) => result.ok && result.output)];
      },
    });
    const { run } = await setUp(test, [echo, fanOut], { concurrency: 1 });
    expect((await run("fan-out")).output).toEqual([1, 2, 3, 4, 5]);
    expect(waits.slice(0, 6)).toEqual([
      "wait task",
      "wait task",
      "resume task",
      "resume task",
      "wait batch",
      "resume batch",
    ]);
  });

  it("waits for tokens, their time-outs and long durations, none of which count towards maxDuration", async (test) => {
    const patient = task({
      id: "patient",
      maxDuration: 5,
      run: async () => {
        const token = await wait.createToken();
        metadata.set("token", token.id);
        const answer = await wait.forToken(token).unwrap();
        const late = await wait.forToken(await wait.createToken({ timeout: new Date(Date.now() + 50) }));
        await wait.for({ seconds: 5.2 });
        return [answer, !late.ok && late.error instanceof WaitpointTimeoutError];
      },
    });
    const { trigger, until, finished, options } = await setUp(test, [patient]);
    const id = await trigger("patient");
    const { metadata: seen } = await until(id, (run) => run.metadata?.token);
    await wait.completeToken(seen.token, { approved: true }, options);
    expect(await finished(id)).toMatchObject({ output: [{ approved: true }, true], attemptCount: 1 });
  });

  it("cancels an executing run through its signal, and a waiting one without waking it", async (test) => {
    const calls: string[] = [];
    const listening = task({
      id: "listening",
      onCancel: async ({ runPromise }) => calls.push(`cancelled with ${String(await runPromise)}`),
      run: async (_, { signal }) => {
        calls.push("listening");
        await once(signal, "abort");
        return "partial";
      },
    });
    const sleeping = task({
      id: "sleeping",
      onCancel: () => calls.push("cancelled asleep"),
      onFailure: () => calls.push("failed"),
      run: () => wait.for({ hours: 1 }).finally(() => calls.push("woke")),
    });
    const { trigger, until, cancel, runner } = await setUp(test, [listening, sleeping]);
    for (const [name, isReady] of [
      ["listening", () => calls.length > 0],
      ["sleeping", isWaiting],
    ] as const) {
      const id = await trigger(name);
      await until(id, isReady);
      await cancel(id);
      await runner.waitForEvent((event) => event.type === "finished" && event.start.id === id);
    }
    expect(calls).toEqual(["listening", "cancelled with partial", "cancelled asleep"]);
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
    const { trigger, until, finished } = await setUp(test, [leaf, branch, root]);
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
    const { run, options } = await setUp(test, [streaming]);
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
        await logger.trace("span", (span) => span.setAttribute("rows", 2n));
        for (let line = 1; line < lineCount; line++) logger.warn("line");
      },
    });
    const { run, options } = await setUp(test, [chatty]);
    const logOf = async (lineCount: number): Promise<any[]> => {
      const path = `/api/v1/runs/${(await run("chatty", lineCount)).id}/logs`;
      return Array.fromAsync(readRecords({ path, ...options }), (record) => record.data);
    };
    const full = await logOf(MAX_UNSENT_LOG_LINES);
    expect(full).toHaveLength(MAX_UNSENT_LOG_LINES);
    expect(full[0]).toMatchObject({ level: "info", message: "span", attempt: 1, properties: { rows: "2" } });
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
    const { run } = await setUp(test, [echo, keyed]);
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
    const { run } = await setUp(test, [weather, agent]);
    const { id, output } = await run("agent");
    expect(output).toBe(`Oslo: sunny, asked by ${id}`);
  });

  it("declares a scheduled task's cron", async (test) => {
    const nightly = schedules.task({
      id: "nightly",
      cron: { pattern: "0 3 * * *", timezone: "Asia/Tokyo" },
      run() {},
    });
    const { options } = await setUp(test, [nightly]);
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
    const { environment, runner, trigger, finished, retrieve } = await setUp(test, [held], {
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

  it("replays a waiting run on another runner, with the results that it had already got", async (test) => {
    const passes: unknown[] = [];
    const random = task({ id: "random", run: () => Math.random() });
    const long = task({
      id: "long",
      run: async () => {
        const children = await Promise.all([random.triggerAndWait(), random.triggerAndWait()]);
        const fired = await random.trigger();
        const batch = await random.batchTriggerAndWait([{ payload: undefined }]);
        const token = await wait.createToken();
        passes.push([children, fired.id, batch, token.id]);
        metadata.set("token", token.id);
        return wait.forToken(token).unwrap();
      },
    });
    const { environment, runner, trigger, until, finished, retrieve, options } = await setUp(test, [
      random,
      long,
    ]);
    const id = await trigger("long");
    const { metadata: seen } = await until(id, (run) => isWaiting(run) && run.metadata?.token);
    await runner.drain();
    expect((await retrieve(id)).status).toBe("WAITING");
    const next = await runTasks(environment, [random, long]);
    test.onTestFinished(() => next.stop());
    await wait.completeToken(seen.token, "go", options);
    expect(await finished(id)).toMatchObject({ status: "COMPLETED", output: "go", attemptCount: 2 });
    expect(passes).toEqual([passes[0], passes[0]]);
    expect((await runs.list({ taskIdentifier: "random" }, options)).data).toHaveLength(4);
  });
});
