/**
 * Removes the queues and named limits that no kept build declares, no run has used for a while, and no operator has
 * paused or overridden. No index says which limits a delayed or waiting run will need, so before any is removed the
 * runs are read, a page in each transaction.
 */
import {
  MAX_ROWS_PER_TRANSACTION,
  QUEUE_SWEEP_INTERVAL_MS,
  UNUSED_QUEUE_TTL_MS,
} from "../../../shared/limits.ts";
import type { Transaction } from "../transaction.ts";
import {
  LIMIT_SWEEP_TIMER,
  LIMITS,
  type Limit,
  noteLimitsUsed,
  overrideKeyOf,
  scheduleLimitSweep,
} from "./limits.ts";

/** The ids that `declareLimits` gives for each kept build, and those that its tasks name. */
const DECLARED_IDS = `
  SELECT 'queue:' || coalesce(manifest ->> '$.queue.name', 'task/' || id) AS id FROM tasks
  UNION SELECT 'limit:task/' || id FROM tasks
  UNION SELECT 'limit:' || value FROM tasks, json_each(manifest, '$.concurrency.limits')
  UNION SELECT 'rate:' || (value ->> 'name') FROM tasks, json_each(manifest, '$.rateLimits')
  UNION SELECT 'budget:' || (value ->> 'name') FROM tasks, json_each(manifest, '$.budgets')
  UNION SELECT 'queue:' || (value ->> 'name') FROM builds, json_each(declared, '$.queues')
  UNION SELECT 'limit:' || (value ->> 'name') FROM builds, json_each(declared, '$.concurrencyLimits')`;

function undeclaredLimits(tx: Transaction): Limit[] {
  const declared = new Set(tx.sql.all<{ id: string }>(DECLARED_IDS).map((row) => row.id));
  // 0.1.0 did not keep a build's queues, so any that it made may belong to a build that it stored.
  const hasOldBuild = tx.sql.first("SELECT 1 FROM builds WHERE declared IS NULL LIMIT 1") !== undefined;
  return tx
    .documents(LIMITS)
    .all()
    .filter(({ id, createdAt }) => !declared.has(id) && !(hasOldBuild && createdAt === undefined));
}

function hasKeyOverride(tx: Transaction, limit: Limit): boolean {
  return !!limit.hasKeyOverrides && tx.expiringValues.hasAnyUnder(overrideKeyOf(limit, ""));
}

/** Notes the limits of a page of runs, and gives the number to go on from if there may be more. */
function noteLimitsOfRuns(tx: Transaction, after: number): number | undefined {
  const query = "SELECT number FROM runs WHERE number > ? ORDER BY number LIMIT ?";
  const numbers = tx.runs.numbers(query, after, MAX_ROWS_PER_TRANSACTION);
  for (const number of numbers) {
    const run = tx.runs.byNumber(number);
    if (run)
      noteLimitsUsed(tx, [`queue:${run.queue}`, ...(run.concurrency ?? []).map((name) => `limit:${name}`)]);
    if (tx.runs.isFull) return number;
  }
  return numbers.length === MAX_ROWS_PER_TRANSACTION ? numbers.at(-1) : undefined;
}

export function sweepLimits(tx: Transaction, after: string): void {
  const removable = (): Limit[] => undeclaredLimits(tx).filter((limit) => !limit.isPaused && !limit.override);
  const isUnused = (limit: Limit): boolean =>
    (limit.usedAt ?? tx.now) <= tx.now - UNUSED_QUEUE_TTL_MS - QUEUE_SWEEP_INTERVAL_MS &&
    !hasKeyOverride(tx, limit);
  if (after === "0") {
    const limits = removable();
    if (limits.length > 0) scheduleLimitSweep(tx);
    noteLimitsUsed(
      tx,
      limits.filter((limit) => limit.usedAt === undefined).map((limit) => limit.id),
    );
    if (!limits.some(isUnused)) return;
  }
  const next = noteLimitsOfRuns(tx, Number(after));
  if (next !== undefined) return tx.timers.set(LIMIT_SWEEP_TIMER, String(next), tx.now);
  for (const limit of removable().filter(isUnused)) tx.documents(LIMITS).delete(limit.id);
}
