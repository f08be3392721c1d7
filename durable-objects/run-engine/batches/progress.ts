import type { BatchProgress } from "../../../shared/batches.ts";
import { BATCH_RESULTS_TTL_MS, TIDY_INTERVAL_MS } from "../../../shared/limits.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import { requireLiveAttempt } from "../runs/fence.ts";
import { once } from "../runs/once.ts";
import { requireParent } from "../runs/trigger.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { blockOn } from "../waits/blocking.ts";
import { BATCHES, type EngineBatch, hasAllItems } from "../waits/records.ts";
import { settleWaiters } from "../waits/settle.ts";

/** Fires when a completed batch is to leave the object. */
export const BATCH_TIMER = "batch";

/** What the engine is told of a batch with every call, so that calls may come in any order. */
export interface BatchRef {
  id: string;
  runCount: number;
  parentRunId?: string;
  resumesParent?: boolean;
  traceparent?: string;
}

export function ensureBatch(
  tx: Transaction,
  { id, runCount, parentRunId, resumesParent }: BatchRef,
): EngineBatch {
  const batches = tx.documents(BATCHES);
  let batch = batches.get(id);
  if (!batch) {
    batch = {
      id,
      revision: 0,
      runCount,
      createdAt: tx.now,
      created: 0,
      finished: 0,
      failed: 0,
      unsettled: 0,
    };
    if (parentRunId && resumesParent) batch.isAwaited = true;
    batches.save(batch);
  }
  return batch;
}

export function saveProgress(tx: Transaction, batch: EngineBatch): void {
  const wasComplete = batch.completedAt !== undefined;
  const isComplete = hasAllItems(batch) && batch.finished === batch.created;
  if (isComplete && !wasComplete) tx.timers.set(BATCH_TIMER, batch.id, tx.now + BATCH_RESULTS_TTL_MS);
  batch.completedAt = isComplete ? (batch.completedAt ?? tx.now) : undefined;
  tx.documents(BATCHES).save(batch);
}

/** Checks the parent, and blocks it if it waits. Call it again for each run that waits on a cached batch. */
export function openBatch(
  tx: Transaction,
  { identity, ...ref }: BatchRef & { identity?: RequestIdentity },
): void {
  if (identity?.step) requireLiveAttempt(tx, identity.step);
  const parent = ref.parentRunId ? requireParent(tx, ref.parentRunId) : undefined;
  const batch = ensureBatch(tx, ref);
  if (!parent || !ref.resumesParent) return;
  const { seen } = once(tx, `batch/${batch.id}`, { requestKey: identity?.requestKey }, () => true);
  if (!seen) blockOn(tx, parent, batch.id, identity);
}

/** No more items will come. A parent gets a failure for each that is missing, once the others have finished. */
export function abortBatch(
  tx: Transaction,
  { batchId, message }: { batchId: string; message: string },
): void {
  const batch = tx.documents(BATCHES).get(batchId);
  if (!batch || hasAllItems(batch)) return;
  batch.abortReason = message;
  saveProgress(tx, batch);
  if (batch.isAwaited) settleWaiters(tx, batch.id);
}

export function countFinishedRun(tx: Transaction, run: EngineRun): void {
  const batch = run.batchId ? tx.documents(BATCHES).get(run.batchId) : undefined;
  if (!batch) return;
  batch.finished++;
  if (run.status !== "COMPLETED_SUCCESSFULLY") batch.failed++;
  saveProgress(tx, batch);
}

/** Those of the batches that are still in the object. Postgres has the rest. */
export function getBatchProgress(tx: Transaction, { batchIds }: { batchIds: string[] }): BatchProgress[] {
  return batchIds.flatMap((id) => tx.documents(BATCHES).get(id) ?? []);
}

export function meetBatchTimer(tx: Transaction, id: string): void {
  const batch = tx.documents(BATCHES).get(id);
  if (batch?.completedAt === undefined) return;
  if (!tx.isFlushed(batch) || tx.sql.first("SELECT 1 FROM run_waits WHERE target = ? LIMIT 1", id)) {
    return tx.timers.set(BATCH_TIMER, id, tx.now + 6 * TIDY_INTERVAL_MS);
  }
  tx.sql.run("DELETE FROM batch_pages WHERE batch = ?", id);
  tx.sql.run("DELETE FROM item_waits WHERE batch = ?", id);
  tx.documents(BATCHES).delete(id);
}
