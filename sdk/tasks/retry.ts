import { type RetryOptions, retryDelayMs, sleep } from "../../shared/backoff.ts";
import { MAX_FETCH_ATTEMPTS } from "../../shared/limits.ts";
import { type BodyFilter, matchesFilter } from "./body-filter.ts";
import { currentAttempt } from "./current-attempt.ts";
import { isErrorNamed } from "./errors.ts";
import { parseResetTime, type ResetFormat } from "./reset-time.ts";
import { pauseFor } from "./wait.ts";

export type FetchRetryStrategy = { bodyFilter?: BodyFilter } & (
  | ({ strategy: "backoff" } & RetryOptions)
  | {
      strategy: "headers";
      /** The header that says when to try again. */
      resetHeader: string;
      resetFormat?: ResetFormat;
      /** Accepted, though the reset time alone decides. */
      limitHeader?: string;
      remainingHeader?: string;
    }
);

export interface FetchRetryOptions {
  /** Keys are lists of `429`, `500-599`, `5xx`, `50x` or `all`. The first that matches decides. */
  byStatus?: Record<string, FetchRetryStrategy>;
  timeout?: RetryOptions;
  connectionError?: RetryOptions;
}

export interface RetryFetchInit extends RequestInit {
  /** How long each attempt may take to get its response's headers. */
  timeoutInMs?: number;
  retry?: FetchRetryOptions;
}

const DEFAULT_BY_STATUS: FetchRetryOptions["byStatus"] = { "408,409,429,5xx": { strategy: "backoff" } };

/** Inside a run, a long pause is a wait, which holds no concurrency. */
function pause(delayMs: number, signal?: AbortSignal): Promise<void> {
  return currentAttempt() ? pauseFor(delayMs) : sleep(delayMs, signal);
}

/** Calls `work` until it returns, with backoff. Throws its last error, or an `AbortTaskRunError` at once. */
async function onThrow<T>(
  work: (params: { attempt: number; maxAttempts: number }) => T | Promise<T>,
  options: RetryOptions = {},
): Promise<T> {
  const { maxAttempts = 3 } = options;
  for (let attempt = 1; ; attempt++) {
    try {
      return await work({ attempt, maxAttempts });
    } catch (error) {
      const delayMs = retryDelayMs(options, attempt, Math.random);
      if (delayMs === undefined || isErrorNamed(error, "AbortTaskRunError")) throw error;
      await pause(delayMs);
    }
  }
}

export function matchesStatus(patterns: string, status: number): boolean {
  return patterns.split(",").some((pattern) => {
    if (pattern.trim() === "all") return true;
    const [low = "", high = low] = pattern.split("-");
    return status >= Number(low.replaceAll("x", "0")) && status <= Number(high.replaceAll("x", "9"));
  });
}

async function delayForResponse(
  response: Response,
  byStatus: FetchRetryOptions["byStatus"] = DEFAULT_BY_STATUS,
  attempt: number,
): Promise<number | undefined> {
  for (const [patterns, rule] of Object.entries(byStatus ?? {})) {
    if (!matchesStatus(patterns, response.status)) continue;
    if (rule.bodyFilter) {
      const body: unknown = await response
        .clone()
        .json()
        .catch(() => undefined);
      if (!matchesFilter(body, rule.bodyFilter)) continue;
    }
    if (rule.strategy === "backoff") return retryDelayMs(rule, attempt, Math.random);
    const header = response.headers.get(rule.resetHeader) ?? "";
    const resetAt = parseResetTime(header, rule.resetFormat ?? "unix_timestamp_in_ms", Date.now());
    return resetAt && Math.max(resetAt.getTime() - Date.now(), 0);
  }
  return undefined;
}

async function fetchOnce(original: Request, attempt: number, timeoutInMs?: number): Promise<Response> {
  const deadline = new AbortController();
  const expire = (): void =>
    deadline.abort(new DOMException(`No response in ${timeoutInMs} ms`, "TimeoutError"));
  const timer = timeoutInMs ? setTimeout(expire, timeoutInMs) : undefined;
  // A copy is sent, so that the body is still there for the next attempt.
  const copy = original.clone();
  copy.headers.set("x-retry-count", String(attempt));
  try {
    return await fetch(copy, { signal: AbortSignal.any([original.signal, deadline.signal]) });
  } finally {
    clearTimeout(timer);
  }
}

/**
 * `fetch`, repeated on the statuses, time-outs and connection errors that `retry` names. When attempts
 * run out it returns the last response, or throws the last error if there was no response.
 */
async function retryFetch(input: string | URL | Request, init: RetryFetchInit = {}): Promise<Response> {
  const { timeoutInMs, retry: rules = {}, ...requestInit } = init;
  const original = new Request(input, requestInit);
  for (let attempt = 1; ; attempt++) {
    const isLast = attempt >= MAX_FETCH_ATTEMPTS;
    let delayMs: number | undefined;
    try {
      const response = await fetchOnce(original, attempt, timeoutInMs);
      if (response.ok || isLast) return response;
      delayMs = await delayForResponse(response, rules.byStatus, attempt);
      if (delayMs === undefined) return response;
      response.body?.cancel().catch(() => undefined);
    } catch (error) {
      const rule = isErrorNamed(error, "TimeoutError") ? rules.timeout : rules.connectionError;
      delayMs = retryDelayMs(rule ?? {}, attempt, Math.random);
      if (delayMs === undefined || isLast || original.signal.aborted) throw error;
    }
    await pause(delayMs, original.signal);
  }
}

export const retry = { onThrow, fetch: retryFetch };
