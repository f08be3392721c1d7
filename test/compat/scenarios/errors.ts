import { describe, test } from "vitest";
import { execute, outputOf, trigger } from "../client.ts";
import { type ProbeServer, RATE_LIMIT_RESET_MS } from "../probe-server.ts";

/** Timers may fire a little early by the wall clock. */
const CLOCK_SLACK_MS = 10;
const gapsBetween = (times: number[]) => times.slice(1).map((time, index) => time - times[index]!);

export function errorScenarios(probe: ProbeServer): void {
  describe("errors and retries", () => {
    test("maxDuration stops a run, without a retry", async ({ expect }) => {
      const run = await execute("endless");
      expect(run.status).toBe("TIMED_OUT");
      expect(await probe.notes(run.id)).toEqual([1]);
    });

    test("a task's retry settings back off until it succeeds", async ({ expect }) => {
      const run = await execute("flaky", { failures: 2 });
      expect(run).toMatchObject({ status: "COMPLETED", output: 3, attemptCount: 3 });
      const [first, second] = gapsBetween(await probe.notes<number>(run.id));
      expect(first).toBeGreaterThan(150 - CLOCK_SLACK_MS);
      expect(second).toBeGreaterThan(300 - CLOCK_SLACK_MS);
    });

    test("maxAttempts at trigger time overrides the task's", async ({ expect }) => {
      expect(await execute("flaky", { failures: 9 }, { maxAttempts: 2 })).toMatchObject({
        status: "FAILED",
        error: { name: "RangeError", message: "try 2" },
      });
    });

    test.for([
      { kind: "error", attempts: [1, 2], error: { name: "TypeError", message: "no such thing" } },
      { kind: "string", attempts: [1, 2], error: { message: "only a string" } },
      { kind: "abort", attempts: [1], error: { message: "not worth retrying" } },
    ])("a thrown $kind under the config's defaults", async (thrown, { expect }) => {
      const run = await execute("thrower", thrown.kind);
      expect(run).toMatchObject({ status: "FAILED", error: thrown.error });
      expect(await probe.notes(run.id)).toEqual(thrown.attempts);
    });

    test.for([
      { answer: "skip", attempts: [1] },
      { answer: "retryAt", attempts: [1, 2] },
      { answer: "retryDelayInMs", attempts: [1, 2] },
    ])("catchError can answer $answer, and replace the error", async (handling, { expect }) => {
      const run = await execute("handled", handling.answer);
      expect(run).toMatchObject({ status: "FAILED", error: { message: "replaced" } });
      expect(await probe.notes(run.id)).toEqual(handling.attempts);
    });

    test("handleError is an older name for catchError", async ({ expect }) => {
      const run = await execute("handled-the-old-way");
      expect(run.status).toBe("FAILED");
      expect(await probe.notes(run.id)).toEqual([1]);
    });

    test.for([
      { failures: 2, result: "done" },
      { failures: 3, result: "block 3" },
    ])("retry.onThrow after $failures failures", async ({ failures, result }, { expect }) => {
      const output = await outputOf(await trigger("retry-block", { failures }));
      expect(output).toEqual({ attempts: [1, 2, 3], result });
    });

    test.for([
      { replies: "500,503,201", status: 201, requests: 3 },
      { replies: "500,500,502,200", status: 502, requests: 3 },
      { replies: "404,200", status: 404, requests: 1 },
    ])("retry.fetch given $replies", async ({ replies, status, requests }, { expect }) => {
      const runId = await trigger("retry-fetch", replies);
      expect(await outputOf(runId)).toBe(status);
      expect(await probe.notes(runId)).toHaveLength(requests);
    });

    test("retry.fetch tries again after a time-out", async ({ expect }) => {
      expect(await outputOf(await trigger("retry-fetch", "hang"))).toBe(200);
    });

    test("retry.fetch waits for a rate limit's reset", async ({ expect }) => {
      const runId = await trigger("retry-fetch", "429,200");
      expect(await outputOf(runId)).toBe(200);
      const [gap] = gapsBetween(await probe.notes<number>(runId));
      expect(gap).toBeGreaterThan(RATE_LIMIT_RESET_MS - CLOCK_SLACK_MS);
    });

    test("a task whose process exits is retried on its machine", async ({ expect }) => {
      expect(await outputOf(await trigger("exiting"))).toEqual({ attempt: 2, machine: "small-2x" });
    });
  });
}
