/**
 * Joins a task's code to its run. `lifecycle.ts` calls the hooks and `run`; this file gives them the context
 * that the SDK finds through `AsyncLocalStorage`: step names, waits, metadata, logs and the abort signal.
 *
 * An attempt ends once: its code returns or throws, or it is cancelled, times out, crashes or is abandoned.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import type { Client } from "../../sdk/core/client-options.ts";
import { sharedByCopies } from "../../sdk/core/copies.ts";
import { setActiveRunFinder, type WaitInfo } from "../../sdk/core/run-context.ts";
import { StreamsOfAttempt } from "../../sdk/streams/attempt-streams.ts";
import type { TaskDefaults } from "../../sdk/tasks/config.ts";
import type { TaskRunContext } from "../../sdk/tasks/context.ts";
import type { CurrentAttempt } from "../../sdk/tasks/current-attempt.ts";
import type { HookTable, TaskDefinition } from "../../sdk/tasks/registry.ts";
import { toInternalError } from "../../sdk/tasks/run-errors.ts";
import { SECOND } from "../../shared/durations.ts";
import {
  BACKGROUND_WORK_TIMEOUT_MS,
  CANCEL_HOOKS_TIMEOUT_MS,
  FINAL_FLUSH_TIMEOUT_MS,
  MAX_STEP_KIND_LENGTH,
} from "../../shared/limits.ts";
import type { LogLevel } from "../../shared/log-line.ts";
import { internalError } from "../../shared/run.ts";
import { type AttemptOutcome, STEP_HEADER } from "../../shared/runner-protocol.ts";
import type { WaitResult } from "../../shared/waitpoints.ts";
import { createContext } from "./create-context.ts";
import type { Assignment, Execution, ExecutionEvents } from "./execution.ts";
import { Lifecycle } from "./lifecycle.ts";
import { RunClock, settledWithin } from "./run-clock.ts";
import { RunLog } from "./run-log.ts";
import { RunMetadata } from "./run-metadata.ts";
import { fetchWaitResults } from "./wait-results.ts";

export const attemptStorage = sharedByCopies("attemptStorage", () => new AsyncLocalStorage<Attempt>());

const findAttempt = (): Attempt | undefined => attemptStorage.getStore();

/** A new promise each time: one shared by all would keep every caller's stack alive. */
function never<T>(): Promise<T> {
  return new Promise(() => {});
}

/**
 * One attempt at a run, in this process. Its code cannot be killed, so when it is stopped from outside its
 * signal aborts, its waits never return, and whatever it goes on to produce is ignored.
 */
export class Attempt implements CurrentAttempt, Execution {
  readonly id: string;
  readonly attempt: number;
  readonly parentId?: string;
  readonly rootId?: string;
  readonly client: Client;
  readonly ctx: TaskRunContext;
  readonly isContinuation: boolean;
  readonly hooks: HookTable = {};

  readonly #assignment: Assignment;
  readonly #config: TaskDefaults;
  readonly #events: ExecutionEvents;
  readonly #lifecycle: Lifecycle;
  readonly #clock: RunClock;
  readonly #controller = new AbortController();
  // Made on first use, since most runs need few of them.
  #metadata?: RunMetadata;
  #log?: RunLog;
  #streams?: StreamsOfAttempt;
  #steps?: Map<string, number>;
  #resources?: Map<unknown, { value: unknown; dispose?: (value: never) => void }>;
  #background?: Set<Promise<unknown>>;

  #sleepers: (() => void)[] = [];
  #stepScope = "";
  #resumeCount = 0;
  #ending?: Promise<void>;

  /** Begins at once. */
  constructor(assignment: Assignment, task: TaskDefinition, config: TaskDefaults, events: ExecutionEvents) {
    const { start } = assignment;
    this.id = start.id;
    this.attempt = start.attempt;
    this.parentId = start.parentId;
    this.rootId = start.rootId;
    this.client = assignment.client;
    this.ctx = createContext(assignment, task.manifest);
    this.isContinuation = start.attempt > start.countedAttempts;
    this.#assignment = assignment;
    this.#config = config;
    this.#events = events;
    this.#lifecycle = new Lifecycle(this, start, task, config);
    const budgetMs = (start.maxDurationSeconds || Number.POSITIVE_INFINITY) * SECOND - start.durationMs;
    this.#clock = new RunClock(budgetMs, () => this.#timeOut());
    setActiveRunFinder(findAttempt);
    void attemptStorage.run(this, () => this.#execute());
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get metadata(): RunMetadata {
    if (this.#metadata) return this.#metadata;
    this.#metadata = new RunMetadata(this.#assignment, (error) => {
      this.log("error", "Some changes to metadata were not saved", { error });
    });
    if (this.#ending) void this.#metadata.close();
    return this.#metadata;
  }

  get streams(): StreamsOfAttempt {
    return (this.#streams ??= new StreamsOfAttempt(this, {
      earlierStreams: this.#assignment.start.replacedStreams,
      onRetry: this.#config.streams?.onRetry,
      onFailure: (error) => this.crash("TASK_EXECUTION_FAILED", error),
    }));
  }

  scope(): string {
    return "";
  }

  usedMs(): { attempt: number; earlier: number } {
    return { attempt: this.#clock.elapsedMs, earlier: this.#assignment.start.durationMs };
  }

  log(level: LogLevel, message: string, properties?: Record<string, unknown>): void {
    this.#log ??= new RunLog(this, this.#config, (line) => this.#events.onLog(line));
    this.#log.write(level, message, properties);
  }

  stepHeader(kind: string): Record<string, string> {
    // Long kinds are truncated. Counting by the truncated text keeps two of them from getting the same name.
    const name = encodeURI((this.#stepScope + kind).toWellFormed()).slice(0, MAX_STEP_KIND_LENGTH);
    this.#steps ??= new Map();
    const index = this.#steps.get(name) ?? 0;
    this.#steps.set(name, index + 1);
    return { [STEP_HEADER]: `${this.id}:${this.attempt}:${name}#${index}` };
  }

  startStepScope(name: string): void {
    this.#stepScope = `${name}/`;
  }

  resource<T>(key: unknown, create: () => T, dispose?: (value: T) => void): T {
    this.#resources ??= new Map();
    if (!this.#resources.has(key)) this.#resources.set(key, { value: create(), dispose });
    return this.#resources.get(key)?.value as T;
  }

  waitUntil(work: Promise<unknown>): void {
    const background = (this.#background ??= new Set());
    const settled: Promise<unknown> = work
      .catch((error) => this.log("error", "Background work failed", { error }))
      .finally(() => background.delete(settled));
    background.add(settled);
  }

  whileOwned(): Promise<void> {
    return this.#ending ? never() : Promise.resolve();
  }

  async waitFor(wait: WaitInfo, target: string): Promise<WaitResult[]> {
    if (this.#isStopped) return never();
    this.#clock.pause();
    await this.#lifecycle.announceWait("onWait", wait);
    // The run may lose this runner while it waits.
    await this.#metadata?.flushQuietly();
    // No wait of a first attempt can have ended before its first resume, so there is no need to ask the
    // server. A batch is the exception, since an empty one ends at once.
    if (this.#resumeCount === 0 && this.attempt === 1 && wait.type !== "batch") await this.#nextResume();
    const results = await this.#resultsOf(target).finally(() => this.#continueAfterWait());
    await this.#lifecycle.announceWait("onResume", wait);
    return results;
  }

  resume(): void {
    this.#resumeCount++;
    for (const wake of this.#sleepers.splice(0)) wake();
  }

  cancel(): void {
    if (this.#isStopped) return;
    this.#clock.pause();
    this.#abort("The run was cancelled");
    const hooks = attemptStorage.run(this, () => this.#lifecycle.announceCancel());
    void settledWithin(hooks, CANCEL_HOOKS_TIMEOUT_MS).then(() =>
      this.#end({ ok: false, error: internalError("TASK_RUN_CANCELLED", "The run was cancelled") }),
    );
  }

  abandon(): Promise<void> {
    this.#abort("The run was taken from this runner");
    return this.#end(undefined);
  }

  /** Fails the attempt for an error that no `await` of its own would catch. False if it had ended. */
  crash(code: string, error: unknown): boolean {
    if (this.#isStopped) return false;
    this.#abort("The attempt failed");
    void this.#end(this.#lifecycle.retriedFailure(toInternalError(code, error)));
    return true;
  }

  get #isStopped(): boolean {
    return this.#ending !== undefined || this.signal.aborted;
  }

  async #execute(): Promise<void> {
    this.#clock.run();
    if (this.#assignment.start.replacedStreams) this.streams.withdrawEarlier([]);
    const outcome = await this.#lifecycle.execute();
    if (this.#background?.size) await settledWithin(this.#backgroundSettled(), BACKGROUND_WORK_TIMEOUT_MS);
    if (this.#streams) await this.#streams.edited();
    if (!this.#isStopped) await this.#end(outcome);
  }

  async #backgroundSettled(): Promise<void> {
    while (this.#background?.size) await Promise.all(this.#background);
  }

  /** A resume may arrive before the wait that it ends has been reached, so the server is asked first. */
  async #resultsOf(target: string): Promise<WaitResult[]> {
    for (;;) {
      const resumesSeen = this.#resumeCount;
      const results = await fetchWaitResults(this, target);
      if (this.#isStopped) return never();
      if (results) return results;
      if (resumesSeen === this.#resumeCount) await this.#nextResume();
    }
  }

  #nextResume(): Promise<void> {
    this.#events.onWaiting(true);
    return new Promise((wake) => this.#sleepers.push(wake));
  }

  #continueAfterWait(): void {
    this.#events.onWaiting(false);
    this.#clock.run();
  }

  #timeOut(): void {
    const message = `The run passed its maxDuration of ${this.#assignment.start.maxDurationSeconds} seconds`;
    this.#abort(message);
    void this.#end({ ok: false, error: internalError("MAX_DURATION_EXCEEDED", message) });
  }

  /** Listeners run in this attempt's context, so that their logs and throws count as its own. */
  #abort(message: string): void {
    attemptStorage.run(this, () => this.#controller.abort(new DOMException(message, "AbortError")));
  }

  #end(outcome: AttemptOutcome | undefined): Promise<void> {
    this.#ending ??= this.#release(outcome);
    return this.#ending;
  }

  async #release(outcome: AttemptOutcome | undefined): Promise<void> {
    this.#clock.pause();
    this.#sleepers = [];
    for (const { value, dispose } of this.#resources?.values() ?? []) dispose?.(value as never);
    // The last metadata changes usually travel with the result. Without a result, they need their own
    // request.
    if (!outcome) await this.#metadata?.flushQuietly();
    const metadata = await this.#metadata?.close();
    if (this.#log) await settledWithin(this.#log.close(), FINAL_FLUSH_TIMEOUT_MS);
    if (outcome) this.#events.onResult({ runId: this.id, attempt: this.attempt, metadata, ...outcome });
  }
}
