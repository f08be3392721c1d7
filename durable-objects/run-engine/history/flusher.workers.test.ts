import { evictDurableObject, runDurableObjectAlarm } from "cloudflare:test";
import { expect, test } from "vitest";
import { withDatabase } from "../../../database/connect.ts";
import { selectRun } from "../../../database/runs.ts";
import { bindings, createStoredEnvironment } from "../../../test/support/workers.ts";
import { stubFor } from "../../support/rpc.ts";
import { engineFor } from "../client.ts";

async function setUp() {
  const environment = await createStoredEnvironment();
  const engine = engineFor(bindings, environment);
  return {
    engine,
    stub: () => stubFor(bindings.RUN_ENGINE, environment),
    trigger: async (task, data, options) =>
      (await engine.trigger({ request: { task, payload: { data, type: "text/plain" }, options } })).id,
    stored: (id) =>
      withDatabase(bindings.HYPERDRIVE.connectionString, (sql) => selectRun(sql, environment.id, id)),
  };
}

test("Postgres gets each run exactly as the engine has it, whatever its text", async () => {
  const { engine, trigger, stored } = await setUp();
  const text = `nul \0 half \ud800 line \n \u2028 quote " ' \\u0000 😀`;
  const runId = await trigger(`it's "a" \\ task`, text, {
    metadata: { [text]: text },
    tags: ["{a,b}", "\n"],
  });
  await engine.flushed();
  await engine.cancelRun({ runId, reason: text });
  await engine.flushed();
  const run = await stored(runId);
  expect(run).toEqual(await engine.getRun({ runId }));
  expect([run.payload.data, run.metadata[text], run.error.message]).toEqual([text, text, text]);
});

test("a record that Postgres rejects does not hold up the others", async () => {
  const { engine, trigger, stored } = await setUp();
  // The API refuses this name, so only a fault could let it in.
  const ids = await Promise.all(["a", "b", "nul \0", "d", "e"].map((task) => trigger(task, "")));
  await engine.flushed();
  expect(await Promise.all(ids.map(async (id) => (await stored(id))?.task))).toEqual([
    "a",
    "b",
    undefined,
    "d",
    "e",
  ]);
});

test("more bytes than one page holds all arrive, across a restart", async () => {
  const { engine, stub, trigger, stored } = await setUp();
  const payload = "x".repeat(120_000);
  const ids = await Promise.all(Array.from({ length: 60 }, () => trigger("t", payload)));
  await evictDurableObject(stub());
  await runDurableObjectAlarm(stub());
  await engine.flushed();
  for (const id of [ids[0], ids[30], ids[59]]) expect((await stored(id)).payload.data).toBe(payload);
  expect(await engine.getCounts()).toMatchObject({ outboxChanges: 0, storedRuns: 60 });
});
