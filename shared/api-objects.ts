/** What the public API returns. On the wire, each `Date` is ISO text. */
import type { TokenUsage } from "./token-usage.ts";
import type { EnvironmentType } from "./environment.ts";
import type { Metadata } from "./metadata.ts";
import {
  type ErrorCause,
  PUBLIC_STATUS,
  type PublicRunStatus,
  type RunError,
  type RunStatus,
} from "./run.ts";
import type { Token } from "./waitpoints.ts";
import type { Hold } from "./flow-control.ts";

export interface RunState {
  status: PublicRunStatus;
  isQueued: boolean;
  isExecuting: boolean;
  isWaiting: boolean;
  /** The run has ended, in whatever way. */
  isCompleted: boolean;
  isSuccess: boolean;
  isFailed: boolean;
  isCancelled: boolean;
}

export function runState(stored: RunStatus): RunState {
  const status = PUBLIC_STATUS[stored];
  const isSuccess = status === "COMPLETED";
  const isCancelled = status === "CANCELED";
  const isFailed = ["FAILED", "CRASHED", "SYSTEM_FAILURE", "EXPIRED", "TIMED_OUT"].includes(status);
  return {
    status,
    isQueued: ["QUEUED", "DELAYED", "PENDING_VERSION"].includes(status),
    isExecuting: status === "DEQUEUED" || status === "EXECUTING",
    isWaiting: status === "WAITING",
    isCompleted: isSuccess || isFailed || isCancelled,
    isSuccess,
    isFailed,
    isCancelled,
  };
}

export interface ErrorSummary extends ErrorCause {
  causes?: ErrorCause[];
}

export function summarizeError(error: RunError): ErrorSummary {
  switch (error.type) {
    case "BUILT_IN_ERROR":
      return { name: error.name, message: error.message, stackTrace: error.stackTrace, causes: error.causes };
    case "INTERNAL_ERROR":
      return { name: error.code, message: error.message ?? error.code, stackTrace: error.stackTrace };
    default:
      return { message: error.raw };
  }
}

export interface RunSummary extends RunState {
  id: string;
  taskIdentifier: string;
  idempotencyKey?: string;
  version?: string;
  isTest: boolean;
  createdAt: Date;
  updatedAt: Date;
  startedAt?: Date;
  finishedAt?: Date;
  delayedUntil?: Date;
  expiredAt?: Date;
  ttl?: string;
  tags: string[];
  metadata?: Metadata;
  /** Time spent executing, waits aside. */
  durationMs: number;
  /** Always 0: Tideway does not bill. */
  costInCents: number;
  baseCostInCents: number;
}

export interface RelatedRun extends RunSummary {
  depth: number;
  triggerFunction: "trigger" | "triggerAndWait" | "batchTrigger" | "batchTriggerAndWait";
  batchId?: string;
}

export interface ListedRun extends RunSummary {
  env: { id: string; name: string };
  /** Why it failed, with the start of the message. `runs.retrieve` gives the whole error. */
  error?: { name: string; message: string; groupId: string };
}

export interface RunCount {
  count: number;
  /** False if counting stopped at its limit, and there are more. */
  isExact: boolean;
}

/** Failures with the same type, message pattern and top stack frames. */
export interface ErrorGroupItem {
  id: string;
  type: string;
  /** The message, with `*` for each part that varies from run to run. */
  pattern: string;
  /** The count, tasks and trend are of the runs that match the filter. */
  count: number;
  /** Those with the most failures first. */
  taskIdentifiers: string[];
  trend: { fromMs: number; bucketMs: number; counts: number[] };
  /** First and last are over all of the group's stored runs. */
  firstSeenAt: Date;
  firstVersion?: string;
  lastSeenAt: Date;
  lastVersion?: string;
}

export interface RunDetails<Payload = unknown, Output = unknown> extends RelatedRun {
  payload?: Payload;
  output?: Output;
  payloadPresignedUrl?: string;
  outputPresignedUrl?: string;
  error?: ErrorSummary;
  attemptCount: number;
  /** Its calls to models, by model, over all attempts. */
  tokenUsage?: TokenUsage[];
  /** The rate limit or budget that keeps it from starting. A public token is not told. */
  heldBy?: Hold<Date>;
  schedule?: Pick<Schedule, "id" | "externalId" | "deduplicationKey" | "generator">;
  relatedRuns: { root?: RelatedRun; parent?: RelatedRun; children: RelatedRun[] };
}

/** A limit as declared in code (`base`), as overridden, and as in force. Null means none. */
export interface Bound {
  current: number | null;
  base: number | null;
  override: number | null;
  overriddenAt: Date | null;
}

/** A rate limit or a budget. `used` is over the last period, and all keys. */
export interface MeteredLimitItem {
  id: string;
  name: string;
  total: Bound;
  perKey: Bound;
  periodMs: number;
  estimate?: number;
  unit?: string;
  used: number;
  reserved: number;
  queued: number;
  exhaustedUntil: Date | null;
}

export interface QueueItem {
  id: string;
  name: string;
  type: "task" | "custom";
  running: number;
  queued: number;
  paused: boolean;
  concurrencyLimit: number | null;
  concurrency: Bound & { overriddenBy: null };
  /** Tells official clients that the queue has a limit of its own. */
  version: "V1";
}

export interface ConcurrencyLimitItem {
  id: string;
  name: string;
  perKey: Bound;
  total: Bound;
  running: number;
  queued: number;
  paused: boolean;
}

export interface ConcurrencyLimitKeyItem {
  name: string;
  concurrencyKey: string;
  perKey: Omit<Bound, "overriddenAt"> & { expiresAt: Date | null };
  running: number;
  paused: boolean;
}

export interface Schedule {
  id: string;
  type: "DECLARATIVE" | "IMPERATIVE";
  task: string;
  active: boolean;
  deduplicationKey?: string;
  externalId?: string;
  generator: { type: "CRON"; expression: string; description: string };
  timezone: string;
  window?: string;
  /** The next cron time, and the time in its window at which the run will start. */
  nextRun: Date | null;
  nextRunEffectiveAt: Date | null;
  environments: { id: string; type: EnvironmentType }[];
}

export interface TokenItem {
  id: string;
  /** A POST to this address completes the token, with the JSON body as its output. */
  url: string;
  status: Token["status"];
  createdAt: Date;
  completedAt?: Date;
  timeoutAt?: Date;
  idempotencyKey?: string;
  idempotencyKeyExpiresAt?: Date;
  tags: string[];
}

/** One `step()` of a run, over all of its tries. */
export interface ListedStep {
  /** Unique in the run. Ids sort by when the steps began. */
  id: string;
  name: string;
  /** The step in whose function it was called. */
  parent?: { id: string; name: string };
  /** `INTERRUPTED`: the run ended while it was executing. */
  status: "EXECUTING" | "COMPLETED" | "FAILED" | "INTERRUPTED";
  tries: number;
  idempotencyKey: string;
  startedAt: Date;
  finishedAt?: Date;
  output?: unknown;
  /** Where a large result is kept. */
  outputPresignedUrl?: string;
  error?: ErrorSummary;
}

export interface CursorPagination {
  next?: string;
  previous?: string;
}

export interface NumberedPagination {
  currentPage: number;
  totalPages: number;
  count: number;
}

/** The admin API's account of what one pass of retention removed. */
export interface PruneReport {
  runs: number;
  batches: number;
  tokens: number;
  objects: number;
  /** False if the pass ran out of time with more to remove. */
  isComplete: boolean;
}
