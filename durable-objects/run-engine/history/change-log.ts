import { MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { Sql } from "../../support/sql.ts";

/** What one transaction changed. */
export interface Change {
  revision: number;
  at: number;
  /** Run numbers. */
  runs: number[];
  documents: [table: string, id: string][];
}

export function latestRevision(sql: Sql): number {
  return sql.first<{ last: number | null }>("SELECT max(revision) AS last FROM changes")?.last ?? 0;
}

/** Revisions have no gaps, so the log is whole for a reader whose cursor is at least this. */
export function oldestCursor(sql: Sql): number {
  return (sql.first<{ first: number | null }>("SELECT min(revision) AS first FROM changes")?.first ?? 1) - 1;
}

export function appendChange(sql: Sql, { revision, at, runs, documents }: Change): void {
  sql.run(
    "INSERT INTO changes VALUES (?, ?, ?, ?)",
    revision,
    at,
    JSON.stringify(runs),
    JSON.stringify(documents),
  );
}

const ROWS_PER_READ = 32;

/** The changes after a revision, in order, read as they are asked for. */
export function* changesAfter(sql: Sql, revision: number): Generator<Change> {
  for (let after = revision; ; ) {
    const rows = sql.all<{ revision: number; at: number; runs: string; documents: string }>(
      "SELECT revision, at, runs, documents FROM changes WHERE revision > ? ORDER BY revision LIMIT ?",
      after,
      ROWS_PER_READ,
    );
    for (const row of rows) {
      after = row.revision;
      yield { ...row, runs: JSON.parse(row.runs) as number[], documents: JSON.parse(row.documents) as [] };
    }
    if (rows.length < ROWS_PER_READ) return;
  }
}

/**
 * Deletes some of the changes that are both flushed and old, and tells the time of the oldest that could
 * follow. The newest row stays, since it holds the revision count.
 */
export function pruneChanges(sql: Sql, flushedRevision: number, olderThan: number): number | undefined {
  const latest = latestRevision(sql);
  const last = Math.min(flushedRevision, latest - 1, oldestCursor(sql) + MAX_ROWS_PER_TRANSACTION);
  const young = sql.first<Change>(
    "SELECT revision FROM changes WHERE revision <= ? AND at > ? ORDER BY revision LIMIT 1",
    last,
    olderThan,
  );
  sql.run("DELETE FROM changes WHERE revision <= ?", young ? young.revision - 1 : last);
  return sql.first<Change>("SELECT at FROM changes WHERE revision < ? ORDER BY revision LIMIT 1", latest)?.at;
}
