/**
 * What each recent request gave, for its retries. Every trigger leaves one, so unlike expiring values they have no
 * index by time, which would be a billed write. They are filed under the period in which they expire instead, and
 * a look-up tries the few periods that are still to end.
 */
import { MAX_ROWS_PER_TRANSACTION, REQUEST_KEY_TTL_MS } from "../../../shared/limits.ts";
import type { Sql } from "../../support/sql.ts";

/** Stored periods count in this, so it cannot change. */
const PERIOD_MS = 6 * 60 * 60 * 1000;

const periodOf = (time: number): number => Math.ceil(time / PERIOD_MS);

export function findRequest<T>(sql: Sql, now: number, key: string): T | undefined {
  const periods: number[] = [];
  // One more than needed, in case the clock has stepped back.
  for (let period = periodOf(now); period <= periodOf(now + REQUEST_KEY_TTL_MS) + 1; period++)
    periods.push(period);
  const row = sql.first<{ value: string }>(
    `SELECT value FROM request_keys WHERE period IN (${periods.map(() => "?").join()}) AND key = ? AND expires_at > ?`,
    ...periods,
    key,
    now,
  );
  return row && (JSON.parse(row.value) as T);
}

export function rememberRequest(sql: Sql, key: string, value: unknown, expiresAt: number): void {
  const query = "INSERT OR REPLACE INTO request_keys VALUES (?, ?, ?, ?)";
  sql.run(query, periodOf(expiresAt), key, expiresAt, JSON.stringify(value));
}

/** Deletes some of the keys whose period has ended, and tells when the next period with any does. */
export function pruneRequests(sql: Sql, now: number): number {
  sql.run(
    "DELETE FROM request_keys WHERE (period, key) IN (SELECT period, key FROM request_keys WHERE period <= ? LIMIT ?)",
    Math.floor(now / PERIOD_MS),
    MAX_ROWS_PER_TRANSACTION,
  );
  const first = sql.first<{ period: number | null }>("SELECT min(period) AS period FROM request_keys");
  return (first?.period ?? Infinity) * PERIOD_MS;
}
