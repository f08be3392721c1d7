import { notFound } from "../../../shared/failure.ts";
import { METERED_NOUNS } from "../../../shared/flow-control.ts";
import type { ConcurrencyBounds } from "../../../shared/tasks.ts";
import type { Transaction } from "../transaction.ts";
import { findLimit, LIMITS, type Limit, type LimitKind, saveLimit } from "./limits.ts";
import { limitIdsOf, Usage } from "./usage.ts";
import { chargedSince, meterOf, reservedOn, rounded } from "../store/meters.ts";
import { limitsOfGroup } from "./metering.ts";

export type LimitView = Limit & { running: number; queued: number; used?: number; reserved?: number };
export type LimitRef = { kind: LimitKind; name: string } | { kind: LimitKind; publicId: string };

export function viewsOf(tx: Transaction, limits: Limit[]): LimitView[] {
  const usage = new Usage(tx);
  const queued = new Map<string, number>();
  for (const depth of tx.lanes.depths()) {
    const metered = limitsOfGroup(tx, depth.group).map(({ id }) => id);
    for (const id of [...limitIdsOf(depth.group), ...metered])
      queued.set(id, (queued.get(id) ?? 0) + depth.queued);
  }
  return limits.map((limit) => ({
    ...limit,
    running: usage.of(limit.id),
    queued: queued.get(limit.id) ?? 0,
    ...(limit.metering && {
      used: rounded(chargedSince(tx.sql, meterOf(limit.id), tx.now - limit.metering.periodMs)),
      reserved: rounded(reservedOn(tx.sql, meterOf(limit.id))),
      exhaustedUntil: (limit.exhaustedUntil ?? 0) > tx.now ? limit.exhaustedUntil : undefined,
    }),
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
  if (!limit) throw notFound({ queue: "Queue", limit: "Concurrency limit", ...METERED_NOUNS }[ref.kind]);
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

/** An override adds to any earlier one unless it `replaces` that. `null` removes them all, and ends an exhaustion. */
export function changeLimit(
  tx: Transaction,
  change: LimitRef & { isPaused?: boolean; override?: ConcurrencyBounds | null; replaces?: boolean },
): LimitView {
  const limit = requireLimit(tx, change);
  const { isPaused, override } = change;
  if (isPaused !== undefined) limit.isPaused = isPaused;
  if (change.replaces) limit.override = undefined;
  if (override === null)
    Object.assign(limit, { override: undefined, exhaustedUntil: undefined, resetAt: tx.now });
  else if (override) {
    const { perKey = limit.override?.perKey, total = limit.override?.total } = override;
    limit.override = { perKey, total, at: tx.now };
  }
  saveLimit(tx, limit);
  return getLimit(tx, change);
}
