/**
 * Carries finished runs' steps to Postgres. The runs queue in `unarchived_steps`, and one effect works through
 * them, so that many small runs share a connection and a statement.
 */
import { withDatabase } from "../../../database/connect.ts";
import { insertSteps, type StepsOfRun } from "../../../database/steps.ts";
import {
  DATABASE_TIMEOUT_MS,
  FLUSH_DELAY_MS,
  MAX_BYTES_PER_TRANSACTION,
  MAX_JOURNAL_PAGE_ENTRIES,
  MAX_ROWS_PER_TRANSACTION,
} from "../../../shared/limits.ts";
import type { Host } from "../feature.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { readSteps } from "./steps.ts";

export const ARCHIVE_STEPS_EFFECT = "archive-steps";

type Part = StepsOfRun & { number: number; hasMore: boolean };

function hasBacklog(tx: Transaction): boolean {
  return tx.sql.first("SELECT 1 FROM unarchived_steps LIMIT 1") !== undefined;
}

/** Call it when nothing can write to the run's journal any more. */
export function closeSteps(tx: Transaction, run: EngineRun): void {
  if (!run.state.hasSteps || run.stepCount !== undefined) return;
  const query = "SELECT count(*) AS count FROM journal WHERE run = ? AND step IS NOT NULL";
  run.stepCount = tx.sql.first<{ count: number }>(query, run.number)?.count;
  tx.runs.save(run);
  // With a backlog the effect is pending already, and adding it again would put it off.
  if (!hasBacklog(tx)) tx.effects.add(ARCHIVE_STEPS_EFFECT, "", tx.now + FLUSH_DELAY_MS);
  tx.sql.run("INSERT INTO unarchived_steps VALUES (?, '')", run.number);
}

export function hasUnarchivedSteps(tx: Transaction, run: EngineRun): boolean {
  if (!run.state.hasSteps) return false;
  return tx.sql.first("SELECT 1 FROM unarchived_steps WHERE run = ?", run.number) !== undefined;
}

export function readUnarchived(tx: Transaction): Part[] {
  const queued = tx.sql.all<{ run: number; last_key: string }>(
    "SELECT run, last_key FROM unarchived_steps ORDER BY run LIMIT ?",
    MAX_ROWS_PER_TRANSACTION,
  );
  const parts: Part[] = [];
  let size = MAX_JOURNAL_PAGE_ENTRIES;
  let maxBytes = MAX_BYTES_PER_TRANSACTION;
  for (const { run: number, last_key: beyondId } of queued) {
    if (size <= 0 || maxBytes <= 0 || tx.runs.isFull) break;
    const run = tx.runs.byNumber(number);
    if (!run) throw new Error("A run left the engine before its steps were archived");
    const { records, hasMore, bytes } = readSteps(tx, run, { direction: "newer", beyondId, size }, maxBytes);
    parts.push({ runId: run.id, number, records, hasMore });
    size -= records.length;
    maxBytes -= bytes;
  }
  return parts;
}

export function noteArchived(tx: Transaction, parts: Part[]): void {
  for (const { number, records, hasMore } of parts) {
    const lastKey = records.at(-1)?.key ?? "";
    if (hasMore) tx.sql.run("UPDATE unarchived_steps SET last_key = ? WHERE run = ?", lastKey, number);
    else tx.sql.run("DELETE FROM unarchived_steps WHERE run = ?", number);
  }
}

export async function archiveSteps(host: Host): Promise<void> {
  while (host.transact(hasBacklog)) {
    await withDatabase(host.env.HYPERDRIVE.connectionString, async (sql) => {
      // A connection is lent for a limited time.
      for (const until = Date.now() + DATABASE_TIMEOUT_MS / 3; Date.now() < until; ) {
        const parts = host.transact(readUnarchived);
        if (parts.length === 0) return;
        await insertSteps(sql, host.environment.id, parts);
        host.transact((tx) => noteArchived(tx, parts));
      }
    });
  }
}
