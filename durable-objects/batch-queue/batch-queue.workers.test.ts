import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { exports } from "cloudflare:workers";
import { describe, expect, it, vi } from "vitest";
import { selectBatch, selectRunIds } from "../../database/batches.ts";
import { withDatabase } from "../../database/connect.ts";
import { HOUR } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { newId } from "../../shared/ids.ts";
import { MAX_BATCH_QUEUE_BYTES } from "../../shared/limits.ts";
import { bindings, createStoredEnvironment } from "../../test/support/workers.ts";
import { engineFor } from "../run-engine/client.ts";
import { stubFor } from "../support/rpc.ts";
import { batchQueueFor } from "./client.ts";

const COUNT = 6;
const eventually = <T>(check: () => Promise<T>) => vi.waitFor(check, { timeout: 50_000, interval: 100 });
const query: <T>(work: Parameters<typeof withDatabase<T>>[1]) => Promise<T> = (work) =>
  withDatabase(bindings.HYPERDRIVE.connectionString, work);

/** Ends the object at its nth transaction that writes: before that is durable, or just after. */
async function crashAtWrite(stub: DurableObjectStub<any>, nth: number, when: "before" | "after") {
  const crash = { happened: false };
  await runInDurableObject(stub, (_, state) => {
    const { storage } = state;
    const transactionSync = storage.transactionSync.bind(storage);
    const changes = () => storage.sql.exec("SELECT total_changes() AS n").one().n;
    let writes = 0;
    storage.transactionSync = (work) => {
      const before = changes();
      const result = transactionSync(work);
      if (changes() === before || ++writes !== nth) return result;
      crash.happened = true;
      if (when === "before") state.abort("A planned crash");
      else void storage.sync().then(() => state.abort("A planned crash"));
      return result;
    };
  });
  return crash;
}

/** Sends a batch in two uploads, retrying as a client would. */
async function sendBatch(environment: Environment, between = async () => {}, options?: object) {
  const queue = batchQueueFor(bindings, environment);
  const id = newId("batch");
  await eventually(() => queue.createBatch({ environment, id, runCount: COUNT, tasks: ["t"] }));
  for (const indexes of [
    [4, 5, 3],
    [0, 1, 2, 3],
  ]) {
    await between();
    const items = indexes.map((index) =>
      JSON.stringify({ task: "t", payload: { data: `${index}`, type: "text/plain" }, options }),
    );
    await eventually(() => queue.addItems({ batchId: id, indexes, items }));
  }
  await between();
  await eventually(async () =>
    expect(await queue.readStats()).toMatchObject({ itemsProcessed: COUNT, outboxLagMs: 0 }),
  );
  return id;
}

async function expectOneRunEach(environment: Environment, batchId: string) {
  const environmentId = environment.id;
  await eventually(() => engineFor(bindings, environment).flushed());
  const [batch, pages, runs] = await query((sql) =>
    Promise.all([
      selectBatch(sql, environmentId, batchId),
      selectRunIds(sql, { environmentId, batchId, fromIndex: 0 }),
      sql`SELECT id FROM runs WHERE environment_id = ${environmentId} ORDER BY record -> 'payload' ->> 'data'`,
    ]),
  );
  expect(batch).toMatchObject({ receivedCount: COUNT, processedCount: COUNT, failedCount: 0 });
  expect(runs).toHaveLength(COUNT);
  expect(pages.flatMap(({ runIds }) => runIds)).toEqual(runs.map(({ id }) => id));
}

describe("a batch makes exactly one run for each item", () => {
  it("when both objects are evicted between calls", async () => {
    const environment = await createStoredEnvironment();
    const evict = async () => {
      await engineFor(bindings, environment).getBatchProgress({ batchIds: [] });
      await evictDurableObject(stubFor(bindings.BATCH_QUEUE, environment));
      await evictDurableObject(stubFor(bindings.RUN_ENGINE, environment));
    };
    await expectOneRunEach(environment, await sendBatch(environment, evict));
  });

  it.for([
    ["BATCH_QUEUE", "before", 8],
    ["BATCH_QUEUE", "after", 8],
    ["RUN_ENGINE", "before", 2],
    ["RUN_ENGINE", "after", 2],
  ] as const)("when %s crashes %s any of its writes", async ([object, when, leastWrites]) => {
    const crashes = await Promise.all(
      Array.from({ length: leastWrites + 2 }, async (_, earlierWrites) => {
        const environment = await createStoredEnvironment();
        const crash = await crashAtWrite(
          stubFor(bindings[object] as any, environment),
          earlierWrites + 1,
          when,
        );
        const untilIdle = () =>
          eventually(async () =>
            expect((await batchQueueFor(bindings, environment).readStats()).depth).toBe(0),
          );
        await expectOneRunEach(environment, await sendBatch(environment, untilIdle));
        return crash.happened;
      }),
    );
    expect(crashes.filter(Boolean).length).toBeGreaterThanOrEqual(leastWrites);
  });
});

it("answers the same from Postgres once a batch has left its queue", async () => {
  const environment = await createStoredEnvironment();
  const id = await sendBatch(environment, undefined, { lockToVersion: "unknown" });
  const call = async (path: string, init?: RequestInit): Promise<any> => {
    const headers = {
      authorization: `Bearer ${environment.secretKey}`,
      "content-type": "application/x-ndjson",
    };
    return (await (exports as any).default.fetch(`http://tideway/api/${path}`, { ...init, headers })).json();
  };
  const read = () => Promise.all([call(`v2/batches/${id}`), call(`v3/batches/${id}/errors?from=4`)]);
  const fromQueue = await read();
  expect(fromQueue).toMatchObject([{ status: "COMPLETED" }, { errors: [{ index: 4 }, { index: 5 }] }]);

  await runInDurableObject(stubFor(bindings.BATCH_QUEUE, environment), (_, { storage }) => {
    storage.sql.exec("UPDATE batches SET expires_at = 0");
  });
  await eventually(async () =>
    expect(await batchQueueFor(bindings, environment).getBatch(id)).toBeUndefined(),
  );
  expect(await read()).toEqual(fromQueue);
  expect(await call(`v3/batches/${id}/items`, { method: "POST", body: "{}" })).toMatchObject({
    sealed: true,
  });
  expect(await call(`v3/batches/${id}/resend`, { method: "POST" })).toMatchObject({ runCount: COUNT });
});

it("asks uploads to wait while its storage is nearly full, and takes them afterwards", async () => {
  const environment = await createStoredEnvironment();
  const queue = batchQueueFor(bindings, environment);
  const id = newId("batch");
  await queue.createBatch({ environment, id, runCount: 1, tasks: ["t"] });
  const upload = () =>
    queue.addItems({ batchId: id, indexes: [0], items: ['{"task":"t","payload":{"type":"text/plain"}}'] });
  const pretendSize = (value: number) =>
    runInDurableObject(stubFor(bindings.BATCH_QUEUE, environment), (_, { storage }) => {
      Object.defineProperty(storage.sql, "databaseSize", { value, configurable: true });
    });
  await pretendSize(MAX_BATCH_QUEUE_BYTES + 1);
  await expect(upload()).rejects.toMatchObject({ status: 429, details: { code: "batch_queue_full" } });
  await pretendSize(MAX_BATCH_QUEUE_BYTES);
  expect(await upload()).toMatchObject({ accepted: 1 });
});

it("keeps its alarm while it cannot load, as after a rollback", async () => {
  const environment = await createStoredEnvironment();
  const stub = () => stubFor(bindings.BATCH_QUEUE, environment);
  await batchQueueFor(bindings, environment).readStats();
  await runInDurableObject(stub(), async (_, { storage }) => {
    storage.sql.exec("INSERT INTO schema_version VALUES (999)");
    await storage.setAlarm(Date.now() + HOUR);
  });
  await evictDurableObject(stub());
  expect(await runDurableObjectAlarm(stub())).toBe(true);
  expect(await runInDurableObject(stub(), (_, { storage }) => storage.getAlarm())).toBeLessThan(
    Date.now() + HOUR / 2,
  );
});
