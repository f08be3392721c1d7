import type { Batch, IndexRange, ItemFailure, ItemResults, RunIds } from "../../shared/batches.ts";
import { MAX_MISSING_RANGES, MAX_RESULT_ROWS_PER_TRANSACTION } from "../../shared/limits.ts";
import { earliest, findBatch, type QueuedBatch, selectBatches } from "./batch-store.ts";
import { depthOf, type Queue, type QueueCounters } from "./queue.ts";
import { gapsIn, readResults, SEGMENT_COLUMNS, type Segment, withinTransaction } from "./segments.ts";

export interface QueueStats extends QueueCounters {
  /** Items stored that have no run yet. */
  depth: number;
  slicesInFlight: number;
  /** The age of the oldest change that Postgres lacks. */
  outboxLagMs: number;
}

export function readStats(queue: Queue): QueueStats {
  const { counters, slicesInFlight } = queue.state;
  return {
    ...counters,
    depth: depthOf(queue),
    slicesInFlight,
    outboxLagMs: queue.now - (earliest(queue, "dirty_since") ?? queue.now),
  };
}

export function getBatch(queue: Queue, id: string): Pick<QueuedBatch, "batch" | "oneTimeToken"> | undefined {
  const queued = findBatch(queue, id);
  return queued && { batch: queued.batch, oneTimeToken: queued.oneTimeToken };
}

/** Newest first. */
export function listBatches(queue: Queue, page: { before?: string; limit: number }): Batch[] {
  const clauses = "WHERE id < ? ORDER BY id DESC LIMIT ?";
  return selectBatches(queue, clauses, page.before ?? "~", page.limit).map(({ batch }) => batch);
}

/** The indexes that have not arrived. If the gaps are very many, the last range covers all the rest. */
export function missingRanges(queue: Queue, batchId: string): IndexRange[] {
  const queued = findBatch(queue, batchId);
  if (!queued) return [];
  const end = queued.batch.runCount;
  const gaps = gapsIn(queue, queued.number, { start: 0, end });
  const rest = gaps[MAX_MISSING_RANGES - 1];
  return rest ? [...gaps.slice(0, MAX_MISSING_RANGES - 1), { start: rest.start, end }] : gaps;
}

export interface ResultsQuery {
  batchId: string;
  fromIndex: number;
}

/** The next page of run ids, in index order. Empty after the last. */
export function readRunIds(queue: Queue, query: ResultsQuery): RunIds[] {
  return resultsFrom(queue, query, 0).map(({ firstIndex, runIds }) => ({ firstIndex, runIds }));
}

/** The next page of failures, in index order. Empty after the last. */
export function readFailures(queue: Queue, query: ResultsQuery): ItemFailure[] {
  // The first segment may hold only failures before `fromIndex`, and would then make an empty page.
  for (let { fromIndex } = query; ; ) {
    const page = resultsFrom(queue, { ...query, fromIndex }, 1);
    const failures = page.flatMap((results) => results.failures).filter(({ index }) => index >= fromIndex);
    const last = page.at(-1);
    if (failures.length > 0 || !last) return failures;
    fromIndex = last.firstIndex + last.runIds.length;
  }
}

function resultsFrom(queue: Queue, { batchId, fromIndex }: ResultsQuery, minFailures: number): ItemResults[] {
  const queued = findBatch(queue, batchId);
  if (!queued) return [];
  const segments = queue.sql.all<Segment>(
    `SELECT ${SEGMENT_COLUMNS} FROM segments
     WHERE batch = ?1 AND first_index + item_count > ?2 AND +revision > 0 AND failed_count >= ?3 AND first_index >=
       coalesce((SELECT max(first_index) FROM segments WHERE batch = ?1 AND first_index <= ?2), 0)
     ORDER BY first_index LIMIT ?4`,
    queued.number,
    fromIndex,
    minFailures,
    MAX_RESULT_ROWS_PER_TRANSACTION,
  );
  return withinTransaction(segments).map((segment) => readResults(queue, queued.number, segment));
}
