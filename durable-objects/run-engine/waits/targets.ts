import { notFound } from "../../../shared/failure.ts";
import { runNumberOf } from "../../../shared/ids.ts";
import { keptResult } from "../runs/idempotency.ts";
import type { Transaction } from "../transaction.ts";
import { BATCH_SETTLED, BATCHES, hasAllItems, TOKENS } from "./records.ts";
import { resultOfRun, resultOfToken } from "./results.ts";

/**
 * The JSON of the result that waiting on a run, token or batch gives, or null while it has none. A run
 * that has none is marked, so that its end will look for waiters.
 */
export function awaitTarget(tx: Transaction, target: string): string | null {
  if (runNumberOf(target) !== undefined) {
    const run = tx.runs.find(target);
    if (run && run.completedAt === undefined) {
      run.state.isAwaited = true;
      tx.runs.saveState(run);
      return null;
    }
    const result = run ? resultOfRun(run) : keptResult(tx, target);
    if (!result) throw notFound("Run");
    return JSON.stringify(result);
  }
  const batch = tx.documents(BATCHES).get(target);
  if (batch) return hasAllItems(batch) && batch.unsettled === 0 ? BATCH_SETTLED : null;
  const token = tx.documents(TOKENS).get(target);
  if (!token) throw notFound("Waitpoint token");
  return token.status === "WAITING" ? null : JSON.stringify(resultOfToken(token));
}
