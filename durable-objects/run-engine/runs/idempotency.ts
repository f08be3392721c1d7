import { parseDuration } from "../../../shared/durations.ts";
import { notFound } from "../../../shared/failure.ts";
import { DEFAULT_IDEMPOTENCY_TTL_MS } from "../../../shared/limits.ts";
import type { Run } from "../../../shared/run.ts";
import type { WaitResult } from "../../../shared/waitpoints.ts";
import type { EngineRun } from "../store/runs.ts";
import type { ExpiringKey } from "../store/values.ts";
import type { Transaction } from "../transaction.ts";
import { once } from "./once.ts";

const keyOf = (task: string, key: string): ExpiringKey => ["idempotency", task, key];

interface Holder {
  id: string;
  expiresAt: number;
}

export function idempotencyExpiry(tx: Transaction, ttl: string | undefined): number {
  return tx.now + ((ttl === undefined ? undefined : parseDuration(ttl)) ?? DEFAULT_IDEMPOTENCY_TTL_MS);
}

export function findByIdempotencyKey(tx: Transaction, task: string, key: string): string | undefined {
  return tx.expiringValues.get<Holder>(keyOf(task, key))?.id;
}

export function rememberIdempotencyKey(tx: Transaction, run: Run, ttl: string | undefined): void {
  if (!run.idempotencyKey) return;
  const holder: Holder = { id: run.id, expiresAt: idempotencyExpiry(tx, ttl) };
  tx.expiringValues.set(keyOf(run.task, run.idempotencyKey), holder, holder.expiresAt);
  run.keyExpiresAt = holder.expiresAt;
}

function heldKey(tx: Transaction, run: Run): { key: ExpiringKey; expiresAt: number } | undefined {
  if (!run.idempotencyKey) return undefined;
  const key = keyOf(run.task, run.idempotencyKey);
  const holder = tx.expiringValues.get<Holder>(key);
  return holder?.id === run.id ? { key, expiresAt: holder.expiresAt } : undefined;
}

/** A run that failed gives up its key, so that the same trigger can try again. */
export function freeKeyIfFailed(tx: Transaction, run: Run): void {
  if (run.status === "COMPLETED_SUCCESSFULLY" || run.status === "CANCELED") return;
  const held = heldKey(tx, run);
  if (held) tx.expiringValues.delete(held.key);
  run.keyExpiresAt = undefined;
}

/** A run that 0.1.0 made does not say how long its key lasts. It must, before it leaves the object. */
export function noteKeyExpiry(tx: Transaction, run: EngineRun): void {
  const held = run.keyExpiresAt === undefined ? heldKey(tx, run) : undefined;
  if (!held) return;
  run.keyExpiresAt = held.expiresAt;
  tx.runs.save(run);
}

/** 0.1.0 kept the result beside the key, and may have let Postgres drop the run. */
export function keptResult(tx: Transaction, runId: string): WaitResult | undefined {
  return tx.expiringValues.get(["result", runId]);
}

/** A retry must not free the key again, since a new run may have taken it. */
export function resetIdempotencyKey(
  tx: Transaction,
  { task, key, requestKey }: { task: string; key: string; requestKey?: string },
): { id: string } {
  return once(tx, `reset/${task}`, { requestKey }, () => {
    const id = findByIdempotencyKey(tx, task, key);
    if (!id) throw notFound("Idempotency key");
    tx.expiringValues.delete(keyOf(task, key));
    return { id };
  }).value;
}
