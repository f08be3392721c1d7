import { notFound } from "../../../shared/failure.ts";
import type { ConcurrencyBounds } from "../../../shared/tasks.ts";
import type { Transaction } from "../transaction.ts";
import { findLimit, LIMITS, type Limit, type LimitKind, saveLimit } from "./limits.ts";
import { limitIdsOf, Usage } from "./usage.ts";

export type LimitView = Limit & { running: number; queued: number };
export type LimitRef = { kind: LimitKind; name: string } | { kind: LimitKind; publicId: string };

export function viewsOf(tx: Transaction, limits: Limit[]): LimitView[] {
  const usage = new Usage(tx);
  const queued = new Map<string, number>();
  for (const depth of tx.lanes.depths()) {
    for (const id of limitIdsOf(depth.group)) queued.set(id, (queued.get(id) ?? 0) + depth.queued);
  }
  return limits.map((limit) => ({
    ...limit,
    running: usage.of(limit.id),
    queued: queued.get(limit.id) ?? 0,
  }));
}

export function limitsOfKind(tx: Transaction, kind: LimitKind): Limit[] {
  return tx
    .documents(LIMITS)
    .all()
    .filter((limit) => limit.kind === kind);
}

export function requireLimit(tx: Transaction, ref: LimitRef): Limit {
  const limit =
    "name" in ref
      ? findLimit(tx, ref.kind, ref.name)
      : limitsOfKind(tx, ref.kind).find((it) => it.publicId === ref.publicId);
  if (!limit) throw notFound(ref.kind === "queue" ? "Queue" : "Concurrency limit");
  return limit;
}

/** In order of name. */
export function listLimits(
  tx: Transaction,
  { kind, offset, count }: { kind: LimitKind; offset: number; count: number },
): { limits: LimitView[]; total: number } {
  const all = limitsOfKind(tx, kind);
  return { limits: viewsOf(tx, all.slice(offset, offset + count)), total: all.length };
}

export function getLimit(tx: Transaction, ref: LimitRef): LimitView {
  return viewsOf(tx, [requireLimit(tx, ref)])[0] as LimitView;
}

/** An override adds to any earlier one, and `null` removes them all. */
export function changeLimit(
  tx: Transaction,
  change: LimitRef & { isPaused?: boolean; override?: ConcurrencyBounds | null },
): LimitView {
  const limit = requireLimit(tx, change);
  const { isPaused, override } = change;
  if (isPaused !== undefined) limit.isPaused = isPaused;
  if (override === null) limit.override = undefined;
  else if (override) {
    const { perKey = limit.override?.perKey, total = limit.override?.total } = override;
    limit.override = { perKey, total, at: tx.now };
  }
  saveLimit(tx, limit);
  return getLimit(tx, change);
}
