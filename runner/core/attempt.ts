/**
 * Joins a task's code to its run. `lifecycle.ts` calls the hooks and `run`; this file gives them the context
 * that the SDK finds through `AsyncLocalStorage`: the journal, metadata, logs and the abort signal.
 *
 * An attempt ends once: its code returns or throws, or it is cancelled, times out, crashes or is abandoned.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import type { Client } from "../../sdk/core/client-options.ts";
import { sharedByCopies } from "../../sdk/core/copies.ts";
import { type Call, type CallRequest, setActiveRunFinder } from "../../sdk/core/run-context.ts";
import { StreamsOfAttempt } from "../../sdk/streams/attempt-streams.ts";
import type { TaskDefaults } from "../../sdk/tasks/config.ts";
import type { TaskRunContext } from "../../sdk/tasks/context.ts";
import type { StepRequest } from "../../sdk/tasks/current-attempt.ts";
import type { HookTable, TaskDefinition } from "../../sdk/tasks/registry.ts";
import { summaryOf, toInternalError, toRunError } from "../../sdk/tasks/run-errors.ts";
import type { SpanContext } from "../../sdk/tasks/span.ts";
import { SECOND } from "../../shared/durations.ts";
import type { StoredEntry, StoredWrite } from "../../shared/journal.ts";
import {
  BACKGROUND_WORK_TIMEOUT_MS,
  CANCEL_HOOKS_TIMEOUT_MS,
  FINAL_FLUSH_TIMEOUT_MS,
  LOG_FLUSH_INTERVAL_MS,
  STEP_DRAIN_TIMEOUT_MS,
} from "../../shared/limits.ts";
import type { LogLevel } from "../../shared/log-line.ts";
import type { ModelCall } from "../../shared/model-calls.ts";
import { internalError } from "../../shared/run.ts";
import { type AttemptOutcome, replayLimitMs } from "../../shared/runner-protocol.ts";
import type { AttemptTotals } from "../../shared/token-usage.ts";
import { createContext } from "./create-context.ts";
import type { Assignment, Execution, ExecutionEvents } from "./execution.ts";
import { type AttemptJournal, openJournal } from "./journal/attempt-journal.ts";
import { ReplayDivergedError } from "./journal/matcher.ts";
import { MetadataCounts } from "./journal/metadata-counts.ts";
import { readJournal } from "./journal/reads.ts";
import { ON_START_SCOPE } from "./journal/records.ts";
import { keptStreamScopes } from "./journal/steps.ts";
import { JournalWriter } from "./journal/writer.ts";
import { Lifecycle, type LifecycleHost } from "./lifecycle.ts";
import { allSettled, RunClock, settledWithin } from "./run-clock.ts";
import { RunLog } from "./run-log.ts";
import { type MetadataReplay, RunMetadata } from "./run-metadata.ts";
import { Spending } from "./spending.ts";
import { AttemptTrace } from "./tracing/attempt-trace.ts";

export const attemptStorage = sharedByCopies("attemptStorage", () => new AsyncLocalStorage<Attempt>());

let soleAttempt: Attempt | undefined;

/** In a process that executes one attempt at a time, names it, so that no async context is needed to find it. */
export function setSoleAttempt(attempt: Attempt | undefined): void {
  soleAttempt = attempt;
}

export const findAttempt = (): Attempt | undefined => soleAttempt ?? attemptStorage.getStore();

/**
 * One attempt at a run, in this process. Its code cannot be killed, so when it is stopped from outside its
 * signal aborts, its waits never return, and whatever it goes on to produce is ignored.
 */
export class Attempt implements LifecycleHost, Execution {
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
  readonly #task: TaskDefinition;
  readonly #events: ExecutionEvents;
  readonly #lifecycle: Lifecycle;
  readonly #clock: RunClock;
  readonly #controller = new AbortController();
  // Made on first use, since most runs need few of them.
  #metadata?: RunMetadata;
  #log?: RunLog;
  #trace?: AttemptTrace;
  #spending?: Spending;
  #streams?: StreamsOfAttempt;
  #metadataCounts?: MetadataCounts;
  #journal?: AttemptJournal;
  #writer?: JournalWriter;
  #resources?: Map<unknown, { value: unknown; dispose?: (value: never) => void }>;
  #background?: Set<Promise<unknown>>;

  #hasCaughtUp = false;
  #hasDiverged = false;
  #hasReleased = false;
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
    this.#task = task;
    this.#events = events;
    this.#lifecycle = new Lifecycle(this, start, task, config);
    const budgetMs = start.journal ? replayLimitMs(this.#maxDurationSeconds) : this.#remainingMs;
    this.#clock = new RunClock(budgetMs, () => this.#timeOut());
    setActiveRunFinder(findAttempt);
    void attemptStorage.run(this, () => this.#execute());
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get metadata(): RunMetadata {
    if (this.#metadata) return this.#metadata;
    const counts = (this.#metadataCounts ??= new MetadataCounts());
    const replay: MetadataReplay = {
      isSkipping: () => counts.isSkipping,
      isRepeat: (target, operation) =>
        counts.isRepeat(this.#journal?.journal.scope.id ?? "", target, operation),
    };
    this.#metadata = new RunMetadata(this.#assignment, this.#openWriter(), replay, (error) => {
      this.log("error", "Some changes to metadata were not saved", { error });
    });
    if (this.#ending) void this.#metadata.close();
    return this.#metadata;
  }

  get streams(): StreamsOfAttempt {
    return (this.#streams ??= new StreamsOfAttempt(this, {
      earlierStreams: this.#assignment.start.replacedStreams,
      onRetry: this.#config.streams?.onRetry,
      announce: (use) => this.#openWriter().announce(use),
      onFailure: (error) => this.crash("TASK_EXECUTION_FAILED", error),
    }));
  }

  get trace(): AttemptTrace {
    return (this.#trace ??= new AttemptTrace({
      run: this,
      start: this.#assignment.start,
      config: this.#config,
      startedAt: this.ctx.attempt.startedAt.getTime(),
      scope: () => this.#journal?.journal.scope,
      isRepeating: () => this.isContinuation && this.#journal !== undefined && !this.#hasCaughtUp,
      warn: (message) => this.log("warn", message),
      onModelCall: (call) => this.#onModelCall(call),
    }));
  }

  spanContext(): SpanContext {
    return this.trace.spanContext();
  }

  scope(): string {
    return this.#journal?.journal.scope.streamScope ?? "";
  }

  usedMs(): { attempt: number; earlier: number } {
    return { attempt: this.#clock.elapsedMs, earlier: this.#assignment.start.durationMs };
  }

  log(level: LogLevel, message: string, properties?: Record<string, unknown>): void {
    this.#log ??= new RunLog(
      {
        run: this,
        // After the result, nothing would carry a short log.
        room: this.#hasReleased ? 0 : (this.#assignment.start.logRoom ?? 0),
        journalWriter: this.#openWriter(),
        echo: (line) => this.#events.onLog(line),
      },
      this.#config,
    );
    this.#log.write(level, message, properties, this.#trace?.innerSpanId());
  }

  call<T>(request: CallRequest, perform: (call: Call) => Promise<T>): Promise<T> {
    return this.#opened.journal.call(request, perform);
  }

  spend(budget: string, amount: number): void {
    // It is counted as a change to metadata is, so that a replay leaves it out.
    const change = { type: "increment", key: `\0${budget}`, value: amount } as const;
    const counts = (this.#metadataCounts ??= new MetadataCounts());
    if (counts.isRepeat(this.#journal?.journal.scope.id ?? "", "self", change)) return;
    (this.#spending ??= new Spending(this.#task.manifest)).add(budget, amount);
    this.#openWriter().sendWithin(0);
  }

  step<T>(request: StepRequest<T>): Promise<T> {
    return this.#opened.steps.run(request);
  }

  bind<Callback extends (...args: never[]) => unknown>(callback: Callback): Callback {
    // This takes every storage with it, and so the step's scope as well as the attempt.
    return AsyncLocalStorage.bind(callback);
  }

  startAfresh(name: string): void {
    this.#opened.journal.startAfresh(name);
  }

  onlyOnce(work: () => Promise<void>): Promise<void> {
    const { journal } = this.#opened;
    return journal.inScope(journal.newScope(ON_START_SCOPE, ON_START_SCOPE), work);
  }

  checkReplay(): void {
    this.#journal?.journal.refuseLeftovers();
  }

  resource<T>(key: unknown, create: () => T, dispose?: (value: T) => void): T {
    this.#resources ??= new Map();
    if (!this.#resources.has(key)) this.#resources.set(key, { value: create(), dispose });
    return this.#resources.get(key)?.value as T;
  }

  waitUntil(work: Promise<unknown>): void {
    const sets = [(this.#background ??= new Set())];
    const scope = this.#journal?.journal.scope;
    if (scope?.step) sets.push((scope.background ??= new Set()));
    const settled: Promise<unknown> = work
      .catch((error) => this.log("error", "Background work failed", { error }))
      .finally(() => sets.forEach((set) => set.delete(settled)));
    for (const set of sets) set.add(settled);
  }

  resume(): void {
    this.#journal?.journal.resume();
  }

  stored(answer: StoredWrite): void {
    this.#writer?.acknowledge(answer);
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
    this.#writer?.close();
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

  get #maxDurationSeconds(): number {
    return this.#assignment.start.maxDurationSeconds || Number.POSITIVE_INFINITY;
  }

  get #remainingMs(): number {
    return this.#maxDurationSeconds * SECOND - this.#assignment.start.durationMs;
  }

  get #opened(): AttemptJournal {
    return this.#journal ?? this.#openJournal();
  }

  async #execute(): Promise<void> {
    const { journal, replacedStreams } = this.#assignment.start;
    try {
      if (journal) await this.#beginReplay();
    } catch (error) {
      return void this.crash("TASK_EXECUTION_FAILED", error);
    }
    this.#clock.run();
    if (replacedStreams) this.streams.withdrawEarlier(keptStreamScopes(this.#opened.journal.records));
    const outcome = await this.#lifecycle.execute();
    // The retry is then given their results, and does not run them a second time beside the first.
    const willRetry = !outcome.ok && outcome.retryDelayMs !== undefined;
    if (willRetry && this.#journal) await settledWithin(this.#journal.steps.drain(), STEP_DRAIN_TIMEOUT_MS);
    if (this.#background?.size) await settledWithin(allSettled(this.#background), BACKGROUND_WORK_TIMEOUT_MS);
    if (this.#streams) await this.#streams.edited();
    if (!this.#isStopped && !this.#hasDiverged) await this.#end(outcome);
  }

  async #beginReplay(): Promise<void> {
    const { journal } = this.#openJournal(await readJournal(this));
    (this.#metadataCounts ??= new MetadataCounts()).load(journal.records.metadataCounts);
    await journal.beginReplay();
  }

  /** Called once for each call to a model, as it ends and before the task's code has its answer. */
  #onModelCall(_call: ModelCall): void {
    this.#openWriter().sendWithin(LOG_FLUSH_INTERVAL_MS);
  }

  get #totals(): AttemptTotals | undefined {
    return this.#spending?.addTo(this.#trace?.totals) ?? this.#trace?.totals;
  }

  #takeTotals(): AttemptTotals | undefined {
    const news = [this.#trace?.takeTotals(), this.#spending?.takeNews()];
    return news.some(Boolean) ? { ...this.#totals } : undefined;
  }

  #openWriter(): JournalWriter {
    const { id: runId, attempt } = this;
    this.#writer ??= new JournalWriter({
      send: (write) => this.#events.onWrite({ runId, attempt, ...write }),
      withMetadata: (send) => this.#metadata?.carry(send) ?? send(),
      takeMetadataCounts: (serial) => this.#metadataCounts?.takeEntry(`${attempt}.${serial}`),
      takeTotals: () => this.#takeTotals(),
      unstoredLog: () => this.#log?.unstored(),
      onLogStored: (log) => this.#log?.noteStored(log),
    });
    if (this.#hasReleased) this.#writer.close();
    return this.#writer;
  }

  #openJournal(entries?: StoredEntry[]): AttemptJournal {
    const { id, attempt, client, signal } = this;
    const { start } = this.#assignment;
    const host: Parameters<typeof openJournal>[0] = {
      id,
      attempt,
      client,
      signal,
      startedAt: this.ctx.attempt.startedAt.getTime(),
      streams: () => this.streams,
      announceWait: (name, wait) => this.#lifecycle.announceWait(name, wait),
      onExecuting: (isExecuting) =>
        isExecuting && !this.#isStopped ? this.#clock.run() : this.#clock.pause(),
      onWaiting: (isWaiting) => this.#events.onWaiting(isWaiting),
      onStep: (key, name) => this.trace.noteStep(key, name),
      onPause: (ms) => this.trace.notePause(ms),
      onCaughtUp: () => {
        this.#hasCaughtUp = true;
        this.#clock.restart(this.#remainingMs);
        // A run that was waiting had done all that it could, so it repeats itself until it has a new result.
        if (!start.journal?.wasWaiting) this.#metadataCounts?.stopSkipping();
      },
      onNewResult: () => this.#metadataCounts?.stopSkipping(),
      onChangedArguments: (label) =>
        this.log("warn", `${label} has other arguments than before, and is given the result of those`),
      onFault: (error) => void this.#onJournalFault(error),
    };
    this.#journal = openJournal(host, this.#openWriter(), start, entries);
    if (this.#ending) this.#journal.journal.stop();
    return this.#journal;
  }

  /** A divergence is not thrown into the task's code, which might catch it and go on to a wrong result. */
  async #onJournalFault(error: unknown): Promise<void> {
    if (!(error instanceof ReplayDivergedError)) return void this.crash("TASK_EXECUTION_FAILED", error);
    if (this.#isStopped || this.#hasDiverged) return;
    this.#hasDiverged = true;
    const announce = (): Promise<void> => this.#lifecycle.announceFailure(error);
    const hooks = attemptStorage.run(this, () => this.#opened.journal.replaceCode(announce));
    await settledWithin(hooks, CANCEL_HOOKS_TIMEOUT_MS);
    this.#abort(error.message);
    await this.#end({ ok: false, error: toRunError(error) });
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
    this.#journal?.journal.stop();
    for (const { value, dispose } of this.#resources?.values() ?? []) dispose?.(value as never);
    const trace = this.#config.telemetry?.exporters ? this.trace : this.#trace;
    const tracing = trace?.close(outcome?.ok === false ? summaryOf(outcome.error) : undefined);
    const closing = this.#metadata?.close();
    const storing = outcome && this.#writer?.flush();
    if (storing) await settledWithin(storing, FINAL_FLUSH_TIMEOUT_MS);
    if (outcome) await closing;
    if (tracing && outcome) await settledWithin(tracing, FINAL_FLUSH_TIMEOUT_MS);
    this.#writer?.close();
    this.#hasReleased = true;
    if (this.#log) await settledWithin(this.#log.close({ hasResult: !!outcome }), FINAL_FLUSH_TIMEOUT_MS);
    if (tracing && !outcome) await settledWithin(tracing, FINAL_FLUSH_TIMEOUT_MS);
    if (!outcome) return;
    const unsent = {
      metadata: this.#metadata?.takeUnsent(),
      log: this.#log?.unstored(),
      totals: this.#totals,
    };
    this.#events.onResult({ runId: this.id, attempt: this.attempt, ...unsent, ...outcome });
  }
}
