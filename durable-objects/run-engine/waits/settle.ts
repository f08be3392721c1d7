import { MAX_WAITERS_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { Transaction } from "../transaction.ts";
import { announceEnd } from "./blocking.ts";
import { BATCHES } from "./records.ts";
import { awaitTarget } from "./targets.ts";

/** Its id is a target that has more waiters than one transaction settles. */
export const SETTLE_TIMER = "settle";

/** Gives a finished run's, token's or batch's result to the runs and batch items that wait for it. */
export function settleWaiters(tx: Transaction, target: string): void {
  const result = awaitTarget(tx, target);
  if (result !== null) settleWith(tx, target, result);
}

export function settleWith(tx: Transaction, target: string, result: string): void {
  const items = tx.sql.all<{ batch: string }>(
    `UPDATE item_waits SET result = ?
     WHERE rowid IN (SELECT rowid FROM item_waits WHERE target = ? AND result IS NULL LIMIT ?) RETURNING batch`,
    result,
    target,
    MAX_WAITERS_PER_TRANSACTION,
  );
  for (const item of items) {
    const batch = tx.documents(BATCHES).get(item.batch);
    if (!batch) continue;
    batch.unsettled--;
    tx.documents(BATCHES).save(batch);
    if (batch.unsettled === 0) settleWaiters(tx, batch.id);
  }

  const waits = tx.sql.all<{ run: number }>(
    `UPDATE run_waits SET result = ?
     WHERE rowid IN (SELECT rowid FROM run_waits WHERE target = ? AND (result IS NULL) = 1 LIMIT ?) RETURNING run`,
    result,
    target,
    MAX_WAITERS_PER_TRANSACTION,
  );
  for (const wait of waits) {
    const run = tx.runs.byNumber(wait.run);
    if (run) announceEnd(tx, run, target);
  }

  if (Math.max(items.length, waits.length) === MAX_WAITERS_PER_TRANSACTION)
    tx.timers.set(SETTLE_TIMER, target, tx.now);
}
