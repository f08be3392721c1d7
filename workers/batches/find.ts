/** A batch is read from its queue while it is there, and afterwards from Postgres. */
import {
  type RunTally,
  selectBatch,
  selectBatchPage,
  selectFailures,
  selectRunIds,
  selectRunTallies,
} from "../../database/batches.ts";
import { batchQueueFor } from "../../durable-objects/batch-queue/client.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { Batch, BatchSummary, ItemFailure, RunIds } from "../../shared/batches.ts";
import type { Environment } from "../../shared/environment.ts";
import { type AppContext, query } from "../http/context.ts";
import { summaryOf } from "./summary.ts";

const BATCH_ID = /^batch_[0-9a-v]{1,64}$/;

export interface FoundBatch {
  batch: Batch;
  /** Each gives the next page from an index on, and an empty one after the last. */
  runIdsFrom: (index: number) => Promise<RunIds[]>;
  failuresFrom: (index: number) => Promise<ItemFailure[]>;
}

export async function findBatch(
  c: AppContext,
  environment: Environment,
  batchId: string,
): Promise<FoundBatch | undefined> {
  if (!BATCH_ID.test(batchId)) return undefined;
  const queue = batchQueueFor(c.env, environment);
  const queued = await queue.getBatch(batchId);
  if (queued) {
    return {
      batch: queued.batch,
      runIdsFrom: (fromIndex) => queue.readRunIds({ batchId, fromIndex }),
      failuresFrom: (fromIndex) => queue.readFailures({ batchId, fromIndex }),
    };
  }
  const environmentId = environment.id;
  const batch = await query(c, (sql) => selectBatch(sql, environmentId, batchId));
  return (
    batch && {
      batch,
      runIdsFrom: (fromIndex) => query(c, (sql) => selectRunIds(sql, { environmentId, batchId, fromIndex })),
      failuresFrom: (fromIndex) =>
        query(c, (sql) => selectFailures(sql, { environmentId, batchId, fromIndex })),
    }
  );
}

/** Whether no more runs will be made for it. */
export function hasAllRuns(batch: Batch): boolean {
  return (batch.sealedAt ?? batch.abortedAt) !== undefined && batch.processedCount === batch.receivedCount;
}

/** In item order. */
export async function runIdsSoFar({ batch, runIdsFrom }: FoundBatch): Promise<string[]> {
  const ids: string[] = [];
  for (let index = 0; ids.length < batch.processedCount; ) {
    const page = await runIdsFrom(index);
    if (page.length === 0) break;
    for (const { firstIndex, runIds } of page) {
      ids.push(...runIds);
      index = firstIndex + runIds.length;
    }
  }
  return ids;
}

export async function* failuresOf(found: FoundBatch, fromIndex = 0): AsyncGenerator<ItemFailure> {
  if (found.batch.failedCount === 0) return;
  for (let index = fromIndex; ; ) {
    const page = await found.failuresFrom(index);
    const last = page.at(-1);
    if (!last) return;
    yield* page;
    index = last.index + 1;
  }
}

/** The batches with their live counts of finished runs. */
export async function summarizeBatches(
  c: AppContext,
  environment: Environment,
  batches: Batch[],
): Promise<BatchSummary[]> {
  const batchIds = batches.filter(({ processedCount }) => processedCount > 0).map(({ id }) => id);
  const tallies = new Map<string, RunTally>();
  if (batchIds.length > 0) {
    for (const tally of await engineFor(c.env, environment).getBatchProgress({ batchIds })) {
      tallies.set(tally.id, tally);
    }
  }
  const olderIds = batchIds.filter((id) => !tallies.has(id));
  if (olderIds.length > 0) {
    for (const tally of await query(c, (sql) => selectRunTallies(sql, environment.id, olderIds))) {
      tallies.set(tally.id, tally);
    }
  }
  return batches.map((batch) => summaryOf(batch, tallies.get(batch.id)));
}

export async function summarizeBatch(
  c: AppContext,
  environment: Environment,
  batch: Batch,
): Promise<BatchSummary> {
  const [summary = summaryOf(batch)] = await summarizeBatches(c, environment, [batch]);
  return summary;
}

/** Newest first, with live progress. `next` is the `before` of the following page. */
export async function listBatches(
  c: AppContext,
  environment: Environment,
  { before, limit }: { before?: string; limit: number },
): Promise<{ batches: BatchSummary[]; next?: string }> {
  const page = { before, limit: limit + 1 };
  const [stored, queued] = await Promise.all([
    query(c, (sql) => selectBatchPage(sql, environment.id, page)),
    batchQueueFor(c.env, environment).listBatches(page),
  ]);
  // Where both have a batch, the queue's copy is the newer.
  const byId = new Map([...stored, ...queued].map((batch) => [batch.id, batch]));
  const newestFirst = [...byId.values()].sort((a, b) => (a.id < b.id ? 1 : -1));
  return {
    batches: await summarizeBatches(c, environment, newestFirst.slice(0, limit)),
    next: newestFirst.length > limit ? newestFirst[limit - 1]?.id : undefined,
  };
}
