import { z } from "zod";
import { LONGEST_DURATION_MS, SECOND } from "./durations.ts";
import { Failure, unsupported } from "./failure.ts";
import { MAX_NAMED_LIMITS_PER_RUN } from "./limits.ts";
import { JSON_TYPE, type Packet, STORED_TYPE } from "./packets.ts";
import type { Run } from "./run.ts";
import { Duration, DurationOrDate, Key, Machine, MetadataObject, Name, parseWith, Tags } from "./schemas.ts";

const LONGEST_SECONDS = LONGEST_DURATION_MS / SECOND;

export const Ttl = z.union([Duration, z.number().min(0).max(LONGEST_SECONDS)], {
  error: "must be a duration such as 10m, or seconds",
});

const TriggerOptionsBody = z.object({
  payloadType: Name.optional(),
  parentRunId: Name.optional(),
  resumeParentOnCompletion: z.boolean().optional(),
  lockToVersion: Name.optional(),
  queue: z.object({ name: Name, concurrencyLimit: z.int().min(0).nullish() }).optional(),
  concurrency: z.array(Name).max(MAX_NAMED_LIMITS_PER_RUN).optional(),
  concurrencyKey: z.preprocess((key) => (typeof key === "number" ? String(key) : key), Key).optional(),
  delay: DurationOrDate.optional(),
  ttl: Ttl.optional(),
  idempotencyKey: Key.optional(),
  idempotencyKeyTTL: Duration.optional(),
  idempotencyKeyOptions: z.object({ key: Key, scope: z.enum(["run", "attempt", "global"]) }).optional(),
  debounce: z
    .object({
      key: Key,
      delay: Duration,
      mode: z.enum(["leading", "trailing"]).optional(),
      maxDelay: Duration.optional(),
    })
    .optional(),
  machine: Machine.optional(),
  maxAttempts: z.int().min(0).optional(),
  maxDuration: z.number().min(0).optional(),
  metadata: MetadataObject.optional(),
  tags: Tags.optional(),
  priority: z.number().min(-LONGEST_SECONDS).max(LONGEST_SECONDS).optional(),
  test: z.boolean().optional(),
});

export type TriggerOptions = z.infer<typeof TriggerOptionsBody>;

/** A validated request for one run, with a payload small enough to keep in a row. */
export interface TriggerRequest {
  task: string;
  payload: Packet;
  options?: TriggerOptions;
}

/** A replay keeps what the run was asked to do, but not when, under which key or for which parent. */
export function replayRequestOf(run: Run): TriggerRequest {
  const { task, payload, tags, concurrencyKey, concurrency, machine, priority } = run;
  const placement = { queue: { name: run.queue }, concurrencyKey, concurrency, machine, priority };
  return { task, payload, options: { ...placement, tags, test: run.isTest } };
}

/** What makes a repeated request the same request. */
export interface RequestIdentity {
  /** Constant across a client's retries of one call. */
  requestKey?: string;
  /** The attempt whose code made the request, if it is on one of Tideway's runners. */
  attempt?: { runId: string; attempt: number };
  /**
   * A call in a run's journal, constant across the attempts that replay it. It is no `step()`: the field keeps
   * the name that 0.1.0's objects read.
   */
  step?: { runId: string; attempt: number; key: string; record?: string };
}

const UNSUPPORTED_OPTIONS = ["region", "externalDeploymentId", "gates"];

export function parseTriggerOptions(value: unknown): TriggerOptions {
  if (value === undefined || value === null) return {};
  const options = parseWith(TriggerOptionsBody, value, "trigger options");
  const refused = UNSUPPORTED_OPTIONS.find((name) => (value as Record<string, unknown>)[name]);
  if (refused) throw unsupported(`the trigger option "${refused}"`);
  return options;
}

/** The packet for a request's `payload` field: a plain value for JSON, and otherwise already serialized. */
export function payloadPacket(payload: unknown, type: string = JSON_TYPE): Packet {
  if (payload === undefined) return { type: JSON_TYPE };
  if (type === STORED_TYPE) return { data: parseWith(Key, payload, "storage path"), type };
  if (type !== JSON_TYPE && typeof payload === "string") return { data: payload, type };
  try {
    return { data: JSON.stringify(payload), type: JSON_TYPE };
  } catch {
    throw new Failure(400, "The payload is nested too deeply", { code: "invalid_request" });
  }
}
