/**
 * Who owns which records. A span is a stretch of records with one owner. The span at the stream's tail rides
 * on the last block, and gets a row only when another owner writes, so most commits write none.
 */
import type { Sql } from "../support/sql.ts";
import type { Owner, Piece } from "./piece.ts";

export interface OpenSpan extends Owner {
  first: number;
}

export interface Span extends OpenSpan {
  last: number;
}

const COLUMNS = "run_id AS runId, attempt, scope, first_seq AS first, last_seq AS last";

function isSameOwner(one: Owner | undefined, other: Owner | undefined): boolean {
  return one?.runId === other?.runId && one?.attempt === other?.attempt && one?.scope === other?.scope;
}

/** Saves the spans that end when `pieces` are added at `nextSeq`, and gives the one that is then open. */
export function extendSpans(
  sql: Sql,
  open: OpenSpan | undefined,
  pieces: readonly Piece[],
  nextSeq: number,
): OpenSpan | undefined {
  let span = open;
  let seq = nextSeq;
  for (const { owner, count } of pieces) {
    if (!isSameOwner(span, owner)) {
      if (span) {
        const { runId, scope, first, attempt } = span;
        sql.run("INSERT INTO spans VALUES (?, ?, ?, ?, ?)", runId, scope, first, seq - 1, attempt);
      }
      span = owner && { runId: owner.runId, attempt: owner.attempt, scope: owner.scope, first: seq };
    }
    seq += count;
  }
  return span;
}

/** A run's saved spans: all of them, or those of some scopes. */
export function savedSpans(sql: Sql, runId: string, scopes?: string[]): Span[] {
  const query = `SELECT ${COLUMNS} FROM spans WHERE run_id = ?`;
  if (!scopes) return sql.all<Span>(query, runId);
  return sql.all<Span>(
    `${query} AND scope IN (SELECT value FROM json_each(?))`,
    runId,
    JSON.stringify(scopes),
  );
}

export function deleteSpan(sql: Sql, { runId, scope, first }: Span): void {
  sql.run("DELETE FROM spans WHERE run_id = ? AND scope = ? AND first_seq = ?", runId, scope, first);
}
