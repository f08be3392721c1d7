import { runs, schedules } from "@trigger.dev/sdk";
import { describe, test } from "vitest";
import { execute, finished, outputOf, trigger } from "../client.ts";
import type { ProbeServer } from "../probe-server.ts";

export function queueScenarios(probe: ProbeServer): void {
  describe("queues and schedules", () => {
    test("a limit of one runs in turn, by priority, skipping a cancelled run", async ({ expect }) => {
      const key = "in-turn";
      await trigger("one-at-a-time", { key, name: "first" });
      await probe.notes(key, 1);
      const last = await trigger("one-at-a-time", { key, name: "last" });
      const cancelled = await trigger("one-at-a-time", { key, name: "cancelled" });
      await trigger("one-at-a-time", { key, name: "urgent" }, { priority: 600 });
      await runs.cancel(cancelled);
      for (const name of ["last", "urgent", "first"]) probe.openGate(`${key}-${name}`);
      await finished(last);
      expect(await probe.notes(key)).toEqual(
        ["first", "urgent", "last"].flatMap((name) => [`start ${name}`, `end ${name}`]),
      );
    });

    test("each concurrency key has the queue's limit to itself", async ({ expect }) => {
      const key = "per-key";
      const enqueue = (name: string) => trigger("one-per-key", { key, name }, { concurrencyKey: name[0] });
      const runIds = [await enqueue("a1"), await enqueue("a2"), await enqueue("b1")];
      expect((await probe.notes<string>(key, 2)).toSorted()).toEqual(["start a1", "start b1"]);
      expect((await runs.retrieve(runIds[1]!)).status).toBe("QUEUED");
      for (const name of ["a1", "a2", "b1"]) probe.openGate(`${key}-${name}`);
      await Promise.all(runIds.map(outputOf));
    });

    test("a waiting parent frees its slot for its child", async ({ expect }) => {
      expect(await outputOf(await trigger("narrow-parent"))).toBe("parent of child");
    });

    test("a delayed run starts after its delay", async ({ expect }) => {
      const run = await execute("double", 21, { delay: "1s" });
      expect(run.output).toBe(42);
      expect(Number(run.startedAt) - Number(run.createdAt)).toBeGreaterThanOrEqual(950);
    });

    test("a declared cron becomes a schedule in its time zone", async ({ expect }) => {
      const { data } = await schedules.list();
      expect(data).toMatchObject([
        {
          task: "new-year",
          type: "DECLARATIVE",
          active: true,
          timezone: "Asia/Tokyo",
          generator: { expression: "0 0 1 1 *" },
        },
      ]);
      expect(data[0]?.nextRun?.toISOString()).toMatch(/-12-31T15:00:00/);
    });
  });
}
