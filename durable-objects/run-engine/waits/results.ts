import type { EndedWait, EndedWaitPage } from "../../../shared/journal.ts";
import {
  MAX_BYTES_PER_TRANSACTION,
  MAX_JOURNAL_PAGE_ENTRIES,
  MAX_ROWS_PER_TRANSACTION,
} from "../../../shared/limits.ts";
import { internalError, type Run } from "../../../shared/run.ts";
import type { Token, WaitResult, WaitResultPage } from "../../../shared/waitpoints.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { BATCH_SETTLED, BATCHES, type EngineBatch } from "./records.ts";

export function resultOfRun({ id, task, completedAt = 0, status, output, error }: Run): WaitResult {
  return { kind: "RUN", id, task, completedAt, ok: status === "COMPLETED_SUCCESSFULLY", output, error };
}

export function resultOfToken({ id, kind, completedAt = 0, status, output }: Token): WaitResult {
  return { kind, id, completedAt, ok: status === "COMPLETED", output };
}

/** Clients need one result for every index, so an item that never arrived gets a failed one. */
function missingItem(batch: EngineBatch, index: number): WaitResult {
  return {
    kind: "RUN",
    id: `${batch.id}_${index}`,
    completedAt: batch.completedAt ?? batch.createdAt,
    ok: false,
    error: internalError("BATCH_ITEM_COULD_NOT_TRIGGER", batch.abortReason ?? "The item was never uploaded"),
  };
}

function batchResults(tx: Transaction, batch: EngineBatch, first: number): WaitResult[] {
  const results: WaitResult[] = [];
  const end = Math.min(batch.runCount, first + MAX_ROWS_PER_TRANSACTION);
  for (let index = first, bytes = 0; index < end && bytes < MAX_BYTES_PER_TRANSACTION; index++) {
    const stored = tx.sql.first<{ result: string | null }>(
      "SELECT result FROM item_waits WHERE batch = ? AND position = ?",
      batch.id,
      index,
    )?.result;
    bytes += stored?.length ?? 0;
    const result = stored ? (JSON.parse(stored) as WaitResult) : missingItem(batch, index);
    results.push({ ...result, batchId: batch.id, index });
  }
  return results;
}

/**
 * A page of the results of the waits that the live attempt has finished: those on `target`, or all.
 * The cursor is a wait's target and, within a batch, an index.
 */
export function readResults(
  tx: Transaction,
  run: EngineRun,
  target?: string,
  cursor?: string,
): WaitResultPage {
  const [from = "", index = "0"] = cursor?.split(":") ?? [];
  const [wait, next] = tx.sql.all<{ target: string; result: string }>(
    `SELECT target, result FROM run_waits
     WHERE run = ? AND target BETWEEN ? AND ? AND attempt >= ? AND result IS NOT NULL ORDER BY target LIMIT 2`,
    run.number,
    target ?? from,
    target ?? "~",
    run.state.keepsJournal ? 0 : run.attempt,
  );
  if (!wait) return { results: [] };
  const batch = tx.documents(BATCHES).get(wait.target);
  if (!batch) return { results: [JSON.parse(wait.result) as WaitResult], cursor: next?.target };
  const first = Math.max(Math.floor(Number(index)) || 0, 0);
  const results = batchResults(tx, batch, first);
  const end = first + results.length;
  return { results, cursor: end < batch.runCount ? `${batch.id}:${end}` : next?.target };
}

/** The run's waits that ended after a number, in that order, whichever attempt made them. */
export function readEndedWaits(
  tx: Transaction,
  run: EngineRun,
  after = Number.MIN_SAFE_INTEGER,
): EndedWaitPage {
  const waits: EndedWait[] = [];
  for (let end = after, bytes = 0; ; ) {
    const row = tx.sql.first<{ end: number; target: string; result: string }>(
      `SELECT end_number AS "end", target, result FROM run_waits
       WHERE run = ? AND end_number > ? ORDER BY end_number LIMIT 1`,
      run.number,
      end,
    );
    if (!row || waits.length === MAX_JOURNAL_PAGE_ENTRIES || bytes > MAX_BYTES_PER_TRANSACTION) {
      return { waits, hasMore: row !== undefined };
    }
    end = row.end;
    bytes += row.result.length;
    const result = row.result === BATCH_SETTLED ? undefined : (JSON.parse(row.result) as WaitResult);
    waits.push({ end, target: row.target, result });
  }
}
