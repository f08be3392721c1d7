import { once } from "node:events";
import { afterEach, describe, expect, it, vi } from "vitest";
import { CANCEL_HOOKS_TIMEOUT_MS } from "../../shared/limits.ts";
import { fromPacket, toPacket } from "../../sdk/core/packets.ts";
import {
  AbortTaskRunError,
  CompleteTaskWithOutput,
  locals,
  logger,
  metadata,
  OutOfMemoryError,
  schemaTask,
  task,
  tasks,
  usage,
  wait,
  waitUntil,
} from "../../sdk/index.ts";
import { definitionOf, registry } from "../../sdk/tasks/registry.ts";
import { Attempt } from "./attempt.ts";
import { createBuild } from "./build.ts";

const environment = {
  id: "env",
  slug: "dev",
  type: "DEVELOPMENT",
  project: { id: "p", ref: "r", slug: "p", name: "P" },
  organization: { id: "o", slug: "o", name: "O" },
  limits: {},
};

/** An attempt that needs no server, since nothing in it waits or flushes. Its log goes nowhere. */
function begin(defined, { payload, config = { logLevel: "none" }, ...start }: any = {}) {
  let attempt: Attempt;
  const result = new Promise<any>((onResult) => {
    const assignment = {
      start: {
        id: "run_1",
        attempt: 1,
        countedAttempts: 1,
        durationMs: 0,
        payload: toPacket(payload),
        ...start,
      },
      client: { baseURL: "http://127.0.0.1:1", accessToken: "unused" },
      environment,
      maxMetadataBytes: 100,
    };
    attempt = new Attempt(assignment as any, definitionOf(defined)!, config, {
      onResult,
      onWrite: ({ serial }) => attempt.stored({ serial }),
      onLog() {},
      onWaiting() {},
    });
  });
  return Object.assign(result, { attempt: attempt! });
}

const HOOKS = ["onStart", "onStartAttempt", "catchError", "onSuccess", "onFailure", "onComplete", "cleanup"];
const retry = { maxAttempts: 2, minTimeoutInMs: 7, randomize: false };

function traced(throwIn: string[] = []) {
  const calls: string[] = [];
  const step = (name: string) => async () => {
    calls.push(name);
    if (throwIn.includes(name)) throw new Error(`${name} threw`);
  };
  const defined = task({
    id: "traced",
    retry,
    ...Object.fromEntries(["init", ...HOOKS].map((name) => [name, step(name)])),
    middleware: async ({ next }) => {
      await step("before")();
      await next();
      await step("after")();
    },
    run: step("run"),
  });
  return { calls, step, defined };
}

afterEach(() => {
  registry().hooks = {};
  vi.useRealTimers();
});

describe("hook order", () => {
  const START = "before init onStart onStartAttempt";
  const thrown = { type: "BUILT_IN_ERROR" };
  it.each([
    ["", `${START} run onSuccess onComplete cleanup after`, { ok: true }],
    ["onSuccess onComplete", `${START} run onSuccess onComplete cleanup after`, { ok: true }],
    ["run", `${START} run catchError cleanup after`, { error: thrown, retryDelayMs: 7 }],
    ["init", "before init catchError cleanup after", { error: thrown, retryDelayMs: 7 }],
    ["onStart", "before init onStart catchError cleanup after", { error: thrown, retryDelayMs: 7 }],
    ["onStartAttempt", `${START} catchError cleanup after`, { error: thrown, retryDelayMs: 7 }],
    ["before", "before catchError", { error: thrown, retryDelayMs: 7 }],
    [
      "after",
      `${START} run onSuccess onComplete cleanup after catchError`,
      { error: thrown, retryDelayMs: 7 },
    ],
    [
      "run after",
      `${START} run catchError cleanup after`,
      { error: { message: "run threw" }, retryDelayMs: 7 },
    ],
    [
      "run catchError",
      `${START} run catchError cleanup after`,
      { error: { code: "HANDLE_ERROR_ERROR" }, retryDelayMs: undefined },
    ],
    [
      "cleanup",
      `${START} run onSuccess onComplete cleanup after`,
      { error: { code: "CONFIGURED_INCORRECTLY", message: "cleanup threw" }, retryDelayMs: undefined },
    ],
  ])("with a throw in [%s]", async (throwIn, order, outcome) => {
    const { calls, defined } = traced(throwIn.split(" "));
    expect(await begin(defined)).toMatchObject(outcome);
    expect(calls.join(" ")).toBe(order);
  });

  it("skips onStart after the first attempt, and calls onFailure only after the last", async () => {
    const { calls, defined } = traced(["run", "onFailure"]);
    const result = await begin(defined, { attempt: 2, countedAttempts: 2 });
    expect(result).toMatchObject({ error: { message: "run threw" }, retryDelayMs: undefined });
    expect(calls.join(" ")).toBe(
      "before init onStartAttempt run catchError onFailure onComplete cleanup after",
    );
  });

  it("calls the config's and global hooks first, but a task's catchError first", async () => {
    const { calls, step, defined } = traced(["run"]);
    tasks.onStart("named", step("replaced"));
    tasks.onStart("named", step("global-start"));
    tasks.catchError(step("global-catch"));
    await begin(defined, { config: { onStart: step("config-start") } });
    expect(calls.join(" ")).toContain(
      "config-start global-start onStart onStartAttempt run catchError global-catch",
    );
    expect(calls).not.toContain("replaced");
  });

  it("records the task's own stack frames, without the runner's", async () => {
    const { stackTrace } = (await begin(traced(["run"]).defined)).error;
    expect(stackTrace.split("\n")).toEqual(["Error: run threw", expect.stringContaining("attempt.test.ts")]);
  });

  it("fails an attempt whose middleware never calls next", async () => {
    const result = await begin(task({ id: "skipped", middleware: () => {}, run: () => 1 }));
    expect(result.error.message).toContain("awaiting next");
  });

  it("keeps locals, init and hooks registered inside a run apart from other runs'", async () => {
    const key = locals.create<number>("n");
    const seen: unknown[] = [];
    const defined = task({
      id: "isolated",
      middleware: ({ payload, next }) => (locals.set(key, payload), next()),
      init: ({ payload }) => ({ double: payload * 2 }),
      run: async (n: number, { init }) => {
        tasks.onSuccess(({ output }) => seen.push(`${n} gave ${String(output)}`));
        await wait.for({ seconds: 0.002 * (3 - n) });
        return locals.getOrThrow(key) + init.double;
      },
    });
    await Promise.all([begin(defined, { payload: 1 }), begin(defined, { payload: 2 })]);
    expect(new Set(seen)).toEqual(new Set(["1 gave 3", "2 gave 6"]));
    expect(locals.get(key)).toBeUndefined();
  });
});

describe("retry decisions", () => {
  const failing = (options, error: unknown = new Error("no")) =>
    task({ id: "failing", retry, run: () => Promise.reject(error), ...options });

  it.each([
    [undefined, 7],
    [{ skipRetrying: true, retryDelayInMs: 5 }, undefined],
    [{ retryDelayInMs: 0 }, 0],
    [{ retryAt: new Date(0) }, 0],
    [{ retry: { minTimeoutInMs: 90, randomize: false } }, 90],
    [{ error: new Error("other") }, undefined],
  ])("catchError answering %o retries after %s ms", async (answer, retryDelayMs) => {
    const result = await begin(failing({ catchError: () => answer }));
    expect(result).toMatchObject({ retryDelayMs, error: { message: answer?.error?.message ?? "no" } });
  });

  it("calls handleError in the spelling that it was written for", async () => {
    const positional = (payload, error, { retryAt }) => ({
      error: `${payload} ${error.message} ${!!retryAt}`,
    });
    expect((await begin(failing({ handleError: positional }), { payload: "p" })).error.raw).toBe("p no true");
    const named = ({ payload }) => ({ error: payload });
    expect((await begin(failing({ handleError: named }), { payload: "q" })).error.raw).toBe("q");
  });

  it("reads handleError from the config too", async () => {
    const { config } = await createBuild([], {
      handleError: (_payload, error) => ({ error: `saw ${String(error)}` }),
    });
    expect((await begin(failing({}), { config })).error.raw).toBe("saw Error: no");
  });

  it.each([
    ["catchError asks for an attempt too many", { catchError: () => ({ retryDelayInMs: 5 }) }, 2],
    ["memory ran out, with no larger machine", { run: () => Promise.reject(new OutOfMemoryError()) }, 1],
    ["middleware aborts the run", { middleware: () => Promise.reject(new AbortTaskRunError()) }, 1],
  ])("calls onFailure and proposes no retry when %s", async (_, options, countedAttempts) => {
    const onFailure = vi.fn();
    const result = await begin(failing({ ...options, onFailure }), { countedAttempts });
    expect(result).toMatchObject({ ok: false, retryDelayMs: undefined });
    expect(onFailure).toHaveBeenCalledOnce();
  });

  it("does not retry an aborted run, a run without options, or in dev when that is turned off", async () => {
    const catchError = vi.fn();
    const results = await Promise.all([
      begin(failing({ catchError }, new AbortTaskRunError("stop"))),
      begin(failing({ catchError }), { config: { retries: { enabledInDev: false } } }),
      begin(failing({ retry: undefined })),
    ]);
    expect(results.map((result) => [result.ok, result.retryDelayMs])).toEqual(
      Array(3).fill([false, undefined]),
    );
    expect(catchError).not.toHaveBeenCalled();
  });

  it("lets a trigger's maxAttempts replace the task's, and does not count continuations", async () => {
    expect(await begin(failing({}), { attempt: 2, countedAttempts: 2, maxAttempts: 3 })).toMatchObject({
      retryDelayMs: 14,
    });
    expect(await begin(failing({}), { attempt: 9, countedAttempts: 1 })).toMatchObject({ retryDelayMs: 7 });
  });

  it("fails a bad payload before any hook, without a retry", async () => {
    const onFailure = vi.fn();
    const schema = () => Promise.reject(new Error("bad"));
    expect(await begin(schemaTask({ id: "strict", retry, schema, onFailure, run: () => 1 }))).toMatchObject({
      error: {
        code: "TASK_INPUT_ERROR",
        message: "TaskPayloadParsedError: Parsing payload with schema failed: bad",
      },
      retryDelayMs: undefined,
    });
    expect(onFailure).not.toHaveBeenCalled();
  });

  it("understands the errors that steer a run, and falsy throws", async () => {
    expect(fromPacket((await begin(failing({}, new CompleteTaskWithOutput(5n)))).output)).toBe(5n);
    expect((await begin(failing({}, new OutOfMemoryError()))).error.code).toBe("TASK_PROCESS_OOM_KILLED");
    expect((await begin(failing({}, null))).error).toEqual({ type: "CUSTOM_ERROR", raw: "null" });
  });
});

describe("stopping", () => {
  it("aborts the signal on cancel, and lets onCancel await the run's output", async () => {
    const calls: unknown[] = [];
    const started = Promise.withResolvers<void>();
    const running = begin(
      task({
        id: "cancelled",
        onCancel: async ({ runPromise }) => calls.push(await runPromise),
        onSuccess: () => calls.push("onSuccess"),
        cleanup: () => calls.push("cleanup"),
        run: (_, { signal }) => (started.resolve(), once(signal, "abort").then(() => "partial")),
      }),
    );
    await started.promise;
    running.attempt.cancel();
    expect((await running).error.code).toBe("TASK_RUN_CANCELLED");
    expect(new Set(calls)).toEqual(new Set(["cleanup", "partial"]));
  });

  it("gives cancel hooks 30 seconds and no more", async () => {
    vi.useFakeTimers();
    const running = begin(
      task({ id: "deaf", onCancel: ({ runPromise }) => runPromise, run: () => new Promise(() => {}) }),
    );
    const onResult = vi.fn();
    void running.then(onResult);
    await vi.advanceTimersByTimeAsync(0);
    running.attempt.cancel();
    await vi.advanceTimersByTimeAsync(CANCEL_HOOKS_TIMEOUT_MS - 1);
    expect(onResult).not.toHaveBeenCalled();
    await vi.advanceTimersByTimeAsync(1);
    expect(onResult).toHaveBeenCalledOnce();
  });

  it("stops at maxDuration, less what earlier attempts used, and never returns from a later wait", async () => {
    vi.useFakeTimers();
    const reached: number[] = [];
    const run = async () => {
      for (let second = 1; ; second++) {
        await wait.for({ seconds: 1 });
        reached.push(second);
      }
    };
    const running = begin(task({ id: "slow", run }), { maxDurationSeconds: 5, durationMs: 2500 });
    // In small strides, since results are delivered by immediates that are not faked.
    for (let stride = 0; stride < 100; stride++) await vi.advanceTimersByTimeAsync(100);
    expect(await running).toMatchObject({ error: { code: "MAX_DURATION_EXCEEDED" } });
    expect(reached).toEqual([1, 2]);
    expect(running.attempt.signal.aborted).toBe(true);
  });

  it.each([
    [59_999, true],
    [60_001, false],
  ])("holds the result for background work of %i ms: %s", async (ms, isHeld) => {
    vi.useFakeTimers();
    let isDone = false;
    const work = () => new Promise((resolve) => setTimeout(resolve, ms)).then(() => (isDone = true));
    const running = begin(task({ id: "background", run: () => waitUntil(work) })).then(() => isDone);
    await vi.advanceTimersByTimeAsync(70_000);
    expect(await running).toBe(isHeld);
  });

  it("measures the time that a piece of work executes", async () => {
    vi.useFakeTimers();
    const run = () => {
      vi.advanceTimersByTime(5);
      return usage.measure(() => void vi.advanceTimersByTime(30));
    };
    const { output } = await begin(task({ id: "measured", run }));
    expect(fromPacket(output)).toEqual({ result: undefined, compute: { durationMs: 30 } });
  });

  it("sets no timer for a run that needs none", async () => {
    vi.useFakeTimers();
    const run = () => (logger.debug("below the level"), vi.getTimerCount());
    expect(fromPacket((await begin(task({ id: "plain", run }))).output)).toBe(0);
  });
});

describe("metadata", () => {
  it("sends its last changes with the result, merged", async () => {
    const run = () => {
      for (let i = 1; i <= 1000; i++) metadata.set("at", i).increment("count");
      metadata.parent.append("when", new Date(0));
      return metadata.current();
    };
    const result = await begin(task({ id: "counting", run }), { parentId: "run_0" });
    expect(fromPacket(result.output)).toEqual({ at: 1000, count: 1000 });
    expect(result.metadata).toEqual({
      operations: [
        { type: "set", key: "at", value: 1000 },
        { type: "increment", key: "count", value: 1000 },
      ],
      parentOperations: [{ type: "append", key: "when", value: "1970-01-01T00:00:00.000Z" }],
      rootOperations: [],
    });
  });

  it("throws just over the size limit and for what cannot be stored, and keeps what it had", async () => {
    const run = () => {
      metadata.set("a", "x".repeat(92));
      expect(() => metadata.set("a", "x".repeat(93))).toThrow("101 bytes is over the limit of 100");
      expect(() => metadata.set("__proto__", {})).toThrow("cannot be a metadata key");
      expect(() => metadata.set("k".repeat(2049), 1)).toThrow("cannot be a metadata key");
      expect(() => metadata.set("b", JSON.parse(`${"[".repeat(65)}${"]".repeat(65)}`))).toThrow(
        "deeper than",
      );
      expect(() => metadata.increment("n", Number.NaN)).toThrow("finite number");
      expect(() => metadata.replace([] as never)).toThrow("must be an object");
      return metadata.current();
    };
    const result = await begin(task({ id: "bounded", run }));
    expect(result.error).toBeUndefined();
    expect(fromPacket(result.output)).toEqual({ a: "x".repeat(92) });
  });

  it("does nothing outside a run", async () => {
    await metadata.set("a", 1).increment("b").flush();
    expect([metadata.current(), metadata.get("a")]).toEqual([undefined, undefined]);
    const chunks = await metadata.stream("key", ReadableStream.from([1, 2]));
    expect(await Array.fromAsync(chunks)).toEqual([1, 2]);
  });
});

it("onStart is called when the earlier attempts never began", async () => {
  const { calls, defined } = traced();
  await begin(defined, { attempt: 2, unbegunAttempts: 1 });
  expect(calls).toContain("onStart");
});
