import { Failure } from "../../../shared/failure.ts";
import { MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { Transaction } from "../transaction.ts";

/** The runs and batches that wait for the target itself. */
function waitersOf(tx: Transaction, target: string): string[] {
  const rows = tx.sql.all<{ id: string }>(
    `SELECT record ->> 'id' AS id FROM run_waits JOIN runs ON number = run
     WHERE target = ?1 AND (result IS NULL) = 1 AND attempt = record ->> 'attempt'
     UNION ALL SELECT batch FROM item_waits WHERE target = ?1 AND result IS NULL
     LIMIT ?2`,
    target,
    MAX_ROWS_PER_TRANSACTION,
  );
  return rows.map((row) => row.id);
}

/**
 * Refuses to let a run or batch wait for a run that is waiting for it, as happens when an idempotency key
 * leads a task back to one of its ancestors. The search gives up after a transaction's worth of waiters.
 */
export function refuseCycle(tx: Transaction, waiterId: string, target: string): void {
  if (target === waiterId) throw new Failure(422, "A run cannot wait for itself", { code: "wait_cycle" });
  // Not its status: a runner says that a run is waiting a round trip after the wait has opened.
  const run = tx.runs.find(target);
  if (!run?.state.hasWaits || run.completedAt !== undefined) return;
  tx.runs.write();
  const reached = new Set([waiterId]);
  for (const id of reached) {
    for (const waiter of waitersOf(tx, id)) reached.add(waiter);
    if (reached.has(target)) {
      const message = `The run cannot wait for ${target}, which is waiting for it`;
      throw new Failure(422, message, { code: "wait_cycle" });
    }
    if (reached.size > MAX_ROWS_PER_TRANSACTION) return;
  }
}
