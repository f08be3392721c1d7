import type { RetryOptions } from "../../shared/backoff.ts";
import type { LogLevel } from "../../shared/log-line.ts";
import type { Metadata, MetadataOperation } from "../../shared/metadata.ts";
import { type ActiveRun, activeRun, requireActiveRun } from "../core/run-context.ts";
import type { TaskRunContext } from "./context.ts";
import type { HookTable } from "./registry.ts";
import type { Span, SpanOptions } from "./span.ts";

export type MetadataTarget = "self" | "parent" | "root";

export interface AttemptMetadata {
  current(): Metadata | undefined;
  change(target: MetadataTarget, operation: MetadataOperation): void;
  flush(): Promise<void>;
  refresh(): Promise<void>;
}

export interface StepParams {
  /** The same on every try of this step, in any attempt, and unlike any other's. Give it to outside APIs. */
  idempotencyKey: string;
  /** Counts the tries that the step's own `retry` makes, from 1. */
  attempt: number;
  signal: AbortSignal;
}

export interface StepRequest<T> {
  name: string;
  work(params: StepParams): T | Promise<T>;
  retry?: RetryOptions;
}

/** The whole of what the runner gives a task's code. `ActiveRun` is the part that the client needs. */
export interface CurrentAttempt extends ActiveRun {
  readonly ctx: TaskRunContext;
  /** Whether an earlier attempt lost its runner during a wait, so that this one repeats its code. */
  readonly isContinuation: boolean;
  readonly metadata: AttemptMetadata;
  /** Global hooks registered from inside this attempt, which apply to it alone. */
  readonly hooks: HookTable;
  /** Milliseconds executed by this attempt and by earlier ones, waits aside. */
  usedMs(): { attempt: number; earlier: number };
  /** Absent in a runner that is older than this SDK. */
  readonly trace?: {
    startSpan(name: string, options?: SpanOptions): Span;
    within<T>(span: Span, work: () => T): T;
  };
  spend(budget: string, amount: number): void;
  step<T>(request: StepRequest<T>): Promise<T>;
  bind<Callback extends (...args: never[]) => unknown>(callback: Callback): Callback;
  log(level: LogLevel, message: string, properties?: Record<string, unknown>): void;
}

export function currentAttempt(): CurrentAttempt | undefined {
  return activeRun() as CurrentAttempt | undefined;
}

export function requireAttempt(feature: string): CurrentAttempt {
  return requireActiveRun(feature) as CurrentAttempt;
}
