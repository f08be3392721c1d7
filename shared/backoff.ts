import type { Random } from "./ids.ts";

/** How a task's failed attempts are retried. */
export interface RetryOptions {
  maxAttempts?: number;
  factor?: number;
  minTimeoutInMs?: number;
  maxTimeoutInMs?: number;
  randomize?: boolean;
}

/** The wait after failed attempt number `attempt`, or undefined if that was the last. */
export function retryDelayMs(options: RetryOptions, attempt: number, random: Random): number | undefined {
  const { maxAttempts = 3, factor = 2, minTimeoutInMs = 1000, maxTimeoutInMs = 60_000 } = options;
  if (attempt >= maxAttempts) return undefined;
  const spread = (options.randomize ?? true) ? 1 + random() : 1;
  return Math.round(Math.min(maxTimeoutInMs, spread * minTimeoutInMs * factor ** (attempt - 1) || 0));
}

/**
 * A doubling wait for Tideway's own retries, jittered so that callers who failed together do not retry
 * together.
 */
export function backoffMs(failures: number, firstMs: number, longestMs: number, random: Random): number {
  return Math.round(Math.min(longestMs, firstMs * 2 ** (failures - 1)) * (0.5 + random() / 2));
}

/** Resolves after `ms`, or rejects with the signal's reason. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) return reject(signal.reason);
    const abort = (): void => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    }, ms);
    signal?.addEventListener("abort", abort, { once: true });
  });
}

/** What the promise gives, or undefined if it takes longer than `ms`. */
export function within<T>(promise: Promise<T>, ms: number): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(undefined), ms);
    promise.finally(() => clearTimeout(timer)).then(resolve, reject);
  });
}
