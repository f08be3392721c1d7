import { runs, wait } from "@trigger.dev/sdk";
import { describe, test } from "vitest";
import { finished, outputOf, trigger } from "../client.ts";
import type { ProbeServer } from "../probe-server.ts";

type Token = { id: string; url: string };

export function waitScenarios(probe: ProbeServer): void {
  describe("waits", () => {
    test("wait.for sleeps, and the wait does not count towards maxDuration", async ({ expect }) => {
      expect(await outputOf(await trigger("wait-duration"))).toBeGreaterThan(5900);
    });

    test("triggerAndWait gives a result, and unwrap gives the output or throws", async ({ expect }) => {
      expect(await outputOf(await trigger("wait-child"))).toEqual({
        succeeded: 4,
        failed: "-1 is negative",
        unwrapped: 6,
        thrown: "SubtaskUnwrapError",
      });
    });

    test("batch waits give every result in order, failures included", async ({ expect }) => {
      expect(await outputOf(await trigger("wait-batch"))).toEqual({
        same: [2, "-1 is negative", 6],
        mixed: ["HEY", 8],
      });
    });

    test("an idempotency key reuses a finished child, alone or twice in a batch", async ({ expect }) => {
      const runId = await trigger("wait-cached");
      expect(await outputOf(runId)).toEqual([
        { cached: true, output: 10 },
        { cached: false, output: 14 },
        { cached: true, output: 10 },
      ]);
      const [firstChild, secondChild] = await probe.notes(runId);
      expect(secondChild).toBe(firstChild);
    });

    test("a token is completed through the SDK", async ({ expect }) => {
      const runId = await trigger("wait-token", "5m");
      const [token] = await probe.notes<Token>(runId, 1);
      await wait.completeToken(token!.id, { approved: true });
      expect(await outputOf(runId)).toEqual({ approved: true });
    });

    test("a token is completed by a POST to its URL", async ({ expect }) => {
      const runId = await trigger("wait-token", "5m");
      const [token] = await probe.notes<Token>(runId, 1);
      await fetch(token!.url, { method: "POST", body: JSON.stringify({ from: "webhook" }) });
      expect(await outputOf(runId)).toEqual({ from: "webhook" });
    });

    test("a token times out", async ({ expect }) => {
      expect(await outputOf(await trigger("wait-token", "1s"))).toBe("WaitpointTimeoutError");
    });

    test("cancelling a waiting parent cancels its child", async ({ expect }) => {
      const parentId = await trigger("wait-for-approver", "cancelled-parent");
      const [childId] = await probe.notes<string>("cancelled-parent", 1);
      await runs.cancel(parentId);
      expect((await finished(parentId)).status).toBe("CANCELED");
      expect((await finished(childId!)).status).toBe("CANCELED");
    });

    test("cancelling a child gives its waiting parent a failed result", async ({ expect }) => {
      const parentId = await trigger("wait-for-approver", "cancelled-child");
      const [childId] = await probe.notes<string>("cancelled-child", 1);
      await runs.cancel(childId!);
      expect(await outputOf(parentId)).toBe(false);
    });
  });
}
