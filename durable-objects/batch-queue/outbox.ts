import type { BatchChange } from "../../shared/batches.ts";
import {
  MAX_BATCHES_PER_TRANSACTION,
  MAX_RESULT_CHARACTERS_PER_TRANSACTION,
  MAX_RESULT_ROWS_PER_TRANSACTION,
} from "../../shared/limits.ts";
import { findBatch, saveBatch, selectBatches } from "./batch-store.ts";
import type { Queue } from "./queue.ts";
import { readResults, SEGMENT_COLUMNS, type Segment } from "./segments.ts";

/** A batch that Postgres has yet to see, with its new results up to `throughRevision`. */
export interface OutboxEntry extends BatchChange {
  throughRevision: number;
}

/** The oldest changes. Taking them changes nothing, so they come again until they are acknowledged. */
export function takeOutbox(queue: Queue): OutboxEntry[] {
  const entries: OutboxEntry[] = [];
  const clauses = "WHERE dirty_since IS NOT NULL ORDER BY dirty_since LIMIT ?";
  let rows = 0;
  let characters = 0;
  const isFull = (): boolean =>
    rows >= MAX_RESULT_ROWS_PER_TRANSACTION || characters >= MAX_RESULT_CHARACTERS_PER_TRANSACTION;

  for (const { number, batch, flushedRevision } of selectBatches(
    queue,
    clauses,
    MAX_BATCHES_PER_TRANSACTION,
  )) {
    const entry: OutboxEntry = { batch, results: [], throughRevision: flushedRevision };
    entries.push(entry);
    while (entry.throughRevision < batch.revision) {
      if (isFull()) return entries;
      const segments = nextRevision(queue, number, entry.throughRevision);
      entry.throughRevision = segments[0]?.revision ?? batch.revision;
      entry.results.push(...segments.map((segment) => readResults(queue, number, segment)));
      rows += segments.length;
      characters += segments.reduce((sum, segment) => sum + segment.characters, 0);
    }
  }
  return entries;
}

/** The segments of the first slice settled after a revision. */
function nextRevision({ sql }: Queue, batch: number, after: number): (Segment & { revision: number })[] {
  return sql.all(
    `SELECT ${SEGMENT_COLUMNS}, revision FROM segments WHERE batch = ?1 AND revision =
       (SELECT min(revision) FROM segments WHERE batch = ?1 AND revision > ?2)`,
    batch,
    after,
  );
}

export function acknowledgeOutbox(queue: Queue, entries: OutboxEntry[]): void {
  for (const { batch, throughRevision } of entries) {
    const queued = findBatch(queue, batch.id);
    if (!queued || throughRevision <= queued.flushedRevision) continue;
    queued.flushedRevision = throughRevision;
    if (throughRevision === queued.batch.revision) queued.dirtySince = undefined;
    // What is left was written after the entry was taken, unless the entry was cut short.
    else if (throughRevision === batch.revision) queued.dirtySince = batch.updatedAt;
    saveBatch(queue, queued);
  }
}
