import { MAX_BYTES_PER_TRANSACTION, MAX_ROWS_PER_FLUSH } from "../../../shared/limits.ts";
import type { Sql } from "../../support/sql.ts";
import { readEngineValue, writeEngineValue } from "../store/values.ts";
import { changesAfter } from "./change-log.ts";

/** JSON records of one table, as they are now. */
export interface OutboxPage {
  table: string;
  records: string[];
}

export interface OutboxBatch {
  /** Acknowledge this once every page is in Postgres. */
  revision: number;
  pages: Iterable<OutboxPage>;
}

/** Reads each page only when it is wanted, since one change may cover more bytes than memory should hold. */
function* pagesOf(sql: Sql, table: string, column: string, keys: (string | number)[]): Generator<OutboxPage> {
  const where = `WHERE ${column} IN (SELECT value FROM json_each(?))`;
  const read = (some: (string | number)[]): OutboxPage => ({
    table,
    records: sql
      .all<{ record: string }>(`SELECT record FROM ${table} ${where}`, JSON.stringify(some))
      .map((row) => row.record),
  });
  for (const pending = [keys]; pending.length > 0; ) {
    const some = pending.pop() ?? [];
    const size = sql.first<{ bytes: number }>(
      `SELECT total(octet_length(record)) AS bytes FROM ${table} ${where}`,
      JSON.stringify(some),
    );
    if (!size?.bytes) continue;
    if (size.bytes <= MAX_BYTES_PER_TRANSACTION || some.length === 1) yield read(some);
    else pending.push(some.slice(some.length >> 1), some.slice(0, some.length >> 1));
  }
}

/** The oldest changes that Postgres lacks. A record that changed several times among them is sent once. */
export function readOutbox(sql: Sql): OutboxBatch | undefined {
  const runs = new Set<number>();
  const documents = new Map<string, Set<string>>();
  let revision: number | undefined;
  let entries = 0;
  for (const change of changesAfter(sql, readEngineValue(sql, "flushedRevision") ?? 0)) {
    revision = change.revision;
    for (const number of change.runs) runs.add(number);
    for (const [table, id] of change.documents)
      documents.set(table, (documents.get(table) ?? new Set()).add(id));
    entries += change.runs.length + change.documents.length;
    if (entries >= MAX_ROWS_PER_FLUSH) break;
  }
  if (revision === undefined) return undefined;
  function* pages(): Generator<OutboxPage> {
    yield* pagesOf(sql, "runs", "number", [...runs]);
    for (const [table, ids] of documents) yield* pagesOf(sql, table, "id", [...ids]);
  }
  return { revision, pages: pages() };
}

export function acknowledgeOutbox(sql: Sql, revision: number): void {
  writeEngineValue(sql, "flushedRevision", Math.max(revision, readEngineValue(sql, "flushedRevision") ?? 0));
}

/** How many transactions Postgres is behind, and when the oldest of them committed. */
export function outboxLag(sql: Sql): { changes: number; since?: number } {
  const row = sql.first<{ changes: number; since: number | null }>(
    "SELECT count(*) AS changes, min(at) AS since FROM changes WHERE revision > ?",
    readEngineValue(sql, "flushedRevision") ?? 0,
  );
  return { changes: row?.changes ?? 0, since: row?.since ?? undefined };
}
