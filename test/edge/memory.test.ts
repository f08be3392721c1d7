import { expect, test } from "vitest";
import { openRun, range } from "../streams/support.ts";
import { startEdgeServer } from "./server.ts";

test("more large bodies at once than the heap could hold are all stored", async ({ onTestFinished }) => {
  const server = await startEdgeServer();
  onTestFinished(() => server.stop());
  const env = await server.createEnvironment();
  const runs = await Promise.all(range(4).map(() => openRun(env)));
  const body = "x".repeat(1_000_000);
  const append = async (index: number): Promise<number> => {
    const { status } = await runs[index % runs.length]!.append(body, { "x-part-id": String(index) });
    return status === 503 ? append(index) : status;
  };
  expect(new Set(await Promise.all(range(140).map(append)))).toEqual(new Set([200]));
  expect(server.exceeded).toEqual([]);
});
