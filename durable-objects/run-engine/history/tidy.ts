import { CHANGE_LOG_TTL_MS, MAX_ROWS_PER_TRANSACTION, TIDY_INTERVAL_MS } from "../../../shared/limits.ts";
import { pruneCharges } from "../store/meters.ts";
import { pruneRequests } from "../store/request-keys.ts";
import { readEngineValue } from "../store/values.ts";
import type { Transaction } from "../transaction.ts";
import { oldestCursor, pruneChanges } from "./change-log.ts";

export const TIDY_TIMER = "tidy";

export function scheduleTidying(tx: Transaction): void {
  tx.timers.setNoLaterThan(TIDY_TIMER, "", tx.now + CHANGE_LOG_TTL_MS);
}

/** Drops empty lanes, expired values and old changes, and comes back for as long as any remain. */
export function tidy(tx: Transaction): void {
  tx.runs.write();
  tx.lanes.removeEmpty(MAX_ROWS_PER_TRANSACTION);
  const flushedRevision = readEngineValue(tx.sql, "flushedRevision") ?? 0;
  const nextExpiryAt = Math.min(tx.expiringValues.prune() ?? Infinity, pruneRequests(tx.sql, tx.now));
  const nextChangeAt =
    (pruneChanges(tx.sql, flushedRevision, tx.now - CHANGE_LOG_TTL_MS) ?? Infinity) + CHANGE_LOG_TTL_MS;
  // Charges get no alarm of their own, so that an idle limit never wakes the engine.
  const hasBacklog =
    pruneCharges(tx.sql, tx.now) ||
    nextExpiryAt <= tx.now ||
    (nextChangeAt <= tx.now && oldestCursor(tx.sql) < flushedRevision);
  const dueAt = hasBacklog
    ? tx.now
    : Math.max(Math.min(nextExpiryAt, nextChangeAt), tx.now + TIDY_INTERVAL_MS);
  if (dueAt < Infinity) tx.timers.set(TIDY_TIMER, "", dueAt);
}
