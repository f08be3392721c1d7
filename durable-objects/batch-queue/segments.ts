import type { IndexRange, ItemResults, StoredItem } from "../../shared/batches.ts";
import { MAX_RESULT_CHARACTERS_PER_TRANSACTION } from "../../shared/limits.ts";
import type { Queue } from "./queue.ts";

/** A row of consecutive items, without its body. */
export interface Segment {
  firstIndex: number;
  count: number;
  characters: number;
}

export const SEGMENT_COLUMNS = "first_index AS firstIndex, item_count AS count, characters";

/** `items` are the JSON texts of `StoredItem`s. */
export function putItems({ sql }: Queue, batch: number, firstIndex: number, items: string[]): void {
  const body = `[${items.join(",")}]`;
  sql.run(
    "INSERT OR REPLACE INTO segments VALUES (?, ?, ?, 0, 0, ?, ?)",
    batch,
    firstIndex,
    items.length,
    body.length,
    body,
  );
}

/** Replaces a segment's items with what became of them. */
export function putResults({ sql }: Queue, batch: number, revision: number, results: ItemResults): void {
  const body = JSON.stringify(results);
  sql.run(
    `UPDATE segments SET revision = ?, failed_count = ?, characters = ?, body = ?
     WHERE batch = ? AND first_index = ?`,
    revision,
    results.failures.length,
    body.length,
    body,
    batch,
    results.firstIndex,
  );
}

function readBody({ sql }: Queue, batch: number, { firstIndex }: Segment): unknown {
  const row = sql.first<{ body: string }>(
    "SELECT body FROM segments WHERE batch = ? AND first_index = ?",
    batch,
    firstIndex,
  );
  if (!row) throw new Error(`Batch ${batch} has no segment at ${firstIndex}`);
  return JSON.parse(row.body);
}

export function readItems(queue: Queue, batch: number, segment: Segment): StoredItem[] {
  return readBody(queue, batch, segment) as StoredItem[];
}

export function readResults(queue: Queue, batch: number, segment: Segment): ItemResults {
  return readBody(queue, batch, segment) as ItemResults;
}

/** The leading segments that fit in one transaction. The first always does. */
export function withinTransaction<S extends Segment>(segments: S[]): S[] {
  let characters = 0;
  return segments.filter((segment) => {
    const fits = characters < MAX_RESULT_CHARACTERS_PER_TRANSACTION;
    characters += segment.characters;
    return fits;
  });
}

export function pendingSegments({ sql }: Queue, batch: number, limit: number, fromIndex = 0): Segment[] {
  return sql.all<Segment>(
    `SELECT ${SEGMENT_COLUMNS} FROM segments INDEXED BY segments_by_revision
     WHERE batch = ? AND revision = 0 AND first_index >= ? ORDER BY first_index LIMIT ?`,
    batch,
    fromIndex,
    limit,
  );
}

/** The parts of `range` that no segment covers, in order. */
export function gapsIn({ sql }: Queue, batch: number, { start, end }: IndexRange): IndexRange[] {
  const stored = sql.all<IndexRange>(
    `SELECT first_index AS start, first_index + item_count AS "end" FROM segments
     WHERE batch = ?1 AND first_index < ?3 AND first_index >=
       coalesce((SELECT max(first_index) FROM segments WHERE batch = ?1 AND first_index <= ?2), 0)
     ORDER BY first_index`,
    batch,
    start,
    end,
  );
  const gaps: IndexRange[] = [];
  let next = start;
  for (const range of [...stored, { start: end, end }]) {
    if (range.start > next) gaps.push({ start: next, end: range.start });
    next = Math.max(next, range.end);
  }
  return gaps;
}
