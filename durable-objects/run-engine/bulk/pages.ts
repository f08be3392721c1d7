/**
 * An action's runs are fixed when it begins, as pages of ids. A run leaves its page in the transaction that
 * cancels or replays it, which is what takes each run once through any crash.
 */
import type { BulkActionType } from "../../../shared/bulk-actions.ts";
import { Failure } from "../../../shared/failure.ts";
import { BULK_PAUSE_MS, MAX_BULK_FAILURES_KEPT } from "../../../shared/limits.ts";
import { internalError, type Run } from "../../../shared/run.ts";
import { replayRequestOf } from "../../../shared/trigger.ts";
import { wasNamedToAlertTask } from "../alerts/loop-guard.ts";
import { cancelWithDescendants } from "../runs/cancel.ts";
import { createRun } from "../runs/create.ts";
import type { Transaction } from "../transaction.ts";
import { BULK_ACTIONS, BULK_EFFECT, endAction, type StoredBulkAction } from "./records.ts";

export interface BulkPage {
  actionId: string;
  page: number;
  runIds: string[];
}

/** Runs that have left the engine, as Postgres has them. Null for one that it lacks too. */
export type DepartedRuns = Map<string, Run | null>;

function firstPage(tx: Transaction, actionId: string): BulkPage | undefined {
  const row = tx.sql.first<{ page: number; runs: string }>(
    "SELECT page, runs FROM bulk_pages WHERE action = ? ORDER BY page LIMIT 1",
    actionId,
  );
  return row && { actionId, page: row.page, runIds: JSON.parse(row.runs) as string[] };
}

/** Actions of one type take turns. */
export function nextPage(tx: Transaction, type: BulkActionType): BulkPage | undefined {
  const [action] = tx
    .documents(BULK_ACTIONS)
    .pending()
    .filter((it) => it.type === type)
    .toSorted((a, b) => a.servedAt - b.servedAt);
  return action && firstPage(tx, action.id);
}

/** This and `replay` give the reason if they fail. */
function cancel(tx: Transaction, action: StoredBulkAction, runId: string): string | undefined {
  const run = tx.runs.find(runId);
  if (!run) return "The run is unknown, or had already finished";
  // It may have been cancelled a moment ago, with its parent.
  const isJustCancelled = run.status === "CANCELED" && (run.completedAt ?? 0) >= action.createdAt;
  if (run.completedAt !== undefined && !isJustCancelled) return "The run had already finished";
  run.bulkActionIds = [...(run.bulkActionIds ?? []), action.id];
  tx.runs.save(run);
  cancelWithDescendants(tx, run, internalError("TASK_RUN_CANCELLED", "A bulk action cancelled the run"));
  return undefined;
}

function replay(tx: Transaction, action: StoredBulkAction, run: Run | null): string | undefined {
  if (!run) return "The run is unknown, or is past its retention";
  const isFromAlert = action.isFromAlert || wasNamedToAlertTask(tx, run.id);
  try {
    createRun(tx, replayRequestOf(run), { replayOf: run.id, bulkActionIds: [action.id], isFromAlert });
    return undefined;
  } catch (error) {
    if (error instanceof Failure) return error.message;
    throw error;
  }
}

/** Takes as many of the action's next runs as are at hand and fit one transaction. */
export function takePage(tx: Transaction, actionId: string, departed: DepartedRuns = new Map()): void {
  const action = tx.documents(BULK_ACTIONS).get(actionId);
  if (!action) return;
  const page = firstPage(tx, actionId);
  if (page) {
    const taken = takeRuns(tx, action, page.runIds, departed);
    const rest = page.runIds.slice(taken);
    tx.sql.run("DELETE FROM bulk_pages WHERE action = ? AND page = ?", actionId, page.page);
    if (rest.length > 0)
      tx.sql.run("INSERT INTO bulk_pages VALUES (?, ?, ?)", actionId, page.page, JSON.stringify(rest));
    tx.documents(BULK_ACTIONS).save(Object.assign(action, { servedAt: tx.now }));
    if (!firstPage(tx, actionId)) endAction(tx, action, "COMPLETED");
  }
  if (nextPage(tx, action.type)) tx.effects.add(BULK_EFFECT, action.type, tx.now + BULK_PAUSE_MS);
}

function takeRuns(tx: Transaction, action: StoredBulkAction, ids: string[], departed: DepartedRuns): number {
  for (const [index, runId] of ids.entries()) {
    if (tx.runs.isFull) return index;
    let reason: string | undefined;
    if (action.type === "CANCEL") {
      reason = cancel(tx, action, runId);
    } else {
      const run = tx.runs.find(runId) ?? departed.get(runId);
      if (run === undefined) return index;
      reason = replay(tx, action, run);
    }
    action.counts[reason ? "failure" : "success"]++;
    if (reason && action.failures.length < MAX_BULK_FAILURES_KEPT) action.failures.push({ runId, reason });
  }
  return ids.length;
}
