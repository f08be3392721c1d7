/**
 * A slice is the next few items of one batch, sent to the engine in one call. Claiming one takes its batch out
 * of line, and then one of three things happens:
 *
 * - The engine answers. The results replace the items, and the batch rejoins the line if it has more.
 * - The call fails or its claim lapses. The batch rests, then tries a smaller slice. An item that keeps failing
 *   on its own is surrendered: it gets a failed run, so that the batch can go on.
 * - The object restarts. Claims are released at once, and nothing counts as a failure.
 *
 * While slots are spare, a claim also takes the slices that follow. They travel side by side and settle as one.
 *
 * Sending a slice twice is safe, because the engine answers a known index with the run that it made before.
 */
import { backoffMs } from "../../shared/backoff.ts";
import type { Batch, ItemError, ItemResults, StoredItem } from "../../shared/batches.ts";
import { serveRoundRobin } from "../../shared/drr.ts";
import {
  FIRST_SLICE_BACKOFF_MS,
  LONGEST_SLICE_BACKOFF_MS,
  MAX_BATCH_ITEM_ATTEMPTS,
  MAX_BATCHES_PER_TRANSACTION,
  MAX_BUFFERED_MS,
  MAX_SLICE_CHARACTERS,
  MAX_SLICE_ITEMS,
  MAX_SLICES_IN_FLIGHT,
  SLICE_CLAIM_TIMEOUT_MS,
  UPLOADING_BATCH_REST_MS,
} from "../../shared/limits.ts";
import {
  findBatch,
  quantumOf,
  type QueuedBatch,
  revise,
  saveBatch,
  schedule,
  selectBatches,
} from "./batch-store.ts";
import { countItems, type Queue } from "./queue.ts";
import { pendingSegments, putItems, putResults, readItems, type Segment } from "./segments.ts";

/** A batch's next call to the engine. One without items says that the batch was aborted. */
export interface Slice {
  batch: Batch;
  claim: number;
  segments: { firstIndex: number; items: StoredItem[] }[];
  /** Where in `segments` each further call to the engine begins, if the claim took more than one slice. */
  breaks?: number[];
  /** Set once its one item is out of tries: the engine is asked for a failed run in its place. */
  surrender?: ItemError;
}

/** The engine's answer for one item. With `error`, the run is a failed one that stands in for it. */
export interface ItemOutcome {
  runId: string;
  error?: ItemError;
}

export function sizeOf({ segments }: Pick<Slice, "segments">): number {
  return segments.reduce((sum, { items }) => sum + items.length, 0);
}

export function freeSlots({ state, settings }: Queue): number {
  const limit = state.environment?.limits.batchConcurrency ?? settings.BATCH_CONCURRENCY_LIMIT_DEFAULT;
  return Math.max(0, Math.min(limit, MAX_SLICES_IN_FLIGHT) - state.slicesInFlight);
}

/**
 * Claims a slice from each batch at the front of the line, while there are free slots, and `budget` items in all.
 * Only when every batch in line has had its turn do any get more than one.
 */
export function claimSlices(queue: Queue, budget: number, slicesPerBatch = 1): Slice[] {
  const ready = selectBatches(queue, "WHERE turn IS NOT NULL ORDER BY turn LIMIT ?", freeSlots(queue));
  const slices: Slice[] = [];
  const options = {
    quantum: quantumOf(queue.settings),
    maxDeficit: queue.settings.BATCH_QUEUE_MAX_DEFICIT,
    budget,
  };
  serveRoundRobin(ready, options, (queued, allowance) => {
    if (queued.claim !== undefined) return 0;
    const slice = claim(queue, queued, allowance);
    slices.push(slice);
    return sizeOf(slice);
  });
  for (const queued of ready) {
    const slice = slices.find(({ claim }) => claim === queued.claim);
    if (!slice) continue;
    // Under a global limit the rate, and not the round trip, is what holds a batch back.
    if (budget === Infinity && queued.failures === 0) extend(queue, queued, slice, slicesPerBatch);
    saveBatch(queue, queued);
  }
  return slices;
}

/** Adds the slices that follow. It leaves a slot free, so that a new batch need not wait for them. */
function extend(queue: Queue, queued: QueuedBatch, slice: Slice, slicesPerBatch: number): void {
  for (let count = 1; count < slicesPerBatch && freeSlots(queue) > 1; count++) {
    const last = slice.segments.at(-1);
    const more = last ? take(queue, queued, quantumOf(queue.settings), last.firstIndex + 1) : [];
    if (more.length === 0) return;
    (slice.breaks ??= []).push(slice.segments.length);
    slice.segments.push(...more);
    queued.extraSlices = count;
    queued.deficit = 0;
    queue.state.slicesInFlight++;
  }
}

function claim(queue: Queue, queued: QueuedBatch, allowance: number): Slice {
  queued.turn = undefined;
  queued.claim = ++queue.state.sequence;
  queued.dueAt = queue.now + SLICE_CLAIM_TIMEOUT_MS;
  queue.state.slicesInFlight++;

  // Each failure quarters the slice, so that an item which makes every call fail ends up alone.
  const limit = Math.max(1, Math.min(allowance, Math.floor(MAX_SLICE_ITEMS / 4 ** queued.failures)));
  const slice: Slice = { batch: queued.batch, claim: queued.claim, segments: take(queue, queued, limit) };
  if (queued.failures >= MAX_BATCH_ITEM_ATTEMPTS) {
    const message = `The item could not be triggered in ${MAX_BATCH_ITEM_ATTEMPTS} tries: ${queued.lastError}`;
    slice.surrender = { code: "BATCH_ITEM_COULD_NOT_TRIGGER", message };
  }
  return slice;
}

/** The lowest waiting items, as whole segments. The first is split if it alone is too many. */
function take(queue: Queue, { number }: QueuedBatch, limit: number, fromIndex = 0): Slice["segments"] {
  const [first] = pendingSegments(queue, number, 1, fromIndex);
  if (!first) return [];
  if (first.count >= limit) return [takePrefix(queue, number, first, limit)];

  const taken: Slice["segments"] = [];
  let count = 0;
  let characters = 0;
  for (const segment of pendingSegments(queue, number, limit, fromIndex)) {
    count += segment.count;
    characters += segment.characters;
    if (taken.length > 0 && (count > limit || characters > MAX_SLICE_CHARACTERS)) break;
    taken.push({ firstIndex: segment.firstIndex, items: readItems(queue, number, segment) });
  }
  return taken;
}

function takePrefix(queue: Queue, batch: number, segment: Segment, count: number): Slice["segments"][0] {
  const { firstIndex } = segment;
  const items = readItems(queue, batch, segment);
  if (items.length > count) {
    const texts = items.map((item) => JSON.stringify(item));
    putItems(queue, batch, firstIndex, texts.slice(0, count));
    putItems(queue, batch, firstIndex + count, texts.slice(count));
  }
  return { firstIndex, items: items.slice(0, count) };
}

/** Records the engine's answer. One for a claim that has lapsed is dropped: the retry gets the same runs. */
export function settleSlice(queue: Queue, slice: Slice, outcomes: ItemOutcome[]): void {
  const queued = holderOf(queue, slice);
  if (!queued) return;
  const { batch } = queued;
  const { counters } = queue.state;
  revise(queue, queued);
  let position = 0;
  for (const segment of slice.segments) {
    const results = resultsOf(segment, outcomes.slice(position, (position += segment.items.length)));
    putResults(queue, queued.number, batch.revision, results);
    batch.failedCount += results.failures.length;
    batch.resendableCount += results.failures.filter(({ request }) => request).length;
    counters.itemsFailed += results.failures.length;
  }
  batch.processedCount += position;
  countItems(queue, "itemsProcessed", position);
  if (batch.processedCount === batch.runCount) batch.processedAt = queue.now;
  if (position === 0) queued.owesAbortNotice = undefined;
  queued.failures = 0;
  queued.lastError = undefined;
  release(queue, queued);
  if (isUploading(queue, queued)) queued.dueAt = queue.now + UPLOADING_BATCH_REST_MS;
  schedule(queue, queued);
}

/** Whether a sender is waiting on this object, with earlier items of its batch still in the queue. */
function isUploading({ now }: Queue, { batch, uploadedAt = 0 }: QueuedBatch): boolean {
  const isOpen = (batch.sealedAt ?? batch.abortedAt) === undefined;
  return isOpen && batch.processedCount < batch.receivedCount && now - uploadedAt < 2 * MAX_BUFFERED_MS;
}

function resultsOf({ firstIndex, items }: Slice["segments"][0], outcomes: ItemOutcome[]): ItemResults {
  const results: ItemResults = { firstIndex, runIds: [], failures: [] };
  for (const [offset, item] of items.entries()) {
    const outcome = outcomes[offset];
    if (!outcome) throw new Error("The engine answered for fewer items than it was sent");
    results.runIds.push(outcome.runId);
    if (!outcome.error) continue;
    const request = "error" in item ? undefined : item;
    results.failures.push({ index: firstIndex + offset, task: item.task, ...outcome.error, request });
  }
  return results;
}

export function failSlice(queue: Queue, slice: Slice, reason: string): void {
  const queued = holderOf(queue, slice);
  if (queued) backOff(queue, queued, reason);
}

/** Fails the claims that have lapsed, and puts back in line each batch that has rested long enough. */
export function returnDueBatches(queue: Queue): void {
  const clauses = "WHERE due_at <= ? ORDER BY due_at LIMIT ?";
  for (const queued of selectBatches(queue, clauses, queue.now, MAX_BATCHES_PER_TRANSACTION)) {
    if (queued.claim === undefined) {
      queued.dueAt = undefined;
      schedule(queue, queued);
    } else {
      backOff(queue, queued, "the run engine did not answer in time");
    }
  }
}

/** After a restart no answer can arrive, so claims return at once. That does not count as a failed try. */
export function releaseAllClaims(queue: Queue): void {
  if (queue.state.slicesInFlight === 0) return;
  const clauses = "WHERE due_at IS NOT NULL AND record ->> 'claim' IS NOT NULL";
  for (const queued of selectBatches(queue, clauses)) {
    release(queue, queued);
    schedule(queue, queued);
  }
}

function holderOf(queue: Queue, slice: Slice): QueuedBatch | undefined {
  const queued = findBatch(queue, slice.batch.id);
  return queued?.claim === slice.claim ? queued : undefined;
}

function release(queue: Queue, queued: QueuedBatch): void {
  queued.claim = undefined;
  queued.dueAt = undefined;
  queue.state.slicesInFlight -= 1 + (queued.extraSlices ?? 0);
  queued.extraSlices = undefined;
}

function backOff(queue: Queue, queued: QueuedBatch, reason: string): void {
  release(queue, queued);
  queued.failures++;
  queued.lastError = reason;
  queued.deficit = 0;
  queued.dueAt =
    queue.now + backoffMs(queued.failures, FIRST_SLICE_BACKOFF_MS, LONGEST_SLICE_BACKOFF_MS, queue.random);
  queue.state.counters.slicesRetried++;
  saveBatch(queue, queued);
}
