/** The two key-value tables: `facts` for lasting values with fixed names, `memos` for values that expire. */
import type { Environment } from "../../../shared/environment.ts";
import { MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { Sql } from "../../support/sql.ts";

/** What the engine has exactly one of. */
interface EngineValues {
  environment: Environment;
  /** The revision up to which Postgres has every change. */
  flushedRevision: number;
  /** The highest number among the runs that have left, so that no number is used twice. */
  lastDepartedRun: number;
  lastPromotion: number;
  /** The tasks that have a rate limit or budget in some kept build. */
  meteredTasks: string[];
  /** When the last `--deployed` runner disconnected, or null while one is connected. */
  unwatchedSince: number | null;
}

export function readEngineValue<Name extends keyof EngineValues>(
  sql: Sql,
  name: Name,
): EngineValues[Name] | undefined {
  const row = sql.first<{ value: string }>("SELECT value FROM facts WHERE name = ?", name);
  return row && (JSON.parse(row.value) as EngineValues[Name]);
}

export function writeEngineValue<Name extends keyof EngineValues>(
  sql: Sql,
  name: Name,
  value: EngineValues[Name],
): void {
  sql.run("INSERT OR REPLACE INTO facts VALUES (?, ?)", name, JSON.stringify(value));
}

/** A kind, such as `request` or `debounce`, and what identifies the value within it. */
export type ExpiringKey = readonly [kind: string, ...parts: string[]];

/** Small values that are remembered for a time: idempotency keys, request keys and the like. */
export class ExpiringValues {
  readonly #sql: Sql;
  readonly #now: number;

  constructor(sql: Sql, now: number) {
    this.#sql = sql;
    this.#now = now;
  }

  get<T>(key: ExpiringKey): T | undefined {
    const row = this.#sql.first<{ value: string }>(
      "SELECT value FROM memos WHERE key = ? AND expires_at > ?",
      JSON.stringify(key),
      this.#now,
    );
    return row && (JSON.parse(row.value) as T);
  }

  /** Whether there is a value whose key differs from this one at most in its last part. */
  hasAnyUnder(key: ExpiringKey): boolean {
    const prefix = JSON.stringify(key.slice(0, -1)).slice(0, -1);
    const query = "SELECT 1 FROM memos WHERE key > ? AND key < ? AND expires_at > ? LIMIT 1";
    return this.#sql.first(query, `${prefix},`, `${prefix}-`, this.#now) !== undefined;
  }

  set(key: ExpiringKey, value: unknown, expiresAt: number): void {
    this.#sql.run(
      "INSERT OR REPLACE INTO memos VALUES (?, ?, ?)",
      JSON.stringify(key),
      expiresAt,
      JSON.stringify(value),
    );
  }

  delete(key: ExpiringKey): void {
    this.#sql.run("DELETE FROM memos WHERE key = ?", JSON.stringify(key));
  }

  /** Deletes some of the expired values, and tells when the first of the rest expires. */
  prune(): number | undefined {
    this.#sql.run(
      "DELETE FROM memos WHERE key IN (SELECT key FROM memos WHERE expires_at <= ? LIMIT ?)",
      this.#now,
      MAX_ROWS_PER_TRANSACTION,
    );
    return this.#sql.first<{ at: number | null }>("SELECT min(expires_at) AS at FROM memos")?.at ?? undefined;
  }
}
