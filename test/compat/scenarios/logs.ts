import { test } from "vitest";
import type { TestEnvironment } from "../../support/server.ts";
import { execute, logOf } from "../client.ts";

export function logScenarios(environment: () => TestEnvironment): void {
  test("logger's lines and added tags are kept with the run", async ({ expect }) => {
    const run = await execute("talkative", undefined, { tags: "from-outside" });
    expect(run.tags).toEqual(["from-outside", "from-inside"]);
    const line = { attempt: 1, time: expect.closeTo(Number(run.createdAt), -6) };
    const order = { id: 7, items: ["a", "b"], gift: null, paid: true };
    expect(await logOf(environment(), run.id)).toEqual([
      { ...line, level: "info", message: "first", properties: { order } },
      { ...line, level: "warn", message: "second" },
      { ...line, level: "error", message: "third", properties: { ratio: 0.5 } },
    ]);
  });
}
