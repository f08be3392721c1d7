import type { Environment } from "../../shared/environment.ts";
import type { Random } from "../../shared/ids.ts";
import type { Settings } from "../../shared/settings.ts";
import type { Bucket } from "../../shared/token-bucket.ts";
import type { Sql } from "../support/sql.ts";

/** Totals since the queue was made. */
export interface QueueCounters {
  batchesCreated: number;
  batchesAborted: number;
  batchesRateLimited: number;
  itemsEnqueued: number;
  /** Failed items included. */
  itemsProcessed: number;
  itemsFailed: number;
  slicesRetried: number;
  /** The time that items have spent waiting for their runs, added up. */
  waitMsTotal: number;
}

export interface QueueState {
  /** As its latest caller described it. */
  environment?: Environment;
  bucket?: Bucket;
  /** The last number given to a batch, a position in line or a claim. */
  sequence: number;
  slicesInFlight: number;
  depthChangedAt: number;
  counters: QueueCounters;
}

/** What the queue's decisions are given, so that the simulation can supply its own. */
export interface QueueHost {
  sql: Sql;
  clock: () => number;
  random: Random;
  settings: Settings;
}

/** One transaction's view of the queue. Changes to `state` are saved with it. */
export interface Queue extends Omit<QueueHost, "clock"> {
  now: number;
  state: QueueState;
}

const EMPTY_STATE = JSON.stringify({
  sequence: 0,
  slicesInFlight: 0,
  depthChangedAt: 0,
  counters: {
    batchesCreated: 0,
    batchesAborted: 0,
    batchesRateLimited: 0,
    itemsEnqueued: 0,
    itemsProcessed: 0,
    itemsFailed: 0,
    slicesRetried: 0,
    waitMsTotal: 0,
  },
} satisfies QueueState);

export function transact<T>({ sql, clock, random, settings }: QueueHost, work: (queue: Queue) => T): T {
  return sql.transaction(() => {
    const before = sql.first<{ state: string }>("SELECT state FROM queue_state")?.state ?? EMPTY_STATE;
    const state = JSON.parse(before) as QueueState;
    const result = work({ sql, now: clock(), random, settings, state });
    const after = JSON.stringify(state);
    if (after !== before) sql.run("INSERT OR REPLACE INTO queue_state VALUES (1, ?)", after);
    return result;
  });
}

/** Items stored that have no run yet. */
export function depthOf({ state: { counters } }: Queue): number {
  return counters.itemsEnqueued - counters.itemsProcessed;
}

/** Depth summed over time is the items' total wait, so no item needs a timestamp of its own. */
export function countItems(queue: Queue, counter: "itemsEnqueued" | "itemsProcessed", items: number): void {
  const { state, now } = queue;
  state.counters.waitMsTotal += depthOf(queue) * Math.max(0, now - state.depthChangedAt);
  state.depthChangedAt = now;
  state.counters[counter] += items;
}
