import type { Batch } from "../../shared/batches.ts";
import { SECOND } from "../../shared/durations.ts";
import { GOVERNOR_POLL_MS, MAX_SLICE_ITEMS, PROCESSED_BATCH_WINDOW_MS } from "../../shared/limits.ts";
import type { Settings } from "../../shared/settings.ts";
import type { SqlValue } from "../support/sql.ts";
import type { Queue } from "./queue.ts";

/**
 * A batch with the queue's own notes on it. One that has work is in exactly one of three states:
 * in line, at the position `turn`; in flight, with a `claim` that lapses at `dueAt`; or resting until `dueAt`.
 */
export interface QueuedBatch {
  number: number;
  batch: Batch;
  /** The hash of the one-time token that made it, which may upload to no other batch. */
  oneTimeToken?: string;

  /** Its position in the round robin. The lowest is served first. */
  turn?: number;
  claim?: number;
  /** The slices that its claim holds beyond the first. */
  extraSlices?: number;
  dueAt?: number;
  deficit: number;
  /** When items last arrived. */
  uploadedAt?: number;
  /** Slices that have failed since one last succeeded. */
  failures: number;
  lastError?: string;
  /** It was aborted, and the engine has not been told yet. */
  owesAbortNotice?: boolean;

  flushedRevision: number;
  dirtySince?: number;
  /** Until it is sealed, when to abort it. Once it has no more work, when to remove it. */
  expiresAt?: number;
}

const FRONT_OF_LINE = 0;

/** `clauses` is the rest of the query, from `WHERE` on. */
export function selectBatches({ sql }: Queue, clauses: string, ...values: SqlValue[]): QueuedBatch[] {
  return sql
    .all<{ record: string }>(`SELECT record FROM batches ${clauses}`, ...values)
    .map(({ record }) => JSON.parse(record) as QueuedBatch);
}

export function findBatch(queue: Queue, id: string): QueuedBatch | undefined {
  return selectBatches(queue, "WHERE id = ?", id)[0];
}

export function saveBatch({ sql }: Queue, queued: QueuedBatch): void {
  sql.run(
    `INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)
     ON CONFLICT (number) DO UPDATE SET turn = excluded.turn, due_at = excluded.due_at,
       dirty_since = excluded.dirty_since, expires_at = excluded.expires_at, record = excluded.record`,
    queued.number,
    queued.batch.id,
    queued.turn ?? null,
    queued.dueAt ?? null,
    queued.dirtySince ?? null,
    queued.expiresAt ?? null,
    JSON.stringify(queued),
  );
}

export function deleteBatch({ sql }: Queue, { number }: QueuedBatch): void {
  sql.run("DELETE FROM segments WHERE batch = ?", number);
  sql.run("DELETE FROM batches WHERE number = ?", number);
}

/** Starts a new revision, which puts the batch in the outbox. */
export function revise({ now }: Queue, queued: QueuedBatch): void {
  queued.batch.revision++;
  queued.batch.updatedAt = now;
  queued.dirtySince ??= now;
}

/** The smallest value of an indexed column. */
export function earliest(
  { sql }: Queue,
  column: "turn" | "due_at" | "dirty_since" | "expires_at",
): number | undefined {
  return sql.first<{ value: number }>(
    `SELECT ${column} AS value FROM batches WHERE ${column} IS NOT NULL ORDER BY ${column} LIMIT 1`,
  )?.value;
}

/** The most items in one slice. A global limit shrinks it, so that no batch holds up the others for long. */
export function quantumOf(settings: Settings): number {
  const rate = settings.BATCH_QUEUE_GLOBAL_RATE_LIMIT ?? Infinity;
  return Math.min(
    settings.BATCH_QUEUE_DRR_QUANTUM,
    settings.BATCH_QUEUE_MAX_DEFICIT,
    MAX_SLICE_ITEMS,
    Math.ceil((rate * GOVERNOR_POLL_MS) / SECOND),
  );
}

/** Saves a batch that has changed, putting it in line if it has work, or setting its expiry if it never will. */
export function schedule(queue: Queue, queued: QueuedBatch): void {
  const { batch } = queued;
  const hasWork = batch.processedCount < batch.receivedCount || queued.owesAbortNotice;
  if (!hasWork) queued.deficit = 0;
  if (hasWork && queued.dueAt === undefined) {
    // A deficit means that its last slice was cut short, so it goes on before any other batch.
    queued.turn ??= queued.deficit > 0 ? FRONT_OF_LINE : ++queue.state.sequence;
  }
  if (!hasWork && (batch.sealedAt ?? batch.abortedAt) !== undefined) {
    queued.expiresAt ??= queue.now + PROCESSED_BATCH_WINDOW_MS;
  }
  saveBatch(queue, queued);
}
