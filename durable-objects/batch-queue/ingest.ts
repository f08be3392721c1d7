import type { Batch, IndexRange } from "../../shared/batches.ts";
import { SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_BATCH_QUEUE_BYTES, MAX_SLICE_CHARACTERS } from "../../shared/limits.ts";
import { findBatch, quantumOf, revise, schedule } from "./batch-store.ts";
import { countItems, type Queue } from "./queue.ts";
import { gapsIn, putItems } from "./segments.ts";

const FULL_WAIT_MS = 10 * SECOND;

export interface UploadedItems {
  batchId: string;
  /** In any order, and perhaps with repeats. */
  indexes: number[];
  /** The JSON text of a `StoredItem` for each index. */
  items: string[];
}

export interface Receipt {
  batch: Batch;
  /** Items whose index had not been seen before. */
  accepted: number;
}

export function unknownBatch(id: string): Failure {
  return new Failure(422, `Batch ${id} not found`, { code: "not_found" });
}

export function abortedBatch(batch: Batch): Failure {
  return new Failure(422, `${abortReason(batch)}. Send a new batch.`, { code: "batch_aborted" });
}

export function abortReason({ id, receivedCount, runCount }: Batch): string {
  return `Batch ${id} was aborted: only ${receivedCount} of its ${runCount} items arrived in time`;
}

/** Items give up their space as they become runs, so a full queue only asks its senders to wait. */
export function requireRoom(storedBytes: number, now: number): void {
  if (storedBytes <= MAX_BATCH_QUEUE_BYTES) return;
  throw new Failure(429, "This environment has too many batch items waiting for their runs", {
    code: "batch_queue_full",
    headers: {
      "retry-after": String(FULL_WAIT_MS / SECOND),
      "x-ratelimit-reset": String(now + FULL_WAIT_MS),
    },
  });
}

/** Stores the first copy of each index, and seals the batch once it has them all. */
export function addItems(queue: Queue, { batchId, indexes, items }: UploadedItems): Receipt {
  const queued = findBatch(queue, batchId);
  if (!queued) throw unknownBatch(batchId);
  const { batch } = queued;
  if (batch.abortedAt !== undefined) throw abortedBatch(batch);

  const byIndex = new Map<number, string>();
  for (const [position, index] of indexes.entries()) {
    const item = items[position];
    if (item === undefined || !Number.isInteger(index) || index < 0 || index >= batch.runCount) {
      throw new Failure(422, `Batch ${batchId} has no index ${index}`, { code: "invalid_item" });
    }
    if (!byIndex.has(index)) byIndex.set(index, item);
  }

  let accepted = 0;
  for (const range of consecutiveRanges(Uint32Array.from(byIndex.keys()).sort())) {
    for (const gap of gapsIn(queue, queued.number, range)) {
      pack(queue, queued.number, gap, byIndex);
      accepted += gap.end - gap.start;
    }
  }
  if (accepted === 0) return { batch, accepted };

  batch.receivedCount += accepted;
  queued.uploadedAt = queue.now;
  countItems(queue, "itemsEnqueued", accepted);
  if (batch.receivedCount === batch.runCount) {
    batch.sealedAt = queue.now;
    queued.expiresAt = undefined;
    // It may have been resting to leave the object free for this upload, which is over.
    if (queued.claim === undefined && queued.failures === 0) queued.dueAt = undefined;
  }
  revise(queue, queued);
  schedule(queue, queued);
  return { batch, accepted };
}

function consecutiveRanges(sortedIndexes: Iterable<number>): IndexRange[] {
  const ranges: IndexRange[] = [];
  for (const index of sortedIndexes) {
    const last = ranges.at(-1);
    if (last?.end === index) last.end++;
    else ranges.push({ start: index, end: index + 1 });
  }
  return ranges;
}

/** A row holds one slice's worth, so that a slice rarely has to split one. */
function pack(queue: Queue, batch: number, { start, end }: IndexRange, byIndex: Map<number, string>): void {
  const maxItems = quantumOf(queue.settings);
  let row: string[] = [];
  let characters = 0;
  for (let index = start; index < end; index++) {
    const item = byIndex.get(index) ?? "";
    if (row.length === maxItems || (row.length > 0 && characters + item.length > MAX_SLICE_CHARACTERS)) {
      putItems(queue, batch, index - row.length, row);
      row = [];
      characters = 0;
    }
    row.push(item);
    characters += item.length;
  }
  putItems(queue, batch, end - row.length, row);
}
