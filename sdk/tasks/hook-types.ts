import type { RetryOptions } from "../../shared/backoff.ts";
import type { WaitInfo } from "../core/run-context.ts";
import type { TaskRunContext } from "./context.ts";

export type InitOutput = Record<string, unknown> | undefined | void;

export interface HookParams<Payload = unknown> {
  ctx: TaskRunContext;
  payload: Payload;
  /** The task's id. */
  task: string;
  /** Aborts when the run is cancelled or passes its `maxDuration`. */
  signal: AbortSignal;
}

type WithInit<Payload, Init> = HookParams<Payload> & { init?: Init };
type Hook<Params> = (params: Params) => unknown;

export type CatchErrorParams<Payload = unknown, Init = InitOutput> = WithInit<Payload, Init> & {
  error: unknown;
  retry?: RetryOptions;
  /** When the next attempt would start under `retry`. Absent after the last attempt. */
  retryAt?: Date;
  retryDelayInMs?: number;
};

/** An answer that names no time for a retry fails the run. None can add attempts beyond `maxAttempts`. */
export interface CatchErrorAnswer {
  skipRetrying?: boolean;
  retryAt?: Date;
  retryDelayInMs?: number;
  retry?: RetryOptions;
  /** Recorded in place of the error that was thrown. */
  error?: unknown;
}

export type CatchErrorResult =
  CatchErrorAnswer | undefined | void | Promise<CatchErrorAnswer | undefined | void>;

/** The older name of `catchError`. Takes its one parameter, or `(payload, error, params)`. */
export type HandleErrorHook<Payload = unknown, Init = InitOutput> = (
  payloadOrParams: Payload & CatchErrorParams<Payload, Init>,
  error: unknown,
  params: CatchErrorParams<Payload, Init>,
) => CatchErrorResult;

export type CompletionResult<Output> = { ok: true; data: Output } | { ok: false; error: unknown };

/** In the order in which they are called. Global hooks come before a task's, except for `catchError`. */
export interface Hooks<Payload = unknown, Output = unknown, Init = InitOutput> {
  /** Wraps the attempt and all its other hooks. It must await `next()`. */
  middleware: Hook<HookParams<Payload> & { next: () => Promise<void> }>;
  /** Called before each attempt. What it returns is passed on as `init`. */
  init: (params: HookParams<Payload>) => Init | Promise<Init>;
  /** Called before the first attempt only. */
  onStart: Hook<WithInit<Payload, Init>>;
  onStartAttempt: Hook<HookParams<Payload>>;
  onWait: Hook<WithInit<Payload, Init> & { wait: WaitInfo }>;
  onResume: Hook<WithInit<Payload, Init> & { wait: WaitInfo }>;
  /** Has 30 seconds, in which it may await `runPromise`. */
  onCancel: Hook<WithInit<Payload, Init> & { runPromise: Promise<Output> }>;
  /** Decides whether and when a failed attempt is retried. Return nothing to leave that to `retry`. */
  catchError: (params: CatchErrorParams<Payload, Init>) => CatchErrorResult;
  onSuccess: Hook<WithInit<Payload, Init> & { output: Output }>;
  /** Called once no attempts remain. */
  onFailure: Hook<WithInit<Payload, Init> & { error: unknown }>;
  onComplete: Hook<WithInit<Payload, Init> & { result: CompletionResult<Output>; output?: Output }>;
  cleanup: Hook<WithInit<Payload, Init>>;
}

export type HookName = keyof Hooks;
