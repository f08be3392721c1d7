/**
 * A meter is what one rate limit or budget has counted, over all keys or for one. Each row of `charges` carries the
 * meter's running sum, so the amount within a window is read from two rows however many it holds.
 */
import { MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { Sql } from "../../support/sql.ts";

/** Hides the dust that sums of fractions leave. */
export function rounded(amount: number): number {
  return Number.isInteger(amount) ? amount : Math.round(amount * 1e6) / 1e6;
}

export function meterOf(limitId: string, key?: string): string {
  return JSON.stringify(key === undefined ? [limitId] : [limitId, key]);
}

function lastCharge(sql: Sql, meter: string): { at: number; sum: number } | undefined {
  return sql.first("SELECT at, sum FROM charges WHERE meter = ? ORDER BY at DESC LIMIT 1", meter);
}

export function addCharge(sql: Sql, meter: string, amount: number, now: number, periodMs: number): void {
  const last = lastCharge(sql, meter);
  // The sums must rise with time, even if the clock steps back.
  const at = Math.max(now, last?.at ?? now);
  sql.run(
    `INSERT INTO charges VALUES (?, ?, ?, ?, ?)
     ON CONFLICT DO UPDATE SET amount = amount + excluded.amount, sum = excluded.sum`,
    meter,
    at,
    amount,
    (last?.sum ?? 0) + amount,
    at + periodMs,
  );
}

export function takeBackStart(sql: Sql, meter: string, at: number): void {
  if (!sql.first("SELECT 1 FROM charges WHERE meter = ? AND at = ? AND amount >= 1", meter, at)) return;
  sql.run(
    "UPDATE charges SET sum = sum - 1, amount = amount - (at = ?2) WHERE meter = ?1 AND at >= ?2",
    meter,
    at,
  );
}

export function chargedSince(sql: Sql, meter: string, since: number): number {
  const first = sql.first<{ earlier: number }>(
    "SELECT sum - amount AS earlier FROM charges WHERE meter = ? AND at > ? ORDER BY at LIMIT 1",
    meter,
    since,
  );
  return first ? (lastCharge(sql, meter)?.sum ?? 0) - first.earlier : 0;
}

/** The time of the first charge after which the later ones come to at most `room`. */
export function lastChargeToOutwait(
  sql: Sql,
  meter: string,
  since: number,
  room: number,
): number | undefined {
  return sql.first<{ at: number }>(
    "SELECT at FROM charges WHERE meter = ? AND at > ? AND round(? - sum, 6) <= ? ORDER BY at LIMIT 1",
    meter,
    since,
    lastCharge(sql, meter)?.sum ?? 0,
    room,
  )?.at;
}

export function reservedOn(sql: Sql, meter: string): number {
  return sql.first<{ amount: number }>("SELECT amount FROM reservations WHERE meter = ?", meter)?.amount ?? 0;
}

/** `runs` is the change in how many runs have a share, so that the row goes with the last whatever the rounding. */
export function changeReserved(sql: Sql, meter: string, amount: number, runs: number): void {
  sql.run(
    `INSERT INTO reservations VALUES (?, ?, ?)
     ON CONFLICT DO UPDATE SET amount = amount + excluded.amount, runs = runs + excluded.runs`,
    meter,
    amount,
    runs,
  );
  if (runs < 0) sql.run("DELETE FROM reservations WHERE meter = ? AND runs = 0", meter);
}

/** Deletes some of the charges that have left their windows, and tells whether more remain. */
export function pruneCharges(sql: Sql, now: number): boolean {
  const expired = "SELECT meter, at FROM charges WHERE expires_at <= ? LIMIT ?";
  if (!sql.first(expired, now, 1)) return false;
  sql.run(`DELETE FROM charges WHERE (meter, at) IN (${expired})`, now, MAX_ROWS_PER_TRANSACTION);
  return sql.first(expired, now, 1) !== undefined;
}
