import { describe, test } from "vitest";
import { execute, outputOf, trigger } from "../client.ts";
import type { ProbeServer } from "../probe-server.ts";

export function schemaScenarios(probe: ProbeServer): void {
  describe("schemaTask", () => {
    test.for(["yup", "superstruct", "arktype", "runtypes", "valibot", "function"])(
      "with %s accepts a good payload and fails a bad one without a retry",
      async (library, { expect }) => {
        expect(await outputOf(await trigger(`schema/${library}`, { name: "ok" }))).toBe("OK");
        const refused = await execute(`schema/${library}`, { name: 7 });
        expect(refused).toMatchObject({ status: "FAILED", attemptCount: 1 });
        expect(refused.error).toMatchObject({
          name: "TASK_INPUT_ERROR",
          message: expect.stringContaining("string"),
        });
      },
    );

    test("run gets the schema's output: defaults and coercions", async ({ expect }) => {
      const runId = await trigger("schema/zod", { born: "2020-06-01" });
      expect(await outputOf(runId)).toEqual({ name: "nobody", year: 2020 });
    });

    test("no hook runs for a bad payload", async ({ expect }) => {
      const run = await execute("schema/zod", { born: "never" });
      expect(run.status).toBe("FAILED");
      expect(await probe.notes(run.id)).toEqual([]);
    });

    test("task.trigger throws the schema's own error, and makes no run", async ({ expect }) => {
      const run = await execute("triggers-invalid");
      expect(run).toMatchObject({ output: "ZodError", relatedRuns: { children: [] } });
    });
  });
}
