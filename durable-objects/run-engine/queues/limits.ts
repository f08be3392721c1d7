import { Failure } from "../../../shared/failure.ts";
import { type MeteredKind, meteredLimitsOf, periodMsOf } from "../../../shared/flow-control.ts";
import { randomText } from "../../../shared/ids.ts";
import { MAX_QUEUES, QUEUE_SWEEP_INTERVAL_MS } from "../../../shared/limits.ts";
import type { BuildManifest, ConcurrencyBounds, QueueManifest, TaskManifest } from "../../../shared/tasks.ts";
import type { Collection } from "../store/documents.ts";
import { type ExpiringKey, writeEngineValue } from "../store/values.ts";
import type { Transaction } from "../transaction.ts";

/** A run counts against its queue and against any named limits. Both bound concurrency in the same way. For the others, see `metering.ts`. */
export type LimitKind = "queue" | "limit" | MeteredKind;

export interface Metering {
  periodMs: number;
  estimate?: number;
  unit?: string;
}

export interface Limit {
  /** `{kind}:{name}` */
  id: string;
  publicId: string;
  kind: LimitKind;
  name: string;
  declared: ConcurrencyBounds;
  override?: ConcurrencyBounds & { at: number };
  isPaused?: boolean;
  metering?: Metering;
  /** A task has said that it has no room until then, for any key or for some keys. */
  exhaustedUntil?: number;
  keysExhaustedUntil?: number;
  /** A key's exhaustion is stored under this, so a reset ends them all. */
  resetAt?: number;
  /** Lets most limits skip the look-up of per-key overrides. */
  hasKeyOverrides?: boolean;
  /** Absent if 0.1.0 made it. */
  createdAt?: number;
  /** When a run or an operator last used it, to within `QUEUE_SWEEP_INTERVAL_MS`. */
  usedAt?: number;
}

export interface KeyOverride {
  perKey: number;
  expiresAt?: number;
}

export const LIMITS: Collection<Limit> = { table: "limits" };

/** See `unused.ts`. Its id is the number of the last run that the sweep has looked at. */
export const LIMIT_SWEEP_TIMER = "limit-sweep";

export function scheduleLimitSweep(tx: Transaction): void {
  tx.timers.setNoLaterThan(LIMIT_SWEEP_TIMER, "0", tx.now + QUEUE_SWEEP_INTERVAL_MS);
}

export function noteLimitsUsed(tx: Transaction, ids: Iterable<string>): void {
  const limits = tx.documents(LIMITS);
  for (const id of ids) {
    const limit = limits.get(id);
    if (!limit || (limit.usedAt ?? -Infinity) > tx.now - QUEUE_SWEEP_INTERVAL_MS) continue;
    limits.save(Object.assign(limit, { usedAt: tx.now }));
  }
}

/** The name of a task's own queue, and of its inline limit. */
export function ownName(task: string): string {
  return `task/${task}`;
}

export function queueOfTask(task: TaskManifest): string {
  return task.queue?.name ?? ownName(task.id);
}

export function findLimit(tx: Transaction, kind: LimitKind, name: string): Limit | undefined {
  return tx.documents(LIMITS).get(`${kind}:${name}`);
}

export function boundOf(limit: Limit, bound: keyof ConcurrencyBounds): number {
  return limit.override?.[bound] ?? limit.declared[bound] ?? Infinity;
}

export function overrideKeyOf(limit: Limit, key: string): ExpiringKey {
  return ["key-override", limit.id, key];
}

export function findKeyOverride(tx: Transaction, limit: Limit, key: string): KeyOverride | undefined {
  return limit.hasKeyOverrides ? tx.expiringValues.get(overrideKeyOf(limit, key)) : undefined;
}

export function saveLimit(tx: Transaction, limit: Limit): void {
  tx.documents(LIMITS).save(Object.assign(limit, { usedAt: tx.now }));
  scheduleLimitSweep(tx);
  tx.lanes.unparkAll();
  tx.wantsDispatch = true;
}

/** An operator's override and pause outlast a new declaration. */
export function declareLimit(
  tx: Transaction,
  kind: LimitKind,
  name: string,
  declared: ConcurrencyBounds,
  metering?: Metering,
): void {
  const known = findLimit(tx, kind, name);
  if (known) {
    const hasSameBounds =
      known.declared.perKey === declared.perKey && known.declared.total === declared.total;
    if (hasSameBounds && JSON.stringify(known.metering) === JSON.stringify(metering)) return;
    Object.assign(known, { declared, metering });
    return saveLimit(tx, known);
  }
  const limits = tx.documents(LIMITS);
  limits.write();
  if (tx.sql.first("SELECT 1 FROM limits LIMIT 1 OFFSET ?", MAX_QUEUES - 1)) {
    throw new Failure(422, `An environment has at most ${MAX_QUEUES} queues and named limits`);
  }
  limits.save({
    id: `${kind}:${name}`,
    publicId: `${kind}_${randomText(20, tx.random)}`,
    kind,
    name,
    declared,
    metering,
    createdAt: tx.now,
    usedAt: tx.now,
  });
  scheduleLimitSweep(tx);
}

function boundsOfQueue(queue: Partial<QueueManifest> | undefined): ConcurrencyBounds {
  return {
    perKey: queue?.concurrencyLimit ?? undefined,
    total: queue?.combinedConcurrencyLimit ?? undefined,
  };
}

function storeMeteredTasks(tx: Transaction): void {
  const query =
    "SELECT 1 FROM tasks WHERE id = ? AND coalesce(manifest -> 'rateLimits', manifest -> 'budgets') IS NOT NULL LIMIT 1";
  writeEngineValue(
    tx.sql,
    "meteredTasks",
    [...tx.meteredTasks].filter((id) => tx.sql.first(query, id)),
  );
  // A task may have dropped the limit that parked its lanes.
  tx.lanes.unparkAll();
  tx.wantsDispatch = true;
}

export function declareLimits(tx: Transaction, build: BuildManifest, { keepsKnown = false } = {}): void {
  const declare = (kind: LimitKind, name: string, bounds: ConcurrencyBounds, metering?: Metering): void => {
    if (!keepsKnown || !findLimit(tx, kind, name)) declareLimit(tx, kind, name, bounds, metering);
  };
  const queues = new Map<string, ConcurrencyBounds>();
  const declareQueue = (name: string, bounds: ConcurrencyBounds): void => {
    // A task that only names a queue leaves its limits to whoever declares them.
    const other = queues.get(name);
    queues.set(name, { perKey: bounds.perKey ?? other?.perKey, total: bounds.total ?? other?.total });
  };
  for (const task of build.tasks) declareQueue(queueOfTask(task), boundsOfQueue(task.queue));
  for (const queue of build.queues ?? []) declareQueue(queue.name, boundsOfQueue(queue));
  for (const [name, bounds] of queues) declare("queue", name, bounds);

  for (const { name, ...bounds } of build.concurrencyLimits ?? []) declare("limit", name, bounds);
  for (const task of build.tasks) {
    if (task.concurrency?.inline) declare("limit", ownName(task.id), task.concurrency.inline);
    for (const [kind, { name, perKey, total, period, estimate, unit }] of meteredLimitsOf(task)) {
      declare(kind, name, { perKey, total }, { periodMs: periodMsOf(period) ?? 0, estimate, unit });
      tx.meteredTasks.add(task.id);
    }
  }
  if (tx.meteredTasks.size > 0) storeMeteredTasks(tx);
}
