import { createScheduledController } from "cloudflare:test";
import { expect, test } from "vitest";
import { type Database, withDatabase } from "../../database/connect.ts";
import { packetKey } from "../../database/packet-store.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { MAX_ROWS_PER_PRUNE, MAX_RUN_STEPS_PER_PRUNE } from "../../shared/limits.ts";
import { STORED_TYPE } from "../../shared/packets.ts";
import { bindings, createStoredEnvironment } from "../../test/support/workers.ts";
import { prune } from "./retention.ts";
import worker from "../index.ts";

// Far older than anything that other tests put in the shared database.
const RETAINING = { ...bindings, RUN_RETENTION: "3650d" };
const LONG_AGO = new Date("2000-01-01");

const query = <T>(work: (sql: Database) => Promise<T>) =>
  withDatabase(bindings.HYPERDRIVE.connectionString, work);

async function setUp() {
  const environment = await createStoredEnvironment();
  const { id } = environment;
  return {
    environment,
    async addRun(runId: string, completed_at: Date | null, columns: Record<string, string> = {}) {
      const fixed = {
        revision: 1,
        task: "a",
        status: "any",
        queue: "a",
        is_test: false,
        due_at: LONG_AGO,
        record: {},
      };
      const row = { ...fixed, environment_id: id, id: runId, created_at: LONG_AGO, completed_at, ...columns };
      await query((sql) => sql`INSERT INTO runs ${sql(row)}`);
    },
    store: (...paths: string[]) =>
      Promise.all(paths.map((path) => bindings.STORAGE.put(packetKey(id, path), "x"))),
    async stored() {
      const prefix = packetKey(id, "");
      return (await bindings.STORAGE.list({ prefix })).objects.map(({ key }) => key.slice(prefix.length));
    },
    async ids(table: string) {
      const rows = await query(
        (sql) => sql`SELECT id FROM ${sql(table)} WHERE environment_id = ${id} ORDER BY id`,
      );
      return rows.map((row) => row.id);
    },
  };
}

test("the cron trigger removes an old run and its payload, only if retention is set", async () => {
  const { environment, store, stored, ids } = await setUp();
  const engine = engineFor(bindings, environment);
  await store("big");
  const request = { task: "a", payload: { type: STORED_TYPE, data: "big" } };
  const { id } = await engine.trigger({ request, identity: {} });
  await engine.flushed();
  await query((sql) => sql`UPDATE runs SET completed_at = ${LONG_AGO} WHERE id = ${id}`);

  await worker.scheduled(createScheduledController(), bindings);
  expect([await ids("runs"), await stored()]).toEqual([[id], ["big"]]);
  await worker.scheduled(createScheduledController(), RETAINING);
  expect([await ids("runs"), await stored()]).toEqual([[], []]);
});

test("keeps what is recent, unfinished, or still needed", async () => {
  const { addRun, store, stored, ids } = await setUp();
  const neighbour = await setUp();
  await Promise.all([store("in", "out", "shared", "result"), neighbour.store("in")]);
  await addRun("old", LONG_AGO, { payload_path: "in", output_path: "out" });
  await addRun("old-replay", LONG_AGO, { payload_path: "in" });
  await addRun("impossible-path", LONG_AGO, { payload_path: "x".repeat(1024) });
  await addRun("original", LONG_AGO, { payload_path: "shared" });
  await addRun("recent-replay", new Date(), { payload_path: "shared" });
  await addRun("waiting-parent", null);
  await addRun("child", LONG_AGO, { parent_id: "waiting-parent", output_path: "result" });

  expect(await prune(RETAINING)).toMatchObject({ runs: 4, objects: 2, isComplete: true });
  expect(await ids("runs")).toEqual(["child", "recent-replay", "waiting-parent"]);
  expect(await stored()).toEqual(["result", "shared"]);
  expect(await neighbour.stored()).toEqual(["in"]);
});

test("removes batches after their runs, and tokens that no run can still read", async () => {
  const { environment, addRun, store, stored, ids } = await setUp();
  const common = { environment_id: environment.id, revision: 1, created_at: LONG_AGO, record: {} };
  const counts = { run_count: 1, received_count: 1, processed_count: 1, failed_count: 0 };
  const batch = (id: string, processed_at: Date | null) => ({ ...common, ...counts, id, processed_at });
  const token = (id: string, completed_at: Date | null, output_path: string | null) => ({
    ...common,
    id,
    status: "any",
    tags: {},
    completed_at,
    output_path,
  });
  await store("answer");
  await addRun("unfinished", null, { batch_id: "busy" });
  await query(async (sql) => {
    await sql`INSERT INTO batches ${sql([batch("done", LONG_AGO), batch("busy", LONG_AGO), batch("open", null)])}`;
    const tokens = [
      token("small", LONG_AGO, null),
      token("large", LONG_AGO, "answer"),
      token("open", null, null),
    ];
    await sql`INSERT INTO waitpoint_tokens ${sql(tokens)}`;
  });

  await prune(RETAINING);
  expect([await ids("batches"), await ids("waitpoint_tokens")]).toEqual([
    ["busy", "open"],
    ["large", "open"],
  ]);
  await query(
    (sql) => sql`UPDATE runs SET completed_at = ${LONG_AGO} WHERE environment_id = ${environment.id}`,
  );
  await prune(RETAINING);
  expect([await ids("batches"), await ids("waitpoint_tokens"), await stored()]).toEqual([
    ["open"],
    ["open"],
    [],
  ]);
});

test("works through more than one step, and says so when it runs out of time", async () => {
  const { environment, ids } = await setUp();
  await query(
    (sql) => sql`
      INSERT INTO runs (environment_id, id, revision, task, status, queue, is_test, created_at, due_at, completed_at, record)
      SELECT ${environment.id}, n::text, 1, 'a', 'any', 'a', false, ${LONG_AGO}, ${LONG_AGO}, ${LONG_AGO}, '{}'
      FROM generate_series(0, ${MAX_ROWS_PER_PRUNE}::integer) n`,
  );
  expect(await prune(RETAINING, 0)).toMatchObject({ runs: 0, isComplete: false });
  expect(await prune(RETAINING)).toMatchObject({ runs: MAX_ROWS_PER_PRUNE + 1, isComplete: true });
  expect(await ids("runs")).toEqual([]);
});

test("removes a run's steps and their results, except what a replay still needs", async () => {
  const { environment, addRun, store, stored, ids } = await setUp();
  const addSteps = (runId: string, count: number, path: string | null) =>
    query(
      (sql) => sql`
        INSERT INTO run_steps SELECT ${environment.id}, ${runId}, ${runId}::text || n, 'COMPLETED', ${path}, '{}'
        FROM generate_series(1, ${count}::integer) AS n`,
    );
  await store("own", "shared");
  await addRun("long", LONG_AGO);
  await addSteps("long", MAX_RUN_STEPS_PER_PRUNE + 1, "own");
  await addRun("original", LONG_AGO);
  await addSteps("original", 1, "shared");
  await addRun("replay", LONG_AGO, { steps_from: "original" });
  await addSteps("replay", 1, "shared");
  await addRun("second-replay", null, { steps_from: "replay" });

  await prune(RETAINING);
  expect([await ids("runs"), await ids("run_steps")]).toEqual([["replay", "second-replay"], ["replay1"]]);
  expect(await stored()).toEqual(["shared"]);
});
