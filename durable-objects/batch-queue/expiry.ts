import { HOUR } from "../../shared/durations.ts";
import { MAX_BATCHES_PER_TRANSACTION } from "../../shared/limits.ts";
import {
  deleteBatch,
  earliest,
  type QueuedBatch,
  revise,
  saveBatch,
  schedule,
  selectBatches,
} from "./batch-store.ts";
import type { Queue } from "./queue.ts";

/** Expired keys are already ignored, so they can wait and be deleted many at a time. */
const KEY_SWEEP_DELAY_MS = HOUR;

export function nextExpiryAt(queue: Queue): number {
  const key = queue.sql.first<{ at: number }>("SELECT expires_at AS at FROM batch_keys ORDER BY 1 LIMIT 1");
  return Math.min(earliest(queue, "expires_at") ?? Infinity, (key?.at ?? Infinity) + KEY_SWEEP_DELAY_MS);
}

/** Aborts batches that were not sealed in time. Deletes expired keys, and old batches that Postgres has. */
export function expire(queue: Queue): void {
  const { sql, now } = queue;
  if (nextExpiryAt(queue) > now) return;
  sql.run(
    "DELETE FROM batch_keys WHERE key IN (SELECT key FROM batch_keys WHERE expires_at <= ? LIMIT ?)",
    now,
    MAX_BATCHES_PER_TRANSACTION,
  );
  const clauses = "WHERE expires_at <= ? ORDER BY expires_at LIMIT ?";
  for (const queued of selectBatches(queue, clauses, now, MAX_BATCHES_PER_TRANSACTION)) {
    const { batch } = queued;
    if (batch.sealedAt === undefined && batch.abortedAt === undefined) {
      abort(queue, queued);
    } else if (queued.dirtySince === undefined) {
      deleteBatch(queue, queued);
    } else {
      saveBatch(queue, { ...queued, expiresAt: now + HOUR });
    }
  }
}

/** Items already acknowledged still run. The engine is told of the abort after the last of them. */
export function abort(queue: Queue, queued: QueuedBatch): void {
  queued.batch.abortedAt = queue.now;
  queued.owesAbortNotice = true;
  queued.expiresAt = undefined;
  queue.state.counters.batchesAborted++;
  revise(queue, queued);
  schedule(queue, queued);
}
