import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { DAY, MINUTE } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import {
  MAX_BATCH_QUEUE_BYTES,
  MAX_BATCH_ITEM_ATTEMPTS,
  SLICE_CLAIM_TIMEOUT_MS,
} from "../../shared/limits.ts";
import { readSettings } from "../../shared/settings.ts";
import { runNumberOf } from "../../shared/ids.ts";
import { engineRig } from "../../test/support/engine-rig.ts";
import { deliverSlice } from "./delivery.ts";
import { nodeSql } from "../../test/support/node-sql.ts";
import { migrateObject } from "../support/sql.ts";
import { createBatch } from "./admission.ts";
import { expire } from "./expiry.ts";
import { addItems, requireRoom } from "./ingest.ts";
import { acknowledgeOutbox, takeOutbox } from "./outbox.ts";
import { type Queue, transact } from "./queue.ts";
import { getBatch, missingRanges, readFailures, readRunIds, readStats } from "./reads.ts";
import {
  claimSlices,
  failSlice,
  releaseAllClaims,
  returnDueBatches,
  type Slice,
  settleSlice,
} from "./slices.ts";
import { BATCH_QUEUE_SCHEMA } from "./schema.ts";

const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const indexesIn = ({ segments }: Slice) =>
  segments.flatMap(({ firstIndex, items }) => items.map((_, offset) => firstIndex + offset));

function setUp(vars: Record<string, string | number> = {}) {
  const sql = nodeSql();
  migrateObject(sql, BATCH_QUEUE_SCHEMA);
  const time = { now: 1_000_000 };
  const settings = readSettings({ BATCH_RATE_LIMIT_MAX: 1e6, BATCH_QUEUE_DRR_QUANTUM: 100, ...vars });
  const host = { sql, clock: () => time.now, random: () => 0.5, settings };
  const run = <T>(work: (queue: Queue) => T): T => transact(host, work);
  const environment = { id: "env_1", limits: {} } as Environment;
  const add = (batchId: string, indexes: number[], padding = "") => {
    const items = indexes.map((index) =>
      JSON.stringify({ task: "t", payload: { data: `${index}${padding}` } }),
    );
    return run((queue) => addItems(queue, { batchId, indexes, items })).accepted;
  };
  const claim = (budget = Infinity) =>
    run((queue) => {
      expire(queue);
      returnDueBatches(queue);
      return claimSlices(queue, budget);
    });
  const settle = (slice: Slice) => {
    const outcomes = slice.segments.flatMap(({ items }) =>
      items.map((item: any) => ({ runId: `run_${parseInt(item.payload.data)}`, error: slice.surrender })),
    );
    run((queue) => settleSlice(queue, slice, outcomes));
  };
  return {
    sql,
    time,
    run,
    add,
    claim,
    settle,
    fail: (slice: Slice) => run((queue) => failSlice(queue, slice, "it broke")),
    create(id: string, runCount: number, uploaded = runCount, more = {}) {
      const created = run((queue) => createBatch(queue, { environment, id, runCount, tasks: [], ...more }));
      if (uploaded > 0) add(id, range(uploaded));
      return created;
    },
    /** Settles slices as they come, and returns them in that order. */
    drain(budget = Infinity): Slice[] {
      const served: Slice[] = [];
      for (let slices = claim(budget); slices.length > 0; slices = claim(budget)) {
        for (const slice of slices) settle(slice);
        served.push(...slices);
      }
      return served;
    },
    batch: (id: string) => run((queue) => getBatch(queue, id))?.batch,
    runIds: (batchId: string) =>
      run((queue) => readRunIds(queue, { batchId, fromIndex: 0 })).flatMap(({ runIds }) => runIds),
    flush: () => run((queue) => acknowledgeOutbox(queue, takeOutbox(queue))),
  };
}

describe("storing items", () => {
  it("keeps each index once and serves the lowest first, whatever the uploads", () => {
    const uploads = fc.array(fc.array(fc.nat(59)), { maxLength: 8 });
    fc.assert(
      fc.property(uploads, fc.integer({ min: 1, max: 30 }), (parts, budget) => {
        const queue = setUp({ BATCH_QUEUE_DRR_QUANTUM: 7 });
        queue.create("b", 60, 0);
        const seen = new Set<number>();
        for (const part of parts) {
          const before = seen.size;
          for (const index of part) seen.add(index);
          expect(queue.add("b", part)).toBe(seen.size - before);
        }
        const missing = queue
          .run((q) => missingRanges(q, "b"))
          .flatMap(({ start, end }) => range(end).slice(start));
        expect(missing).toEqual(range(60).filter((index) => !seen.has(index)));
        queue.time.now += 1000;
        expect(queue.drain(budget).flatMap(indexesIn)).toEqual([...seen].sort((a, b) => a - b));

        expect(queue.add("b", range(60))).toBe(missing.length);
        expect(queue.drain(budget).flatMap(indexesIn)).toEqual(missing);
        expect(queue.runIds("b")).toEqual(range(60).map((index) => `run_${index}`));
      }),
      { seed: 4, numRuns: 60 },
    );
  });

  it("packs a turn's worth into a row, and fewer when they are large", () => {
    const queue = setUp();
    const rows = () => queue.sql.all("SELECT 1 FROM segments").length;
    queue.create("small", 10_000);
    expect(rows()).toBe(100);
    queue.create("large", 40, 0);
    queue.add("large", range(40), "€".repeat(100_000));
    expect(rows()).toBe(120);
  });

  it("asks senders to wait once its storage is nearly full", () => {
    expect(() => requireRoom(MAX_BATCH_QUEUE_BYTES, 0)).not.toThrow();
    const headers = { "retry-after": "10", "x-ratelimit-reset": "10500" };
    expect(() => requireRoom(MAX_BATCH_QUEUE_BYTES + 1, 500)).toThrow(
      expect.objectContaining({ status: 429, details: { code: "batch_queue_full", headers } }),
    );
  });

  it("lists a bounded number of gaps, the last covering all the rest", () => {
    const queue = setUp();
    queue.create("b", 3000, 0);
    queue.add(
      "b",
      range(1500).map((half) => 2 * half),
    );
    const gaps = queue.run((q) => missingRanges(q, "b"));
    expect([gaps.length, gaps[0], gaps.at(-1)]).toEqual([
      1000,
      { start: 1, end: 2 },
      { start: 1999, end: 3000 },
    ]);
  });
});

describe("taking turns", () => {
  it("serves a small batch after one more slice of a large one", () => {
    const queue = setUp({ BATCH_CONCURRENCY_LIMIT_DEFAULT: 1 });
    queue.create("large", 5000);
    queue.create("small", 10);
    expect(queue.drain().findIndex((slice) => slice.batch.id === "small")).toBe(1);
  });

  it("keeps busy batches within a quantum of each other, under any budget and concurrency", () => {
    fc.assert(
      fc.property(fc.integer({ min: 3, max: 150 }), fc.integer({ min: 1, max: 4 }), (budget, concurrency) => {
        const queue = setUp({ BATCH_QUEUE_DRR_QUANTUM: 20, BATCH_CONCURRENCY_LIMIT_DEFAULT: concurrency });
        const served = { a: 0, b: 0, c: 0 };
        for (const id of Object.keys(served)) queue.create(id, 200);
        for (const slice of queue.drain(budget)) {
          served[slice.batch.id as "a"] += indexesIn(slice).length;
          expect(Math.max(...Object.values(served)) - Math.min(...Object.values(served))).toBeLessThanOrEqual(
            20,
          );
        }
        expect(served).toEqual({ a: 200, b: 200, c: 200 });
      }),
      { seed: 4, numRuns: 30 },
    );
  });

  it("rests a batch between slices only while its upload goes on", () => {
    const queue = setUp();
    queue.create("b", 1000, 500);
    expect(queue.drain()).toHaveLength(1);
    queue.time.now += 100;
    expect(queue.drain()).toHaveLength(1);
    queue.time.now += 400;
    expect(queue.drain()).toHaveLength(3);
    queue.add("b", range(700));
    expect(queue.drain()).toHaveLength(1);
    queue.add("b", range(1000));
    expect(queue.drain()).toHaveLength(4);
  });

  it("caps a turn at the maximum deficit", () => {
    const queue = setUp({ BATCH_QUEUE_MAX_DEFICIT: 30 });
    queue.create("b", 70);
    expect(queue.drain().map((slice) => indexesIn(slice).length)).toEqual([30, 30, 10]);
  });

  it("holds slices in flight to the organization's limit, and to one for each batch", () => {
    const queue = setUp();
    const environment = { id: "env_1", limits: { batchConcurrency: 2 } };
    for (const id of "abc") queue.create(id, 500, 500, { environment });
    const slices = queue.claim();
    expect(slices.map((slice) => slice.batch.id)).toEqual(["a", "b"]);
    expect(queue.claim()).toEqual([]);
    queue.settle(slices[0]!);
    expect(queue.claim().map((slice) => slice.batch.id)).toEqual(["c"]);
  });
});

describe("several slices of one batch", () => {
  const claimWide = (queue: ReturnType<typeof setUp>) => queue.run((q) => claimSlices(q, Infinity, 4));

  it("take only spare slots, leave one for a newcomer, and give them all back", () => {
    const queue = setUp({ BATCH_CONCURRENCY_LIMIT_DEFAULT: 6 });
    for (const id of "ab") queue.create(id, 1000);
    const slices = claimWide(queue);
    expect(slices.map(indexesIn)).toEqual([range(400), range(100)]);
    queue.create("c", 1000);
    const newcomer = claimWide(queue);
    expect(newcomer.map(indexesIn)).toEqual([range(100)]);
    queue.fail(slices[0]!);
    queue.settle(slices[1]!);
    queue.run(releaseAllClaims);
    expect(queue.run(({ state }) => state.slicesInFlight)).toBe(0);
    queue.time.now += MINUTE;
    queue.drain();
    for (const id of "abc") expect(queue.runIds(id)).toEqual(range(1000).map((index) => `run_${index}`));
  });

  it("travel together, and make their runs once and in order even if they arrive backwards", async () => {
    const queue = setUp();
    queue.create("b", 400);
    const [slice] = claimWide(queue);
    const rig = engineRig(nodeSql());
    const arrivals: (() => void)[] = [];
    let calls = 0;
    const engine = {
      async addBatchItems(input) {
        if (++calls <= 4) await new Promise<void>((arrive) => arrivals.unshift(arrive));
        return rig.call.addBatchItems(input);
      },
    };
    const delivered = deliverSlice(engine as never, slice!);
    expect(arrivals).toHaveLength(4);
    for (const arrive of arrivals) arrive();
    const outcomes = await delivered;
    expect(outcomes.map(({ runId }) => runNumberOf(runId))).toEqual(range(400).map((index) => index + 1));
    expect(await deliverSlice(engine as never, slice!)).toEqual(outcomes);
  });
});

describe("failures", () => {
  it("returns a claim that times out, and ignores its late answer", () => {
    const queue = setUp();
    queue.create("b", 50);
    const [lost] = queue.claim();
    queue.time.now += SLICE_CLAIM_TIMEOUT_MS - 1;
    expect(queue.claim()).toEqual([]);
    queue.time.now += 1;
    expect(queue.claim()).toEqual([]);
    queue.time.now += 250;
    const [retry] = queue.claim();
    queue.settle(lost!);
    expect(queue.batch("b")?.processedCount).toBe(0);
    queue.settle(retry!);
    queue.settle(retry!);
    expect(queue.run(readStats)).toMatchObject({
      itemsProcessed: 50,
      depth: 0,
      slicesInFlight: 0,
      slicesRetried: 1,
    });
  });

  it("returns claims at once after a restart", () => {
    const queue = setUp();
    queue.create("b", 50);
    queue.claim();
    queue.run(releaseAllClaims);
    expect(queue.drain().flatMap(indexesIn)).toEqual(range(50));
  });

  it("corners an item that breaks every slice it is in, records it, and spoils no other", () => {
    const queue = setUp();
    queue.create("b", 300);
    let triesAlone = 0;
    while (!queue.batch("b")?.processedAt) {
      for (const slice of queue.claim()) {
        const indexes = indexesIn(slice);
        if (!indexes.includes(157) || slice.surrender) queue.settle(slice);
        else {
          if (indexes.length === 1) triesAlone++;
          queue.fail(slice);
        }
      }
      queue.time.now += 1000;
    }
    expect(triesAlone).toBeGreaterThanOrEqual(5);
    expect(queue.run((q) => readFailures(q, { batchId: "b", fromIndex: 0 }))).toEqual([
      {
        index: 157,
        task: "t",
        code: "BATCH_ITEM_COULD_NOT_TRIGGER",
        message: `The item could not be triggered in ${MAX_BATCH_ITEM_ATTEMPTS} tries: it broke`,
        request: { task: "t", payload: { data: "157" } },
      },
    ]);
    expect(queue.runIds("b")).toHaveLength(300);
  });

  it("gives up on one item only, however long the engine is away", () => {
    const queue = setUp();
    queue.create("b", 300);
    for (let minute = 0; minute < 100; minute++, queue.time.now += MINUTE) queue.claim().forEach(queue.fail);
    queue.drain();
    expect(queue.batch("b")).toMatchObject({ processedCount: 300, failedCount: 1 });
  });
});

describe("the end of a batch", () => {
  it("aborts one that is not sealed in time, runs what arrived, and then tells the engine", () => {
    const queue = setUp();
    const idempotency = { key: "k", scope: "" };
    queue.create("b", 5, 3, { idempotency });
    queue.time.now += 30 * MINUTE - 1;
    queue.run(expire);
    expect(queue.batch("b")?.abortedAt).toBeUndefined();
    queue.time.now += 1;
    expect(queue.drain().map(indexesIn)).toEqual([[0, 1, 2], []]);
    expect(() => queue.add("b", [3])).toThrow("only 3 of its 5 items arrived");
    expect(queue.create("next", 5, 0, { idempotency })).toMatchObject({ batch: { id: "next" } });
  });

  it("offers each result to Postgres until it is acknowledged, a bounded amount at a time", () => {
    const queue = setUp({ BATCH_QUEUE_DRR_QUANTUM: 1 });
    queue.create("b", 600);
    queue.drain();
    const first = queue.run(takeOutbox);
    expect(queue.run(takeOutbox)).toEqual(first);
    queue.run((q) => acknowledgeOutbox(q, first));
    const second = queue.run(takeOutbox);
    expect([first[0]?.results.length, second[0]?.results.length]).toEqual([500, 100]);
    queue.run((q) => acknowledgeOutbox(q, second));
    queue.run((q) => acknowledgeOutbox(q, first));
    expect(queue.run(takeOutbox)).toEqual([]);
  });

  it("leaves nothing behind after a day, but never before Postgres has it", () => {
    const queue = setUp();
    queue.create("b", 5, 5, { requestKey: "r" });
    queue.time.now += 40;
    queue.drain();
    queue.time.now += 2 * DAY;
    queue.run(expire);
    expect(queue.run(readStats)).toMatchObject({ outboxLagMs: 2 * DAY + 40, waitMsTotal: 200 });
    expect(queue.runIds("b")).toHaveLength(5);
    queue.flush();
    queue.time.now += DAY;
    queue.run(expire);
    for (const table of ["batches", "segments", "batch_keys"]) {
      expect(queue.sql.all(`SELECT * FROM ${table}`)).toEqual([]);
    }
  });
});
