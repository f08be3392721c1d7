import type { MachineName } from "./machines.ts";
import type { ShortLog } from "./log-line.ts";
import type { Metadata } from "./metadata.ts";
import type { Packet } from "./packets.ts";
import type { Period, TokenUsage } from "./token-usage.ts";
import type { Hold } from "./flow-control.ts";

/** Each stored status, and the name under which the public API shows it. */
export const PUBLIC_STATUS = {
  DELAYED: "DELAYED",
  PENDING_VERSION: "PENDING_VERSION",
  PENDING: "QUEUED",
  DEQUEUED: "DEQUEUED",
  EXECUTING: "EXECUTING",
  WAITING_TO_RESUME: "WAITING",
  RETRYING_AFTER_FAILURE: "EXECUTING",
  COMPLETED_SUCCESSFULLY: "COMPLETED",
  COMPLETED_WITH_ERRORS: "FAILED",
  CANCELED: "CANCELED",
  CRASHED: "CRASHED",
  SYSTEM_FAILURE: "SYSTEM_FAILURE",
  EXPIRED: "EXPIRED",
  TIMED_OUT: "TIMED_OUT",
} as const;

export type RunStatus = keyof typeof PUBLIC_STATUS;
export type PublicRunStatus = (typeof PUBLIC_STATUS)[RunStatus];

export function storedStatuses(wanted: PublicRunStatus[]): string[] {
  return Object.entries(PUBLIC_STATUS).flatMap(([stored, shown]) => (wanted.includes(shown) ? [stored] : []));
}

export interface ErrorCause {
  name?: string;
  message: string;
  stackTrace?: string;
}

export type RunError =
  | { type: "BUILT_IN_ERROR"; name: string; message: string; stackTrace: string; causes?: ErrorCause[] }
  | { type: "CUSTOM_ERROR" | "STRING_ERROR"; raw: string }
  | { type: "INTERNAL_ERROR"; code: string; message?: string; stackTrace?: string };

export function internalError(code: string, message: string): RunError {
  return { type: "INTERNAL_ERROR", code, message };
}

export interface Attempt {
  number: number;
  startedAt: number;
  finishedAt?: number;
  /** Absent if the attempt succeeded, or lost its runner while it was waiting. */
  error?: RunError;
}

/** A run, as the engine and Postgres both keep it. Times are milliseconds since the epoch. */
export interface Run {
  id: string;
  number: number;
  /** Rises with every change. The engine's change log counts in the same numbers. */
  revision: number;
  task: string;
  status: RunStatus;
  queue: string;
  payload: Packet;
  output?: Packet;
  error?: RunError;
  metadata?: Metadata;
  /** Its whole log, if it finished before that had a stream. */
  log?: ShortLog;
  /** While its idempotency key lasts, a parent may ask for its result, so retention keeps it. */
  keyExpiresAt?: number;
  tags?: string[];
  /** Keys of the output streams written so far. */
  streams?: string[];

  createdAt: number;
  updatedAt: number;
  delayUntil?: number;
  queuedAt?: number;
  startedAt?: number;
  /** Set exactly when the status is final. */
  completedAt?: number;
  /** Time spent executing, waits aside. */
  durationMs: number;

  /** The number of the latest attempt; 0 before the first. */
  attempt: number;
  /** Numbers that went to attempts which no runner began. They fence like any other, but users do not count them. */
  unbegunAttempts?: number;
  /** The most recent attempts. */
  attempts?: Attempt[];
  /** The version of the tasks that executed it, or to which it is locked. */
  version?: string;

  parentId?: string;
  rootId?: string;
  depth?: number;
  /** Whether its trigger blocked the parent. */
  resumesParent?: boolean;
  batchId?: string;
  scheduleId?: string;
  sessionId?: string;
  replayOf?: string;
  /** The bulk actions that made it as a replay, or cancelled it. */
  bulkActionIds?: string[];
  /** The run whose steps it began with, if it is a replay from a failed step. */
  stepsFrom?: string;
  /** Set once a run that has steps has finished, and can record no more. */
  stepCount?: number;

  idempotencyKey?: string;
  /** The key as the user wrote it, before the SDK hashed it. */
  idempotencyKeyOptions?: { key: string; scope: string };
  concurrencyKey?: string;
  /** Named limits given at trigger time, which replace the task's. */
  concurrency?: string[];
  /** Seconds by which it jumps the queue. */
  priority?: number;
  ttl?: string;
  maxAttempts?: number;
  maxDurationSeconds?: number;
  machine?: MachineName;
  isTest?: boolean;
  traceparent?: string;
  /** Its most recent waits. */
  waits?: Period[];
  /** Its calls to models, over all attempts. */
  usage?: TokenUsage[];
  /** Never stored: the engine works it out when asked. */
  heldBy?: Hold;
}

/** The number of the latest attempt as users see it, which leaves out those that no runner began. */
export function attemptCountOf(run: Pick<Run, "attempt" | "unbegunAttempts">): number {
  return run.attempt - (run.unbegunAttempts ?? 0);
}

/** What decides who may read a run. */
export type RunAccess = Pick<Run, "id" | "task" | "tags" | "batchId">;
