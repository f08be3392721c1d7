import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { jsonPacket } from "../../../shared/packets.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { objectSql } from "../../support/sql.ts";

/** Rows that SQLite touches to start and finish 50 runs, with the given number queued. */
function rowsToDispatch(queued, keyOf, options = {}) {
  return runInDurableObject(env.RUN_ENGINE.get(env.RUN_ENGINE.newUniqueId()), (_, { storage }) => {
    let rows = 0;
    const exec = (...query) => {
      const cursor = storage.sql.exec(...query);
      const result = cursor.toArray();
      rows += cursor.rowsRead + cursor.rowsWritten;
      return { toArray: () => result };
    };
    const { connect, call } = engineRig(
      objectSql({ sql: { exec }, transactionSync: (work) => storage.transactionSync(work) }),
    );
    const runner = connect([{ id: "t", queue: { concurrencyLimit: 2 }, ...options }], { concurrency: 5 });
    for (let first = 0; first < queued; first += 1000) {
      const items = Array.from({ length: 1000 }, (_, offset) => ({
        index: first + offset,
        request: { task: "t", payload: jsonPacket(1), options: { concurrencyKey: keyOf(first + offset) } },
      }));
      call.addBatchItems({ batch: { id: "batch_1", runCount: queued }, items });
    }
    rows = 0;
    expect(runner.workOff(50)).toHaveLength(50);
    return rows;
  });
}

test("dispatch costs the same with 100,000 runs queued as with 1,000", async () => {
  const keyOf = () => undefined;
  expect(await rowsToDispatch(100_000, keyOf)).toBe(await rowsToDispatch(1000, keyOf));
});

test("dispatch costs the same with 10,000 keys under a rate limit and a budget as with 1,000", async () => {
  const limit = { name: "api", total: 1e6, perKey: 1, period: "1m" };
  const options = { rateLimits: [limit], budgets: [{ ...limit, estimate: 1 }] };
  // Each key has a second run, so that its lane is parked.
  const keyOf = (index) => String(index >> 1);
  expect(await rowsToDispatch(20_000, keyOf, options)).toBe(await rowsToDispatch(2000, keyOf, options));
});

test("dispatch costs the same with 10,000 concurrency keys as with 1,000", async () => {
  expect(await rowsToDispatch(10_000, String)).toBe(await rowsToDispatch(1000, String));
});
