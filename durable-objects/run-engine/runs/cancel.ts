import { MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import { internalError, type Run, type RunError } from "../../../shared/run.ts";
import { type EngineRun, recordOf } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { finishRun } from "./finish.ts";
import { OFFICIAL_CLI, tellExecutor } from "./holding.ts";

/** Its id is `{parent's number}:{last child done}`. */
export const CANCEL_CHILDREN_TIMER = "cancel-children";

export const PARENT_CANCELLED = internalError("TASK_RUN_CANCELLED", "The parent run was cancelled");

function cancelOne(tx: Transaction, run: EngineRun, error: RunError, isExecutorGone = false): void {
  if (run.completedAt !== undefined) return;
  const { executor, fence } = run.state;
  const hasLiveAttempt = executor === OFFICIAL_CLI ? fence !== undefined : executor !== undefined;
  tellExecutor(tx, run, "cancel");
  finishRun(tx, run, "CANCELED", { error, awaitExecutor: hasLiveAttempt && !isExecutorGone });
}

/** Goes through a transaction's worth of children. Their own children, and any that remain, follow by timer. */
export function cancelChildren(tx: Transaction, position: string): void {
  const [parent = 0, after = 0] = position.split(":").map(Number);
  const children = tx.runs.numbers(
    "SELECT number FROM runs WHERE parent = ? AND number > ? ORDER BY number LIMIT ?",
    parent,
    after,
    MAX_ROWS_PER_TRANSACTION,
  );
  for (const [index, number] of children.entries()) {
    const child = tx.runs.byNumber(number);
    if (child) cancelOne(tx, child, PARENT_CANCELLED);
    if (child?.state.hasChildren) tx.timers.set(CANCEL_CHILDREN_TIMER, `${number}:0`, tx.now);
    if (tx.runs.isFull || index === MAX_ROWS_PER_TRANSACTION - 1) {
      return tx.timers.set(CANCEL_CHILDREN_TIMER, `${parent}:${number}`, tx.now);
    }
  }
}

export function cancelWithDescendants(
  tx: Transaction,
  run: EngineRun,
  error: RunError,
  isExecutorGone = false,
): void {
  if (run.completedAt !== undefined) return;
  cancelOne(tx, run, error, isExecutorGone);
  if (run.state.hasChildren) cancelChildren(tx, `${run.number}:0`);
}

/** A run that has already finished stays as it is. */
export function cancelRun(tx: Transaction, { runId, reason }: { runId: string; reason?: string }): Run {
  const run = tx.runs.require(runId);
  cancelWithDescendants(tx, run, internalError("TASK_RUN_CANCELLED", reason ?? "The run was cancelled"));
  return recordOf(run);
}
