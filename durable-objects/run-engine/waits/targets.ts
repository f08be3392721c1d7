import { notFound } from "../../../shared/failure.ts";
import { runNumberOf } from "../../../shared/ids.ts";
import { keptResult } from "../runs/idempotency.ts";
import type { Transaction } from "../transaction.ts";
import { BATCH_SETTLED, BATCHES, hasAllItems, TOKENS } from "./records.ts";
import { resultOfRun, resultOfToken } from "./results.ts";

/** Works through `wanted_results`: see `departed.ts`. */
export const FETCH_RESULTS_EFFECT = "fetch-results";

/** A run that has left the engine, and that something waits for. */
export function wantedResult(tx: Transaction): string | undefined {
  return tx.sql.first<{ run: string }>("SELECT run FROM wanted_results LIMIT 1")?.run;
}

/**
 * The JSON of the result that waiting on a run, token or batch gives, or null while it has none. A run
 * that has none is marked, so that its end will look for waiters. That of a run that has left is fetched.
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
    if (result) return JSON.stringify(result);
    if (!wantedResult(tx)) tx.effects.add(FETCH_RESULTS_EFFECT, "");
    tx.sql.run("INSERT OR IGNORE INTO wanted_results VALUES (?)", target);
    return null;
  }
  const batch = tx.documents(BATCHES).get(target);
  if (batch) return hasAllItems(batch) && batch.unsettled === 0 ? BATCH_SETTLED : null;
  const token = tx.documents(TOKENS).get(target);
  if (!token) throw notFound("Waitpoint token");
  return token.status === "WAITING" ? null : JSON.stringify(resultOfToken(token));
}
