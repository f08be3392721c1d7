/** A run as subscriptions carry it: a row of Postgres-style text, as in Electric's shape protocol. */
import { runState, type RunSummary, summarizeError, type ErrorSummary } from "./api-objects.ts";
import type { Metadata } from "./metadata.ts";
import { JSON_TYPE } from "./packets.ts";
import { attemptCountOf, type Run, type RunError, type RunStatus } from "./run.ts";

export const SKIPPABLE_COLUMNS = [
  "startedAt",
  "delayUntil",
  "queuedAt",
  "expiredAt",
  "completedAt",
  "number",
  "isTest",
  "usageDurationMs",
  "costInCents",
  "baseCostInCents",
  "ttl",
  "idempotencyKey",
  "payload",
  "payloadType",
  "metadata",
  "metadataType",
  "output",
  "outputType",
  "runTags",
  "realtimeStreams",
  "error",
] as const;

export type SkippableColumn = (typeof SKIPPABLE_COLUMNS)[number];

type RequiredColumn = "id" | "friendlyId" | "taskIdentifier" | "status" | "createdAt" | "updatedAt";
export type RunRow = Record<RequiredColumn, string> &
  Partial<Record<SkippableColumn | "attemptCount", string | null>>;

/** The columns that clients decode. The others stay text. */
export const ROW_SCHEMA = {
  number: { type: "int4" },
  usageDurationMs: { type: "int4" },
  costInCents: { type: "float8" },
  baseCostInCents: { type: "float8" },
  isTest: { type: "bool" },
  runTags: { type: "text", dims: 1 },
  realtimeStreams: { type: "text", dims: 1 },
  error: { type: "jsonb" },
};

/** Clients add the `Z` themselves. */
function timeText(ms: number): string {
  return new Date(ms).toISOString().slice(0, -1);
}

function orNull<T>(value: T | undefined, encode: (value: T) => string): string | null {
  return value === undefined ? null : encode(value);
}

function listText(items: string[] = []): string {
  return `{${items.map((item) => `"${item.replace(/["\\]/g, "\\$&")}"`).join(",")}}`;
}

export function rowOfRun(run: Run, skipped: readonly SkippableColumn[]): RunRow {
  const row: RunRow = {
    id: run.id,
    friendlyId: run.id,
    taskIdentifier: run.task,
    status: run.status,
    createdAt: timeText(run.createdAt),
    updatedAt: timeText(run.updatedAt),
    startedAt: orNull(run.startedAt, timeText),
    delayUntil: orNull(run.delayUntil, timeText),
    queuedAt: orNull(run.queuedAt, timeText),
    expiredAt: orNull(run.status === "EXPIRED" ? run.completedAt : undefined, timeText),
    completedAt: orNull(run.completedAt, timeText),
    number: String(run.number),
    // Tideway's own column, which Trigger.dev's clients ignore.
    attemptCount: String(attemptCountOf(run)),
    isTest: run.isTest ? "t" : "f",
    usageDurationMs: String(Math.round(run.durationMs)),
    costInCents: "0",
    baseCostInCents: "0",
    ttl: run.ttl ?? null,
    idempotencyKey: run.idempotencyKeyOptions?.key ?? run.idempotencyKey ?? null,
    payload: run.payload.data ?? null,
    payloadType: run.payload.type,
    metadata: orNull(run.metadata, JSON.stringify),
    metadataType: JSON_TYPE,
    output: run.output?.data ?? null,
    outputType: run.output?.type ?? null,
    runTags: listText(run.tags),
    realtimeStreams: listText(run.streams),
    error: orNull(run.error, JSON.stringify),
  };
  for (const column of skipped) delete row[column];
  return row;
}

export interface LiveRunFields extends RunSummary {
  /** The number of the latest attempt, or 0 before the first. A replay on another runner counts as one. */
  attemptCount: number;
  queuedAt?: Date;
  error?: ErrorSummary;
  /** Keys of the output streams written so far. */
  realtimeStreams: string[];
}

function parseTimeText(text: string | null | undefined): Date | undefined {
  return text ? new Date(`${text}Z`) : undefined;
}

function parseListText(text: string | null | undefined): string[] {
  return Array.from(text?.matchAll(/"((?:[^"\\]|\\.)*)"/gs) ?? [], ([, item = ""]) =>
    item.replace(/\\(.)/gs, "$1"),
  );
}

/** Everything in a row but its payload and output, which may need downloading. */
export function fieldsOfRow(row: RunRow): LiveRunFields {
  return {
    id: row.friendlyId,
    taskIdentifier: row.taskIdentifier,
    ...runState(row.status as RunStatus),
    createdAt: new Date(`${row.createdAt}Z`),
    updatedAt: new Date(`${row.updatedAt}Z`),
    startedAt: parseTimeText(row.startedAt),
    delayedUntil: parseTimeText(row.delayUntil),
    queuedAt: parseTimeText(row.queuedAt),
    expiredAt: parseTimeText(row.expiredAt),
    finishedAt: parseTimeText(row.completedAt),
    attemptCount: Number(row.attemptCount ?? 0),
    isTest: row.isTest === "t",
    durationMs: Number(row.usageDurationMs ?? 0),
    costInCents: 0,
    baseCostInCents: 0,
    ttl: row.ttl ?? undefined,
    idempotencyKey: row.idempotencyKey ?? undefined,
    metadata: row.metadata ? (JSON.parse(row.metadata) as Metadata) : undefined,
    tags: parseListText(row.runTags),
    realtimeStreams: parseListText(row.realtimeStreams),
    error: row.error ? summarizeError(JSON.parse(row.error) as RunError) : undefined,
  };
}

export type ShapeMessage =
  | { key: string; value: RunRow; headers: { operation: "insert" } }
  | { headers: { control: "up-to-date" | "must-refetch" } };
