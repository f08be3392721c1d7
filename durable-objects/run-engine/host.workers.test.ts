import { runInDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { jsonPacket } from "../../shared/packets.ts";
import { bindings, createStoredEnvironment } from "../../test/support/workers.ts";
import { stubFor } from "../support/rpc.ts";
import { engineFor } from "./client.ts";

test("a full engine refuses new runs, and still lets old ones end", async () => {
  const environment = await createStoredEnvironment();
  const engine = engineFor(bindings, environment);
  const pretendSize = (value: number) =>
    runInDurableObject(stubFor(bindings.RUN_ENGINE, environment), (_, { storage }) => {
      Object.defineProperty(storage.sql, "databaseSize", { value, configurable: true });
    });
  const trigger = () => engine.trigger({ request: { task: "t", payload: jsonPacket({}) } });
  await pretendSize(9_000_000_000);
  const { id: runId } = await trigger();
  await pretendSize(9_000_000_001);
  await expect(trigger()).rejects.toMatchObject({ status: 429, details: { code: "environment_full" } });
  await engine.cancelRun({ runId });
  expect(await engine.getRun({ runId })).toMatchObject({ status: "CANCELED" });
});
