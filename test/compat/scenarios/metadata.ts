import { runs } from "@trigger.dev/sdk";
import { describe, test } from "vitest";
import { execute, finished, trigger, until } from "../client.ts";
import type { ProbeServer } from "../probe-server.ts";

export function metadataScenarios(probe: ProbeServer): void {
  describe("metadata", () => {
    test("every operation applies locally and on the server, hooks included", async ({ expect }) => {
      const user = { name: "first", id: 1 };
      const run = await execute("metadata-operations", undefined, { metadata: { user } });
      const inRun = {
        user: { name: "renamed", id: 1 },
        started: true,
        progress: 3,
        fresh: 7,
        logs: [{ step: 2 }, "three"],
      };
      expect(run.output).toEqual({ user, current: inRun });
      expect(run.metadata).toEqual({ ...inRun, succeeded: true });
    });

    test("flush persists at once, and later changes in the background", async ({ expect }) => {
      const runId = await trigger("metadata-replace", undefined, { metadata: { given: true } });
      await probe.notes(runId, 1);
      expect((await runs.retrieve(runId)).metadata).toEqual({ phase: "flushed" });
      probe.openGate(`${runId}-flushed`);
      await until(runId, (run) => run.metadata?.phase === "background");
      probe.openGate(`${runId}-background`);
      expect((await finished(runId)).metadata).toEqual({ phase: "background" });
    });

    test("a retry starts from the failed attempt's metadata", async ({ expect }) => {
      expect(await execute("metadata-across-attempts")).toMatchObject({
        output: 2,
        metadata: { attempts: 2 },
      });
    });

    test("children update their parent and root, once each", async ({ expect }) => {
      const root = await execute("metadata-root");
      expect(root.metadata).toEqual({ status: "done", total: 6 });
      const branch = await runs.retrieve(root.output);
      expect(branch.metadata).toEqual({ rows: 3, seen: expect.arrayContaining([1, 2, 3]) });
      expect(branch.metadata?.seen).toHaveLength(3);
      expect(branch.relatedRuns).toMatchObject({ parent: { id: root.id }, root: { id: root.id } });
      expect(branch.relatedRuns.children).toHaveLength(3);
    });
  });
}
