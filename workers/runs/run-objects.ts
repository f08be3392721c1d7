/** A stored run, in the shapes that the API gives it. */
import {
  type ListedRun,
  type RelatedRun,
  type RunSummary,
  runState,
  summarizeError,
} from "../../shared/api-objects.ts";
import { errorGroupOf, failureOf } from "../../shared/error-group.ts";
import { MAX_LISTED_ERROR_LENGTH, MAX_SHOWN_PACKET_DEPTH } from "../../shared/limits.ts";
import { JSON_TYPE, type Packet, SUPERJSON_TYPE } from "../../shared/packets.ts";
import type { Run } from "../../shared/run.ts";
import { isWithinDepth } from "../../shared/schemas.ts";

export function dateOf(ms: number | undefined): Date | undefined {
  return ms === undefined ? undefined : new Date(ms);
}

export function runSummary(run: Run): RunSummary {
  return {
    id: run.id,
    taskIdentifier: run.task,
    ...runState(run.status),
    idempotencyKey: run.idempotencyKeyOptions?.key ?? run.idempotencyKey,
    version: run.version,
    isTest: run.isTest ?? false,
    createdAt: new Date(run.createdAt),
    updatedAt: new Date(run.updatedAt),
    startedAt: dateOf(run.startedAt),
    finishedAt: dateOf(run.completedAt),
    delayedUntil: dateOf(run.delayUntil),
    expiredAt: run.status === "EXPIRED" ? dateOf(run.completedAt) : undefined,
    ttl: run.ttl,
    tags: run.tags ?? [],
    metadata: run.metadata,
    durationMs: run.durationMs,
    costInCents: 0,
    baseCostInCents: 0,
  };
}

export function listedRun(run: Run, env: ListedRun["env"]): ListedRun {
  const failure = failureOf(run);
  if (!failure) return { ...runSummary(run), env };
  const { id: groupId, type: name } = errorGroupOf(failure);
  const message = summarizeError(failure).message.slice(0, MAX_LISTED_ERROR_LENGTH).toWellFormed();
  return { ...runSummary(run), env, error: { name, message, groupId } };
}

export function relatedRun(run: Run): RelatedRun {
  const trigger = run.batchId ? "batchTrigger" : "trigger";
  return {
    ...runSummary(run),
    depth: run.depth ?? 0,
    triggerFunction: run.resumesParent ? `${trigger}AndWait` : trigger,
    batchId: run.batchId,
  };
}

/** A packet as plain JSON, with superjson's notes on its types. Data that cannot be shown so stays text. */
export function plainValue({ data, type }: Packet): { json?: unknown; meta?: unknown } {
  if (data === undefined || (type !== JSON_TYPE && type !== SUPERJSON_TYPE)) return { json: data };
  let value: unknown;
  try {
    value = JSON.parse(data);
  } catch {
    return { json: data };
  }
  if (!isWithinDepth(value, MAX_SHOWN_PACKET_DEPTH)) return { json: data };
  return type === SUPERJSON_TYPE && typeof value === "object" && value !== null ? value : { json: value };
}
