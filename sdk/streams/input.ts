import { SECOND } from "../../shared/durations.ts";
import { matchAcrossCopies } from "../core/copies.ts";
import { type RequestOptions, request } from "../core/http.ts";
import { type ActiveRun, activeRun, recordedRequest, requireActiveRun } from "../core/run-context.ts";
import { forJson } from "../core/values.ts";
import { type Unwrappable, unwrappable } from "../tasks/results.ts";
import { awaitToken, type TokenResult } from "../tasks/wait.ts";
import { InputInbox, type InputHandler } from "./inbox.ts";
import { streamPath } from "./paths.ts";

export class InputStreamTimeoutError extends Error {
  static {
    matchAcrossCopies(this, "InputStreamTimeoutError");
  }

  override readonly name = "InputStreamTimeoutError";
  readonly streamId: string;
  readonly timeoutMs: number;

  constructor(streamId: string, timeoutMs: number) {
    super(`Timeout: nothing was sent to the input stream "${streamId}" within ${timeoutMs} ms`);
    this.streamId = streamId;
    this.timeoutMs = timeoutMs;
  }
}

export interface InputStreamOnceOptions {
  /** Aborting rejects with the signal's reason. */
  signal?: AbortSignal;
  timeoutMs?: number;
}

export type InputStreamOnceResult<T> =
  { ok: true; output: T } | { ok: false; error: InputStreamTimeoutError };

export interface InputStreamWaitOptions {
  /** A duration such as `5m`, or a date. */
  timeout?: string;
  idempotencyKey?: string;
  idempotencyKeyTTL?: string;
  tags?: string[];
}

export interface InputStreamIdleWaitOptions {
  idleTimeoutInSeconds: number;
  timeout?: string;
  /** Give up after the idle time instead of suspending. */
  skipSuspend?: boolean;
  onSuspend?: () => void | Promise<void>;
  onResume?: () => void | Promise<void>;
}

export interface RealtimeDefinedInputStream<T> {
  id: string;
  /** Calls the handler with each value, those sent earlier included, until `off` or the end of the attempt. */
  on(handler: InputHandler<T>): { off: () => void };
  /** The next value, without suspending the run. */
  once(options?: InputStreamOnceOptions): Unwrappable<InputStreamOnceResult<T>, T>;
  /** The newest value that has arrived and that nothing has taken. The first call starts listening. */
  peek(): T | undefined;
  /** The next value. The run is suspended until there is one. */
  wait(options?: InputStreamWaitOptions): Unwrappable<TokenResult<T>, T>;
  /** `once` for a while, then `wait`. */
  waitWithIdleTimeout(options: InputStreamIdleWaitOptions): Promise<TokenResult<T>>;
  send(runId: string, data: T, options?: { requestOptions?: RequestOptions }): Promise<void>;
}

export type InferInputStreamType<S> = S extends RealtimeDefinedInputStream<infer T> ? T : unknown;

/** `setTimeout` fires at once when given more than this. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Where an input stream's values are read, and how a wait for one is opened. */
export interface InputSource {
  id: string;
  /** A replay reads it again from the start. */
  isReplayed?: boolean;
  path(runId: string): string;
  createWait(
    run: ActiveRun,
    lastSeqNum: number,
    options: InputStreamWaitOptions,
  ): Promise<{ waitpointId: string; afterSeqNum: number }>;
}

function inboxOf<T>(source: InputSource, method: string): InputInbox<T> {
  const run = requireActiveRun(`An input stream's ${method}()`);
  const path = source.path(run.id);
  return run.resource(
    path,
    () => new InputInbox<T>(path, run.client),
    (inbox) => inbox.close(),
  );
}

function outputOf<T>(result: TokenResult<T>): T {
  if (!result.ok) throw result.error;
  return result.output;
}

async function takeNext<T>(
  source: InputSource,
  options: InputStreamOnceOptions,
): Promise<InputStreamOnceResult<T>> {
  const { timeoutMs, signal } = options;
  const inbox = inboxOf<T>(source, "once");
  signal?.throwIfAborted();
  let timer: ReturnType<typeof setTimeout> | undefined;
  let abort = (): void => {};
  try {
    return await new Promise((resolve, reject) => {
      const withdraw = inbox.addTaker({ resolve: (output) => resolve({ ok: true, output }), reject });
      abort = () => {
        withdraw();
        reject(signal?.reason);
      };
      signal?.addEventListener("abort", abort);
      if (timeoutMs === undefined) return;
      timer = setTimeout(
        () => {
          withdraw();
          resolve({ ok: false, error: new InputStreamTimeoutError(source.id, timeoutMs) });
        },
        Math.min(timeoutMs, LONGEST_TIMER_MS),
      );
    });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
  }
}

/** A replay has the values from the start, so it must be told that this call timed out, and when it ended. */
function takeInOrder<T>(
  source: InputSource,
  options: InputStreamOnceOptions,
): Promise<InputStreamOnceResult<T>> {
  const run = activeRun();
  if (!run || !source.isReplayed) return takeNext<T>(source, options);
  const label = "An input stream's once";
  return run.call({ kind: `once/${source.id}`, label, matching: "identity" }, async (call) => {
    const { note } = await call.identify();
    const { timeoutMs = 0, signal } = options;
    const taking: Promise<InputStreamOnceResult<T>> =
      note === "timeout"
        ? Promise.resolve({ ok: false, error: new InputStreamTimeoutError(source.id, timeoutMs) })
        : takeNext<T>(source, note === "value" ? { signal } : options);
    return call.inOrder(taking, ({ ok }) => (ok ? "value" : "timeout"));
  });
}

async function waitForNext<T>(source: InputSource, options: InputStreamWaitOptions): Promise<TokenResult<T>> {
  const run = requireActiveRun("An input stream's wait()");
  const inbox = inboxOf<T>(source, "wait");
  const { waitpointId, afterSeqNum } = await source.createWait(run, inbox.consumedSeq, options);
  const result = await awaitToken<T>(waitpointId);
  if (result.ok) inbox.markConsumed(afterSeqNum + 1);
  return result;
}

async function idleThenWait<T>(
  source: InputSource,
  options: InputStreamIdleWaitOptions,
): Promise<TokenResult<T>> {
  const warm = await takeInOrder<T>(source, { timeoutMs: options.idleTimeoutInSeconds * SECOND });
  if (warm.ok || options.skipSuspend) return warm;
  await options.onSuspend?.();
  const result = await waitForNext<T>(source, { timeout: options.timeout });
  if (result.ok) await options.onResume?.();
  return result;
}

export function inputReceiver<T>(source: InputSource): Omit<RealtimeDefinedInputStream<T>, "id" | "send"> {
  return {
    on: (handler) => ({ off: inboxOf<T>(source, "on").addHandler(handler) }),
    once: (options = {}) => unwrappable(takeInOrder<T>(source, options), outputOf),
    peek: () => inboxOf<T>(source, "peek").peek(),
    wait: (options = {}) => unwrappable(waitForNext<T>(source, options), outputOf),
    waitWithIdleTimeout: (options) => idleThenWait<T>(source, options),
  };
}

export function defineInputStream<T>({ id }: { id: string }): RealtimeDefinedInputStream<T> {
  const path = (runId: string): string => streamPath(runId, "input", id);
  const createWait: InputSource["createWait"] = async (run, lastSeqNum, options) => {
    const { timeout, idempotencyKey, idempotencyKeyTTL, tags } = options;
    const { data } = await recordedRequest(
      run,
      // Named by its cursor, since a replay may find values at once that the first attempt had to wait for.
      { kind: `input/${lastSeqNum}/${id}`, label: "An input stream's wait", matching: "identity" },
      (headers) =>
        request<{ waitpointId: string; afterSeqNum: number }>(
          "POST",
          `/api/v1/runs/${run.id}/input-streams/wait`,
          {
            clientConfig: run.client,
            headers,
            json: { streamId: id, lastSeqNum, timeout, idempotencyKey, idempotencyKeyTTL, tags },
          },
        ),
    );
    return data;
  };
  return {
    id,
    ...inputReceiver<T>({ id, path, createWait, isReplayed: true }),
    async send(runId, data, options) {
      await request("POST", path(runId), {
        ...options?.requestOptions,
        json: { data: forJson(data, "data") },
      });
    },
  };
}
