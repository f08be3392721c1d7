import { type RetryOptions, retryDelayMs } from "../../shared/backoff.ts";
import type { Exhaustion } from "../../shared/flow-control.ts";
import { MAX_ATTEMPTS, MAX_FREE_EXHAUSTIONS } from "../../shared/limits.ts";
import { isOutOfMemory } from "../../shared/out-of-memory.ts";
import type { RunError } from "../../shared/run.ts";
import type { RunStart } from "../../shared/runner-protocol.ts";
import type { TaskManifest } from "../../shared/tasks.ts";
import type { ApiError } from "../../sdk/core/http.ts";
import { isErrorNamed } from "../../sdk/tasks/errors.ts";
import type { CatchErrorAnswer } from "../../sdk/tasks/hook-types.ts";
import type { LimitExhaustedError } from "../../sdk/tasks/flow-control.ts";

const FINAL_ERRORS = ["AbortTaskRunError", "TaskPayloadParsedError", "ReplayDivergedError"];

type Counts = Pick<RunStart, "countedAttempts" | "maxAttempts">;

/** The task's options, with a trigger's `maxAttempts` in place of its own. */
export function retryOptionsFor(start: Counts, own: RetryOptions | undefined): RetryOptions | undefined {
  return start.maxAttempts === undefined ? own : { ...own, maxAttempts: start.maxAttempts };
}

export function nextDelayMs(start: Counts, retry: RetryOptions | undefined): number | undefined {
  return retry && retryDelayMs(retry, start.countedAttempts, Math.random);
}

/** The engine's own rule, which no hook can override. It is repeated here to know when `onFailure` is due. */
export function willEngineRetry(
  start: Counts & Pick<RunStart, "machine">,
  own: TaskManifest["retry"],
  error: RunError,
  delayMs: number | undefined,
): boolean {
  const larger = own?.outOfMemory?.machine;
  if (isOutOfMemory(error)) return larger !== undefined && larger !== start.machine;
  const maxAttempts = Math.min(start.maxAttempts ?? own?.maxAttempts ?? 1, MAX_ATTEMPTS);
  return delayMs !== undefined && start.countedAttempts < maxAttempts;
}

/** Errors that another attempt would only repeat. They bypass `catchError`. */
export function isFinalError(error: unknown): boolean {
  if (FINAL_ERRORS.some((name) => isErrorNamed(error, name))) return true;
  if (!isErrorNamed(error, "ApiError")) return false;
  // Other libraries have an ApiError too; `retryable` marks Tideway's.
  const { retryable, status = 0 } = error as Partial<ApiError>;
  return retryable === false && status >= 400 && status < 500;
}

/** What a thrown `LimitExhaustedError` asks for. It bypasses `catchError` and the task's retry options. */
export function exhaustionOf(
  start: Counts & Pick<RunStart, "attempt">,
  error: unknown,
): Exhaustion | undefined {
  if (!isErrorNamed(error, "LimitExhaustedError")) return undefined;
  const { limit, untilMs, perKey } = error as LimitExhaustedError;
  if (!Number.isFinite(untilMs) || start.attempt - start.countedAttempts >= MAX_FREE_EXHAUSTIONS)
    return undefined;
  return { limit, forMs: Math.max(untilMs - Date.now(), 0), isForKey: perKey };
}

/** The delay that a `catchError` hook asked for, or undefined if the run is to fail. */
export function delayOfAnswer(start: Counts, answer: CatchErrorAnswer, nowMs: number): number | undefined {
  if (answer.skipRetrying) return undefined;
  const delayMs = answer.retryAt
    ? new Date(answer.retryAt).getTime() - nowMs
    : (answer.retryDelayInMs ?? nextDelayMs(start, answer.retry));
  if (delayMs === undefined) return undefined;
  if (!Number.isFinite(delayMs)) throw new TypeError("catchError gave an invalid retryAt or retryDelayInMs");
  return Math.max(Math.round(delayMs), 0);
}
