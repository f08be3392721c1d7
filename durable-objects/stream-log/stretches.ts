/**
 * Who owns which records. A stretch is consecutive records with one owner. The one at the stream's tail rides
 * on the last block, and gets a row only when another owner writes, so most commits write none.
 */
import type { Sql } from "../support/sql.ts";
import type { Owner, Piece } from "./piece.ts";

export interface OpenStretch extends Owner {
  first: number;
}

export interface Stretch extends OpenStretch {
  last: number;
}

const COLUMNS = "run_id AS runId, attempt, scope, first_seq AS first, last_seq AS last";

function isSameOwner(one: Owner | undefined, other: Owner | undefined): boolean {
  return one?.runId === other?.runId && one?.attempt === other?.attempt && one?.scope === other?.scope;
}

/** Saves the stretches that end when `pieces` are added at `nextSeq`, and gives the one that is then open. */
export function extendStretches(
  sql: Sql,
  open: OpenStretch | undefined,
  pieces: readonly Piece[],
  nextSeq: number,
): OpenStretch | undefined {
  let stretch = open;
  let seq = nextSeq;
  for (const { owner, count } of pieces) {
    if (!isSameOwner(stretch, owner)) {
      if (stretch) {
        const { runId, scope, first, attempt } = stretch;
        sql.run("INSERT INTO stretches VALUES (?, ?, ?, ?, ?)", runId, scope, first, seq - 1, attempt);
      }
      stretch = owner && { runId: owner.runId, attempt: owner.attempt, scope: owner.scope, first: seq };
    }
    seq += count;
  }
  return stretch;
}

/** A run's saved stretches: all of them, or those of some scopes. */
export function savedStretches(sql: Sql, runId: string, scopes?: string[]): Stretch[] {
  const query = `SELECT ${COLUMNS} FROM stretches WHERE run_id = ?`;
  if (!scopes) return sql.all<Stretch>(query, runId);
  return sql.all<Stretch>(
    `${query} AND scope IN (SELECT value FROM json_each(?))`,
    runId,
    JSON.stringify(scopes),
  );
}

export function deleteStretch(sql: Sql, { runId, scope, first }: Stretch): void {
  sql.run("DELETE FROM stretches WHERE run_id = ? AND scope = ? AND first_seq = ?", runId, scope, first);
}
