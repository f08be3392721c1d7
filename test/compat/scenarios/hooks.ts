import { runs, wait } from "@trigger.dev/sdk";
import { describe, test } from "vitest";
import { execute, finished, outputOf, trigger } from "../client.ts";
import type { ProbeServer } from "../probe-server.ts";

const OPENING = ["global middleware before", "middleware", "init"];
const FIRST_START = ["global onStart", "onStart"];
const RUN = ["global onStartAttempt", "onStartAttempt", 'run {"from":"init"}'];
const CLOSING = ['cleanup {"from":"init"}', "middleware after", "global middleware after"];
const caught = (step: string) => [`catchError "${step} threw"`, "global catchError"];
const failed = (step: string) => [
  "global onFailure",
  `onFailure "${step} threw"`,
  "global onComplete",
  "onComplete false",
];
const succeeded = (attempt: number) => [
  "global onSuccess",
  `onSuccess "connection ${attempt}"`,
  "global onComplete",
  "onComplete true",
];

export function hookScenarios(probe: ProbeServer): void {
  describe("lifecycle hooks", () => {
    test("run in order around a success, global before the task's own", async ({ expect }) => {
      const run = await execute("hooks-order", {});
      expect(run.output).toBe("connection 1");
      expect(await probe.notes(run.id)).toEqual([OPENING, FIRST_START, RUN, succeeded(1), CLOSING].flat());
    });

    test("onStart runs once, and onFailure only after the last attempt", async ({ expect }) => {
      const run = await execute("hooks-order", { throwIn: "run" });
      expect(run).toMatchObject({ status: "FAILED", error: { message: "run threw" } });
      expect(await probe.notes(run.id)).toEqual(
        [
          [OPENING, FIRST_START, RUN, caught("run"), CLOSING],
          [OPENING, RUN, caught("run"), failed("run"), CLOSING],
        ].flat(2),
      );
    });

    test.for(["middleware", "init", "onStart", "onStartAttempt"])(
      "a throw in %s fails the attempt before run, and is retried",
      async (step, { expect }) => {
        const run = await execute("hooks-order", { throwIn: step, times: 1 });
        expect(run).toMatchObject({ status: "COMPLETED", output: "connection 2" });
        const notes = await probe.notes<string>(run.id);
        expect(notes.filter((note) => note.startsWith("run "))).toHaveLength(1);
      },
    );

    test("throws in onSuccess and onComplete are ignored", async ({ expect }) => {
      const run = await execute("hooks-order", { throwIn: "onSuccess,onComplete" });
      expect(run).toMatchObject({ status: "COMPLETED", output: "connection 1" });
      expect((await probe.notes(run.id)).slice(-7)).toEqual([...succeeded(1), ...CLOSING]);
    });

    test("a throw in onFailure leaves the run's own error", async ({ expect }) => {
      const run = await execute("hooks-order", { throwIn: "run,onFailure" }, { maxAttempts: 1 });
      expect(run).toMatchObject({ status: "FAILED", error: { message: "run threw" } });
    });

    test("a throw in cleanup fails the attempt", async ({ expect }) => {
      const run = await execute("hooks-order", { throwIn: "cleanup" });
      expect(run.isFailed).toBe(true);
      expect(run.error?.message).toContain("cleanup threw");
    });

    test("a throw in catchError ends the run", async ({ expect }) => {
      const run = await execute("hooks-order", { throwIn: "run,catchError" });
      expect(run).toMatchObject({ isFailed: true, attemptCount: 1 });
      expect(run.error?.message).toContain("catchError threw");
    });

    test("onWait and onResume surround each kind of wait", async ({ expect }) => {
      const token = await wait.createToken();
      await wait.completeToken(token, {});
      const run = await execute("hooks-waits", { token: token.id });
      const notes = await probe.notes<string>(run.id);
      expect(notes.filter((note) => /onWait|onResume/.test(note))).toEqual(
        ["task", "batch", "token"].flatMap((kind) => [
          "global onWait",
          `onWait ${kind}`,
          "global onResume",
          `onResume ${kind}`,
        ]),
      );
    });

    test("a cancel aborts the signal, and onCancel can await the output", async ({ expect }) => {
      const runId = await trigger("hooks-cancel");
      expect(await probe.notes(runId, 4)).toContain("listening");
      await runs.cancel(runId);
      expect(await finished(runId)).toMatchObject({ status: "CANCELED", isCancelled: true });
      expect(await probe.note(runId, /^onCancel/)).toBe("onCancel aborted=true output=partial");
      expect(await probe.notes(runId)).toContain("global onCancel");
      expect((await runs.retrieve(runId)).status).toBe("CANCELED");
    });

    test("ctx describes the run", async ({ expect }) => {
      const runId = await trigger("context", undefined, { tags: ["a", "b"], maxAttempts: 4 });
      expect(await outputOf(runId)).toMatchObject({
        run: { id: runId, tags: ["a", "b"], isTest: false, maxAttempts: 4, maxDuration: 120 },
        attempt: { number: 1 },
        task: { id: "context" },
        queue: { name: "contexts" },
        environment: { slug: "dev", type: "DEVELOPMENT" },
        project: { ref: expect.stringMatching(/^proj_/) },
        machine: { name: "small-1x" },
      });
    });
  });
}
