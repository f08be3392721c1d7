import { MAX_ROWS_PER_STEP } from "../../../shared/limits.ts";
import type { Sql } from "../../support/sql.ts";

/** A kind, such as `request` or `debounce`, and what identifies the memo within it. */
export type MemoKey = readonly [kind: string, ...parts: string[]];

/** Small values that are remembered for a time: idempotency keys, request keys and the like. */
export class Memos {
  readonly #sql: Sql;
  readonly #now: number;

  constructor(sql: Sql, now: number) {
    this.#sql = sql;
    this.#now = now;
  }

  get<T>(key: MemoKey): T | undefined {
    const row = this.#sql.first<{ value: string }>(
      "SELECT value FROM memos WHERE key = ? AND expires_at > ?",
      JSON.stringify(key),
      this.#now,
    );
    return row && (JSON.parse(row.value) as T);
  }

  set(key: MemoKey, value: unknown, expiresAt: number): void {
    this.#sql.run(
      "INSERT OR REPLACE INTO memos VALUES (?, ?, ?)",
      JSON.stringify(key),
      expiresAt,
      JSON.stringify(value),
    );
  }

  delete(key: MemoKey): void {
    this.#sql.run("DELETE FROM memos WHERE key = ?", JSON.stringify(key));
  }

  /** Deletes some of the expired memos, and tells when the first of the rest expires. */
  prune(): number | undefined {
    this.#sql.run(
      "DELETE FROM memos WHERE key IN (SELECT key FROM memos WHERE expires_at <= ? LIMIT ?)",
      this.#now,
      MAX_ROWS_PER_STEP,
    );
    return this.#sql.first<{ at: number | null }>("SELECT min(expires_at) AS at FROM memos")?.at ?? undefined;
  }
}
