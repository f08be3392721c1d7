import { ApiClient } from "@trigger.dev/core/v3";
import { test } from "vitest";
import type { TestEnvironment } from "../../support/server.ts";
import { execute, logOf } from "../client.ts";

export function logScenarios(environment: () => TestEnvironment): void {
  test("logger's lines and added tags are kept with the run", async ({ expect }) => {
    const run = await execute("talkative", undefined, { tags: "from-outside" });
    expect(run.tags).toEqual(["from-outside", "from-inside"]);
    const line = { attempt: 1, time: expect.closeTo(Number(run.createdAt), -6) };
    const order = { id: 7, items: ["a", "b"], gift: null, paid: true };
    expect(await logOf(environment(), run.id)).toMatchObject([
      { ...line, level: "info", message: "first", properties: { order } },
      { ...line, level: "warn", message: "second" },
      { ...line, level: "error", message: "third", properties: { ratio: 0.5 } },
    ]);
  });

  test("logger.trace makes a span, with its log line and its error", async ({ expect }) => {
    const run = await execute("traced");
    const client = new ApiClient(environment().apiUrl, environment().secretKey);
    const named = async (name: string) =>
      (await client.retrieveRunTracePage(run.id)).data.filter(({ message }) => message === name);
    await expect
      .poll(() => named("outer"), { timeout: 10_000 })
      .toMatchObject([{ isPartial: false, isCancelled: false }]);
    const [[outer], [inner], attempts] = await Promise.all(["outer", "inner", "Attempt 1"].map(named));
    expect(attempts).toHaveLength(1);
    expect(inner).toMatchObject({ parentId: outer.id, isError: true });
    expect((await client.retrieveSpan(run.id, outer.id)).properties).toMatchObject({ rows: 2 });
    expect(await logOf(environment(), run.id)).toMatchObject([{ message: "inside", spanId: outer.id }]);
  });
}
