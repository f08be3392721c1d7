/** Overrides of a limit for one concurrency key. */
import type { ConcurrencyLimitKeyItem } from "../../../shared/api-objects.ts";
import { LONGEST_DURATION_MS } from "../../../shared/durations.ts";
import type { Transaction } from "../transaction.ts";
import { type LimitRef, requireLimit } from "./controls.ts";
import { findKeyOverride, type KeyOverride, overrideKeyOf, saveLimit } from "./limits.ts";
import { Usage } from "./usage.ts";

/** Fires when an override lapses, which may make room for the key's runs. */
export const KEY_OVERRIDE_TIMER = "key-override";

type KeyRef = LimitRef & { key: string };

export function getKeyLimit(tx: Transaction, ref: KeyRef): ConcurrencyLimitKeyItem {
  const limit = requireLimit(tx, ref);
  const override = findKeyOverride(tx, limit, ref.key);
  const base = limit.override?.perKey ?? limit.declared.perKey ?? null;
  return {
    name: limit.name,
    concurrencyKey: ref.key,
    perKey: {
      current: override?.perKey ?? base,
      base,
      override: override?.perKey ?? null,
      expiresAt: override?.expiresAt === undefined ? null : new Date(override.expiresAt),
    },
    running: new Usage(tx).ofKey(limit, ref.key),
    paused: limit.isPaused ?? false,
  };
}

export function changeKeyLimit(
  tx: Transaction,
  change: KeyRef & { override: { perKey: number; ttlMs?: number } | null },
): ConcurrencyLimitKeyItem {
  const limit = requireLimit(tx, change);
  const overrideKey = overrideKeyOf(limit, change.key);
  const timerId = JSON.stringify([limit.id, change.key]);
  tx.timers.clear(KEY_OVERRIDE_TIMER, timerId);
  if (change.override) {
    const { perKey, ttlMs } = change.override;
    const override: KeyOverride = { perKey, expiresAt: ttlMs ? tx.now + Math.ceil(ttlMs) : undefined };
    tx.expiringValues.set(overrideKey, override, override.expiresAt ?? tx.now + LONGEST_DURATION_MS);
    if (override.expiresAt) tx.timers.set(KEY_OVERRIDE_TIMER, timerId, override.expiresAt);
    limit.hasKeyOverrides = true;
  } else {
    tx.expiringValues.delete(overrideKey);
  }
  saveLimit(tx, limit);
  return getKeyLimit(tx, change);
}

export function meetKeyOverrideTimer(tx: Transaction): void {
  tx.lanes.unparkAll();
  tx.wantsDispatch = true;
}
