import { AbortTaskRunError, retry, task } from "@trigger.dev/sdk";
import { note, probeUrl } from "../probe.ts";

const quickly = { minTimeoutInMs: 10, maxTimeoutInMs: 10, randomize: false };

export const flaky = task({
  id: "flaky",
  retry: { maxAttempts: 3, factor: 2, minTimeoutInMs: 150, maxTimeoutInMs: 1000, randomize: false },
  run: async (payload: { failures: number }, { ctx }) => {
    await note(ctx.run.id, Date.now());
    if (ctx.attempt.number <= payload.failures) throw new RangeError(`try ${ctx.attempt.number}`);
    return ctx.attempt.number;
  },
});

export const thrower = task({
  id: "thrower",
  run: async (kind: "error" | "abort" | "string", { ctx }) => {
    await note(ctx.run.id, ctx.attempt.number);
    if (kind === "abort") throw new AbortTaskRunError("not worth retrying");
    throw kind === "string" ? "only a string" : new TypeError("no such thing");
  },
});

export const handled = task({
  id: "handled",
  // Without the hook's answer, the next attempt would be an hour away.
  retry: { maxAttempts: 3, minTimeoutInMs: 3_600_000, maxTimeoutInMs: 3_600_000 },
  catchError: ({ payload, ctx }) => {
    if (ctx.attempt.number > 1) return { skipRetrying: true, error: new Error("replaced") };
    if (payload === "retryAt") return { retryAt: new Date(Date.now() + 20) };
    if (payload === "retryDelayInMs") return { retryDelayInMs: 20 };
    return { skipRetrying: true, error: new Error("replaced") };
  },
  run: async (_: "skip" | "retryAt" | "retryDelayInMs", { ctx }) => {
    await note(ctx.run.id, ctx.attempt.number);
    throw new Error("original");
  },
});

export const handledTheOldWay = task({
  id: "handled-the-old-way",
  retry: { maxAttempts: 3, ...quickly },
  handleError: () => ({ skipRetrying: true }),
  run: async (_: void, { ctx }) => {
    await note(ctx.run.id, ctx.attempt.number);
    throw new Error("once");
  },
});

export const retryBlock = task({
  id: "retry-block",
  run: async (payload: { failures: number }) => {
    const attempts: number[] = [];
    const block = async ({ attempt }: { attempt: number }) => {
      attempts.push(attempt);
      if (attempt <= payload.failures) throw new Error(`block ${attempt}`);
      return "done";
    };
    const result = await retry
      .onThrow(block, { maxAttempts: 3, ...quickly })
      .catch((error: Error) => error.message);
    return { attempts, result };
  },
});

export const retryFetch = task({
  id: "retry-fetch",
  run: async (replies: string, { ctx }) => {
    const response = await retry.fetch(probeUrl(`/replies/${ctx.run.id}?replies=${replies}`), {
      timeoutInMs: replies.includes("hang") ? 1000 : undefined,
      retry: {
        timeout: { maxAttempts: 5, ...quickly },
        byStatus: {
          "429": {
            strategy: "headers",
            limitHeader: "x-ratelimit-limit",
            remainingHeader: "x-ratelimit-remaining",
            resetHeader: "x-ratelimit-reset",
            resetFormat: "unix_timestamp_in_ms",
          },
          "500-599": { strategy: "backoff", maxAttempts: 3, ...quickly },
        },
      },
    });
    return response.status;
  },
});

export const endless = task({
  id: "endless",
  maxDuration: 5,
  run: async (_: void, { ctx }) => {
    await note(ctx.run.id, ctx.attempt.number);
    await new Promise((resolve) => setTimeout(resolve, 60_000).unref());
  },
});

export const exiting = task({
  id: "exiting",
  machine: { preset: "small-2x" },
  retry: { maxAttempts: 2, ...quickly },
  run: async (_: void, { ctx }) => {
    if (ctx.attempt.number === 1) process.exit(3);
    return { attempt: ctx.attempt.number, machine: ctx.machine.name };
  },
});
