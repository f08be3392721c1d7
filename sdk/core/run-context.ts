import type { WaitResult } from "../../shared/waitpoints.ts";
import type { Client } from "./client-options.ts";

/** What `onWait` and `onResume` hooks are told. */
export type WaitInfo =
  | { type: "duration"; date: Date }
  | { type: "token"; token: string }
  | { type: "task"; runId: string }
  | { type: "batch"; batchId: string; runCount: number };

/** What becomes of chunks when the code that wrote them runs again: they stay, or they are withdrawn. */
export type StreamOnRetry = "append" | "replace";

/** Keeps an attempt's chunks in order with its edits of the same stream. */
export interface ChunkOrder {
  /** A writer has taken a chunk. Gives what that chunk must wait for. */
  noteChunk(writer: { flush(): Promise<unknown> }): Promise<void> | undefined;
  noteIdle(writer: { flush(): Promise<unknown> }): void;
}

/** What stream writers need of their attempt. Streams are named by `streamRef`. */
export interface AttemptStreams {
  /** The config's default. */
  readonly onRetry: StreamOnRetry;
  orderOf(stream: string): ChunkOrder;
  /** The scope writes this stream with "replace". The signal aborts if the scope is withdrawn. */
  own(stream: string, scope: string): AbortSignal;
}

/** Which recorded call may stand for one: the closest, any wait of about its length, or only an identical one. */
export type CallMatching = "arguments" | "duration" | "identity";

export interface CallRequest {
  /** Only calls of one kind, such as `trigger/{task}`, can stand for each other. */
  kind: string;
  /** Names it in a message. */
  label: string;
  matching: CallMatching;
  lengthMs?: number;
}

export interface CallIdentity {
  /** Name the call to the server, which answers a repeat as it did the first time. */
  headers: Record<string, string>;
  /** What an earlier attempt waited for in this call. With it, the request can be left out. */
  target?: string;
  /** An earlier attempt was given the result. */
  hasEnded?: boolean;
  note?: string;
}

export interface Call {
  /** Finds out whether an earlier attempt made the call. Await it before anything else here. */
  identify(args?: unknown): Promise<CallIdentity>;
  /**
   * Waits for a child run, token or batch on which the call's request has blocked this run. Gives one result, or
   * one for each item of a batch, in order.
   */
  waitFor(wait: WaitInfo, target: string): Promise<WaitResult[]>;
  /** Waits here, holding the run's concurrency. */
  sleep(ms: number): Promise<void>;
  /** Records when other work ended among the run's calls, and a note on how, so that a race replays the same. */
  inOrder<T>(work: Promise<T>, noteOf?: (value: T) => string): Promise<T>;
}

/** What the rest of the SDK may ask of the run in which it is called. The runner implements it. */
export interface ActiveRun {
  readonly id: string;
  readonly attempt: number;
  readonly parentId?: string;
  readonly rootId?: string;
  readonly client: Client;
  /** Aborts when the run is cancelled, times out or is taken from this runner. */
  readonly signal: AbortSignal;
  readonly streams: AttemptStreams;
  /** Who owns what the caller writes: "" in the task's own code, and otherwise one execution of a step. */
  scope(): string;
  /** The caller's innermost span, step or attempt. */
  spanContext?(): { traceId: string; spanId: string };
  /**
   * Makes a call that the run's journal records, so that a replay does not repeat its effect. Return the promise
   * as it is, since the runner learns from it whether the task is still waiting.
   */
  call<T>(request: CallRequest, perform: (call: Call) => Promise<T>): Promise<T>;
  /**
   * For code that restores its own state, and so does not repeat its earlier calls: keeps their recorded results
   * from being given to later ones. The name must be new with each attempt.
   */
  startAfresh(name: string): void;
  /** Holds the attempt's result back until the work, such as a stream's upload, has settled. */
  waitUntil(work: Promise<unknown>): void;
  /** State that lasts as long as the attempt. `dispose` is called at its end. */
  resource<T>(key: unknown, create: () => T, dispose?: (value: T) => void): T;
}

// Kept on the global object, so that two copies of the SDK in one process see the same run.
const FINDER = Symbol.for("tideway.activeRun");
const holder = globalThis as { [FINDER]?: () => ActiveRun | undefined };

/** Called by a runner, which owns the `AsyncLocalStorage`. That keeps this module fit for browsers. */
export function setActiveRunFinder(find: () => ActiveRun | undefined): void {
  holder[FINDER] = find;
}

export function activeRun(): ActiveRun | undefined {
  return holder[FINDER]?.();
}

export function requireActiveRun(feature: string): ActiveRun {
  const run = activeRun();
  if (!run) throw new Error(`${feature} can only be used inside a task's run`);
  return run;
}

/** For a request that is recorded if it is made in a run, and does not wait. */
export function recordedRequest<T>(
  run: ActiveRun | undefined,
  { args, ...request }: Omit<CallRequest, "lengthMs"> & { args?: unknown },
  send: (headers?: Record<string, string>) => Promise<T>,
): Promise<T> {
  return run ? run.call(request, async (call) => send((await call.identify(args)).headers)) : send();
}
