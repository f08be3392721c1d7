import { backoffMs, type RetryOptions, sleep } from "../../shared/backoff.ts";
import { randomText } from "../../shared/ids.ts";
import { ATTEMPT_HEADER } from "../../shared/runner-protocol.ts";
import type { ClientOptions } from "./client-options.ts";
import { resolveClient } from "./config.ts";
import { matchAcrossCopies } from "./copies.ts";
import { activeRun } from "./run-context.ts";
import { traceHeaders } from "./trace-context.ts";

/** The server refused a call, or could not be reached (no `status`). */
export class ApiError extends Error {
  static {
    matchAcrossCopies(this, "ApiError");
  }

  override readonly name: string = "ApiError";
  readonly status?: number;
  readonly code?: string;
  readonly headers?: Headers;
  readonly body?: Record<string, unknown>;

  constructor(message: string, response?: Response, body?: Record<string, unknown>, cause?: unknown) {
    super(message, { cause });
    this.status = response?.status;
    this.headers = response?.headers;
    this.body = body;
    this.code = typeof body?.code === "string" ? body.code : undefined;
  }

  /** Whether the same call might succeed later. */
  get retryable(): boolean {
    const advice = this.headers?.get("x-should-retry");
    if (advice) return advice === "true";
    return this.status === undefined || this.status >= 500 || [408, 409, 429].includes(this.status);
  }
}

export interface RequestOptions {
  clientConfig?: ClientOptions;
  /** The wait always doubles, with jitter, whatever `factor` and `randomize` say. */
  retry?: RetryOptions;
  signal?: AbortSignal;
}

export interface ApiCall extends RequestOptions {
  headers?: Record<string, string>;
  json?: unknown;
  /** Used in place of the global. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  body?: string | Uint8Array<ArrayBuffer>;
}

const MAKES_RUNS = /\/(trigger|replay|batch|batches)$/;
const ATTEMPTS = 5;
/** A run's calls outlast a restart of the server, so that the run does not fail with it. */
const ATTEMPTS_INSIDE_RUN = 40;
const LONGEST_BACKOFF_MS = 5000;
const RESPONSE_TIMEOUT_MS = 120_000;

export async function errorOfResponse(response: Response): Promise<ApiError> {
  const body = (await response.json().catch(() => undefined)) as Record<string, unknown> | undefined;
  const message = typeof body?.error === "string" ? body.error : `Tideway answered ${response.status}`;
  return new ApiError(message, response, body);
}

/** How long to wait after a number of failures in a row. A rate limit names its own time. */
export function retryWaitMs(error: ApiError, failures: number, retry: RetryOptions = {}): number {
  const resetAt = error.status === 429 ? Number(error.headers?.get("x-ratelimit-reset")) : 0;
  const { minTimeoutInMs = 250, maxTimeoutInMs = LONGEST_BACKOFF_MS } = retry;
  return Math.max(resetAt - Date.now(), 0) + backoffMs(failures, minTimeoutInMs, maxTimeoutInMs, Math.random);
}

/**
 * Calls the API, retrying under one request key so that the server applies the call once. The response's
 * body is read here, since a connection can also break after the headers.
 */
export async function request<T>(
  method: string,
  path: string,
  call: ApiCall = {},
): Promise<{ data: T; status: number; headers: Headers }> {
  const { baseURL, accessToken, requestOptions } = resolveClient(call.clientConfig);
  const run = activeRun();
  const usual = run ? { maxAttempts: ATTEMPTS_INSIDE_RUN } : requestOptions?.retry;
  const maxAttempts = call.retry?.maxAttempts ?? usual?.maxAttempts ?? ATTEMPTS;
  const body = call.json === undefined ? call.body : JSON.stringify(call.json);
  const headers = {
    authorization: `Bearer ${accessToken}`,
    "x-trigger-request-idempotency-key": randomText(24),
    // Another credential may be for an environment that does not have this run.
    ...(run?.client.accessToken === accessToken && { [ATTEMPT_HEADER]: `${run.id}:${run.attempt}` }),
    ...(call.json !== undefined && { "content-type": "application/json" }),
    ...(MAKES_RUNS.test(path) && traceHeaders(run)),
    ...call.headers,
  };
  for (let attempt = 1; ; attempt++) {
    call.signal?.throwIfAborted();
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    const timer = setTimeout(abort, RESPONSE_TIMEOUT_MS);
    call.signal?.addEventListener("abort", abort);
    let error: ApiError;
    try {
      const response = await (call.fetch ?? fetch)(baseURL + path, {
        method,
        headers,
        body,
        signal: controller.signal,
      });
      if (response.ok) {
        const text = await response.text();
        return {
          data: (text ? JSON.parse(text) : undefined) as T,
          status: response.status,
          headers: response.headers,
        };
      }
      error = await errorOfResponse(response);
    } catch (cause) {
      call.signal?.throwIfAborted();
      error = new ApiError(`Could not reach Tideway at ${baseURL}`, undefined, undefined, cause);
    } finally {
      clearTimeout(timer);
      call.signal?.removeEventListener("abort", abort);
    }
    if (!error.retryable || attempt >= maxAttempts) throw error;
    await sleep(retryWaitMs(error, attempt, { ...usual, ...call.retry }), call.signal);
  }
}

/** The right side of `instanceof`. An `ApiError` matches by its status alone, wherever it was made. */
interface StatusTest<Status extends number> {
  [Symbol.hasInstance](error: unknown): error is ApiError & { readonly status: Status };
}

function withStatus<Status extends number>(lowest: Status, highest: number = lowest): StatusTest<Status> {
  return {
    [Symbol.hasInstance]: (error): error is ApiError & { status: Status } =>
      error instanceof ApiError &&
      error.status !== undefined &&
      error.status >= lowest &&
      error.status <= highest,
  };
}

export const BadRequestError = /* @__PURE__ */ withStatus(400);
export const AuthenticationError = /* @__PURE__ */ withStatus(401);
export const PermissionDeniedError = /* @__PURE__ */ withStatus(403);
export const NotFoundError = /* @__PURE__ */ withStatus(404);
export const ConflictError = /* @__PURE__ */ withStatus(409);
export const UnprocessableEntityError = /* @__PURE__ */ withStatus(422);
export const RateLimitError = /* @__PURE__ */ withStatus(429);
export const InternalServerError = /* @__PURE__ */ withStatus<number>(500, 599);
