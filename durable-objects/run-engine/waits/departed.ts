/** An idempotency key outlasts its run's stay in the engine, so a parent that presents it waits for Postgres. */
import { withDatabase } from "../../../database/connect.ts";
import { selectRun } from "../../../database/runs.ts";
import { DATABASE_TIMEOUT_MS } from "../../../shared/limits.ts";
import type { Run } from "../../../shared/run.ts";
import type { WaitResult } from "../../../shared/waitpoints.ts";
import type { Host } from "../feature.ts";
import type { Transaction } from "../transaction.ts";
import { resultOfRun } from "./results.ts";
import { settleWith } from "./settle.ts";
import { wantedResult } from "./targets.ts";

function resultOfMissing(tx: Transaction, id: string): WaitResult {
  const raw = `The result of ${id} is no longer stored. Reset its idempotency key to run it again.`;
  return { kind: "RUN", id, completedAt: tx.now, ok: false, error: { type: "STRING_ERROR", raw } };
}

export function settleDeparted(tx: Transaction, id: string, run: Run | undefined): void {
  tx.sql.run("DELETE FROM wanted_results WHERE run = ?", id);
  const isFinished = run?.completedAt !== undefined;
  settleWith(tx, id, JSON.stringify(isFinished ? resultOfRun(run) : resultOfMissing(tx, id)));
}

export async function fetchResults(host: Host): Promise<void> {
  while (host.transact(wantedResult)) {
    await withDatabase(host.env.HYPERDRIVE.connectionString, async (sql) => {
      // A connection is lent for a limited time.
      for (const until = Date.now() + DATABASE_TIMEOUT_MS / 3; Date.now() < until; ) {
        const id = host.transact(wantedResult);
        if (!id) return;
        const run = await selectRun(sql, host.environment.id, id);
        host.transact((tx) => settleDeparted(tx, id, run));
      }
    });
  }
}
