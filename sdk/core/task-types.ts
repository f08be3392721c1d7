import type { MachineName } from "../../shared/machines.ts";

/** The part of a task that carries its types. `Input` is what a trigger takes; `Payload`, what `run` gets. */
export interface TaskRef<Id extends string = string, Input = unknown, Output = unknown, Payload = Input> {
  readonly id: Id;
  /** Never present: it only lets the types be inferred. */
  readonly "~types"?: { input: Input; output: Output; payload: Payload };
}

export type AnyTask = TaskRef;
export type TaskIdentifier<T extends AnyTask> = T["id"];
export type TaskPayload<T extends AnyTask> = NonNullable<T["~types"]>["input"];
export type TaskOutput<T extends AnyTask> = NonNullable<T["~types"]>["output"];

export interface TriggerOptions {
  idempotencyKey?: string | string[];
  idempotencyKeyTTL?: string;
  delay?: string | Date;
  /** A duration or seconds. A run that has not started by then expires. */
  ttl?: string | number;
  tags?: string | string[];
  metadata?: Record<string, unknown>;
  /** Seconds by which the run jumps the queue. */
  priority?: number;
  queue?: string | { name: string; concurrencyLimit?: number };
  concurrencyKey?: string;
  /** Named limits that replace the task's. */
  concurrency?: string[];
  debounce?: { key: string; delay: string; mode?: "leading" | "trailing"; maxDelay?: string };
  maxAttempts?: number;
  /** Seconds. */
  maxDuration?: number;
  machine?: MachineName;
  version?: string;
}

export interface RunHandle<Id extends string = string, Input = unknown, Output = unknown> {
  id: string;
  taskIdentifier: Id;
  /** Lets a browser read this run and its streams. */
  publicAccessToken: string;
  isCached?: boolean;
  readonly "~types"?: { input: Input; output: Output };
}

export type TaskRunResult<Id extends string = string, Output = unknown> =
  | { ok: true; id: string; taskIdentifier: Id; output: Output }
  | { ok: false; id: string; taskIdentifier: Id; error: unknown };
