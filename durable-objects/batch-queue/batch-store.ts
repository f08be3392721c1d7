import type { Batch } from "../../shared/batches.ts";
import type { SqlValue } from "../support/sql.ts";
import type { Queue } from "./queue.ts";

/**
 * A batch with the queue's own notes on it. One that has work is in exactly one of three states:
 * waiting for its `turn`; in flight, with a `claim` that lapses at `dueAt`; or resting until `dueAt`.
 */
export interface QueuedBatch {
  number: number;
  batch: Batch;
  /** The hash of the one-time token that made it, which may upload to no other batch. */
  oneTimeToken?: string;

  turn?: number;
  claim?: number;
  dueAt?: number;
  deficit: number;
  /** When items last arrived. */
  uploadedAt?: number;
  /** Slices that have failed since one last succeeded. */
  failures: number;
  lastError?: string;
  /** It was aborted, and the engine has yet to hear. */
  owesAbortNotice?: boolean;

  flushedRevision: number;
  dirtySince?: number;
  /** Until it is sealed, when to abort it. Once it has no more work, when to remove it. */
  expiresAt?: number;
}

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
