import { GOVERNOR_POLL_MS, MAX_SLICE_ITEMS, PROCESSED_BATCH_WINDOW_MS } from "../../shared/limits.ts";
import { SECOND } from "../../shared/durations.ts";
import type { Settings } from "../../shared/settings.ts";
import { type QueuedBatch, saveBatch } from "./batch-store.ts";
import type { Queue } from "./queue.ts";

/** The items in one turn. Under a global limit it shrinks, so that a turn still takes only a moment. */
export function quantumOf(settings: Settings): number {
  const rate = settings.BATCH_QUEUE_GLOBAL_RATE_LIMIT ?? Infinity;
  return Math.min(
    settings.BATCH_QUEUE_DRR_QUANTUM,
    settings.BATCH_QUEUE_MAX_DEFICIT,
    MAX_SLICE_ITEMS,
    Math.ceil((rate * GOVERNOR_POLL_MS) / SECOND),
  );
}

/** Saves a batch that has changed, giving it a turn if it has work, or a time to leave if it never will. */
export function schedule(queue: Queue, queued: QueuedBatch): void {
  const { batch } = queued;
  const hasWork = batch.processedCount < batch.receivedCount || queued.owesAbortNotice;
  if (!hasWork) queued.deficit = 0;
  if (hasWork && queued.dueAt === undefined) {
    // Credit is left only by a turn that was cut short, which goes on before any other.
    queued.turn ??= queued.deficit > 0 ? 0 : ++queue.state.sequence;
  }
  if (!hasWork && (batch.sealedAt ?? batch.abortedAt) !== undefined) {
    queued.expiresAt ??= queue.now + PROCESSED_BATCH_WINDOW_MS;
  }
  saveBatch(queue, queued);
}
