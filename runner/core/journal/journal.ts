/**
 * Makes a task's code repeatable. Each call that has an effect or waits (a trigger, a batch, a token, a wait, a
 * step) is recorded, and so is the order in which results reach the code. A later attempt runs the code from the
 * top, and is given those results without the effects.
 *
 *   identities.ts   which recorded call a call stands for, by `matcher.ts`
 *   deliveries.ts   when its result reaches the code, by `replay-order.ts`
 *   activity.ts     whether the run is executing or waiting meanwhile, which `activity-reports.ts` passes on
 *   steps.ts        a step's tries and its stored outcome
 *
 * This file runs them in rounds. A round delivers at most one result, and the code then runs until it awaits
 * something else.
 */
import { setImmediate } from "node:timers";
import type { Call, CallRequest, WaitInfo } from "../../../sdk/core/run-context.ts";
import { sleep } from "../../../shared/backoff.ts";
import type { StoredEntry } from "../../../shared/journal.ts";
import {
  LONGEST_ACTIVITY_CHECK_MS,
  MAX_CALL_KIND_LENGTH,
  MAX_RECORDED_TIMERS,
  REPLAY_SKIP_PATIENCE_MS,
} from "../../../shared/limits.ts";
import { CALL_HEADER, CALL_RECORD_HEADER, type RunStart } from "../../../shared/runner-protocol.ts";
import type { WaitResult } from "../../../shared/waitpoints.ts";
import { Activity } from "./activity.ts";
import { type ActivityHost, ActivityReports } from "./activity-reports.ts";
import { CallPromise, currentBranch, type Outcome } from "./async-stack.ts";
import { Deliveries, type Turn } from "./deliveries.ts";
import { EndedWaits } from "./ended-waits.ts";
import { fingerprintOf } from "./fingerprint.ts";
import { Identities } from "./identities.ts";
import { type OpenCall, type Scope, scopeStorage } from "./open-call.ts";
import { never, type Reader, readBatchResults } from "./reads.ts";
import { type Arrival, type Recorded, type Records, readRecords } from "./records.ts";
import { ReplayOrder } from "./replay-order.ts";
import type { JournalWriter } from "./writer.ts";

export interface JournalHost extends Reader, ActivityHost {
  /** When the attempt began. */
  startedAt: number;
  announceWait(name: "onWait" | "onResume", wait: WaitInfo): Promise<void>;
  onCaughtUp(): void;
  onPause?(ms: number): void;
  /** The code is about to be given something that no earlier attempt had. */
  onNewResult(): void;
  onChangedArguments(label: string): void;
  /** The replay has diverged, or the engine has refused to say which waits have ended. */
  onFault(error: unknown): void;
}

export class Journal {
  readonly records: Records;
  readonly activity = new Activity();
  readonly #host: JournalHost;
  readonly #writer: JournalWriter;
  readonly #startedAt: number;
  readonly #order: ReplayOrder;
  readonly #identities: Identities;
  readonly #deliveries: Deliveries;
  readonly #ended: EndedWaits;
  readonly #reports: ActivityReports;
  readonly #topScope: Scope;

  #generation = 0;
  #lastNumber = 0;
  #timerCount = 0;
  /** The last delivery. `cause` is set only until the code has done what it does at once with that result. */
  #last: { position: number; at: number; cause?: string };
  #progressAt = Date.now();
  #isReplaying: boolean;
  /** Calls that have yet to be seen awaited. */
  #unwatched: OpenCall[] = [];
  #round: "none" | "scheduled" | "again" = "none";
  #timer: ReturnType<typeof setTimeout> | undefined;
  #checkDelayMs = REPLAY_SKIP_PATIENCE_MS;
  #isStopped = false;

  constructor(host: JournalHost, writer: JournalWriter, start: RunStart, entries: StoredEntry[] = []) {
    this.#host = host;
    this.#last = { position: 0, at: host.startedAt };
    this.#writer = writer;
    this.#startedAt = start.startedAt ?? Date.now();
    this.records = readRecords(entries, start.journal?.failedAttempt ?? 0);
    const lastPosition = entries.reduce((last, { position = 0 }) => Math.max(last, position), 0);
    this.#lastNumber = this.records.reachable.at(-1)?.record.number ?? 0;
    this.#order = new ReplayOrder(this.records.reachable);
    this.#isReplaying = start.journal !== undefined;
    this.#identities = new Identities(
      entries.map(({ key }) => key),
      this.records,
      this.#order,
      {
        onClaim: (call) => this.#onClaim(call),
        onChangedArguments: ({ label }) => host.onChangedArguments(label),
      },
    );
    this.#deliveries = new Deliveries(this.#order, writer, lastPosition, () => this.wake());
    this.#ended = new EndedWaits(host);
    this.#reports = new ActivityReports(host, this.activity, this.#ended, writer);
    this.#reports.hasOnlyReplayed = start.journal?.wasWaiting ?? false;
    this.#topScope = this.newScope("");
    this.activity.enter(this.#topScope);
  }

  /** The scope of the calling code. */
  get scope(): Scope {
    const scope = scopeStorage.getStore();
    return scope?.owner === this ? scope : this.#topScope;
  }

  /** Fetches the results of the waits that earlier attempts made. Await it before the code runs. */
  async beginReplay(): Promise<void> {
    await this.#ended.refresh();
    this.#last.at = this.#progressAt = Date.now();
    this.#checkCaughtUp();
    // Open waits are not made again, so the engine must be told if the code goes on without them.
    this.#reports.noteWait();
    this.wake();
  }

  newScope(id: string, streamScope = "", step?: Scope["step"]): Scope {
    return { owner: this, generation: this.#generation, id, streamScope, step, blockers: new Set() };
  }

  /** Runs code that the task's own is waiting for, under another name. */
  async inScope<T>(scope: Scope, work: () => Promise<T>): Promise<T> {
    scope.blockers = this.#topScope.blockers;
    return scopeStorage.run(scope, work);
  }

  /** For code that restores its own state: nothing that earlier attempts recorded is its own. */
  startAfresh(name: string): void {
    this.#topScope.id = name;
    this.#order.passAll();
    this.#checkCaughtUp();
    this.#host.onNewResult();
  }

  /** Stops the task's code at its next call or result, and runs `work` in its place. */
  replaceCode(work: () => Promise<void>): Promise<void> {
    this.#generation++;
    this.#identities.forgetUndecided();
    this.#order.passAll();
    return this.inScope(this.newScope("failure"), work);
  }

  call<T>({ kind, label, matching, lengthMs }: CallRequest, perform: (call: Call) => Promise<T>): Promise<T> {
    const { id } = this.scope;
    // Kinds that are cut to the same text share a group, which keeps their keys distinct.
    const group = encodeURI((id ? `${id}/${kind}` : kind).toWellFormed()).slice(0, MAX_CALL_KIND_LENGTH);
    const call = this.open({ group, label, matching }, id);
    call.record.lengthMs = lengthMs;
    // It may lose a race before the engine has answered, and must be seen awaited before then.
    this.#unwatched.push(call);
    this.wake();
    return this.perform(call, () =>
      perform({
        identify: async (args) => {
          call.record.fingerprint = fingerprintOf(args, this.#startedAt, Date.now());
          await this.identify(call);
          return this.#identityOf(call);
        },
        waitFor: (wait, target) => this.#waitFor(call, wait, target),
        sleep: (ms) => this.#sleep(call, ms),
        inOrder: (work, noteOf) => this.#inOrder(call, work, noteOf),
      }),
    ) as Promise<T>;
  }

  /** Call this before any `await`, since a call's place is part of its identity. */
  open(arrival: Pick<Arrival, "group" | "label" | "matching">, recordScope: string): OpenCall {
    const { position: after, at, cause } = this.#last;
    const gapMs = Date.now() - at;
    const record = {
      scope: recordScope,
      number: ++this.#lastNumber,
      after,
      gapMs,
      cause,
      branch: currentBranch(),
    };
    const index = this.#identities.nextIndex(arrival.group);
    const call: OpenCall = {
      ...arrival,
      index,
      record,
      scope: this.scope,
      promise: new CallPromise(),
      key: "",
    };
    call.promise.onListener = () => {
      this.activity.noteListener(call);
      this.wake();
    };
    this.activity.inTransit.add(call);
    return call;
  }

  perform(call: OpenCall, work: () => Promise<unknown>): Promise<unknown> {
    const finish = (outcome: Outcome): void => {
      call.outcome = outcome;
      if (!call.isOrdered) this.#handOver(call, outcome);
      this.wake();
    };
    work().then(
      (value) => finish({ value }),
      (error: unknown) => finish({ error }),
    );
    return call.promise;
  }

  async identify(call: OpenCall): Promise<void> {
    if (call.scope.generation < this.#generation) return never();
    try {
      const deciding = this.#identities.identify(call);
      if (deciding) this.wake();
      await deciding;
    } catch (error) {
      this.#host.onFault(error);
      return never();
    }
  }

  reopen(recorded: Recorded): void {
    this.#identities.reopen(recorded);
  }

  /** Its result will take a turn. Call `reserve` when it has ended. */
  order(call: OpenCall): void {
    call.isOrdered = true;
    this.#unwatched.push(call);
    this.wake();
  }

  reserve(call: OpenCall): void {
    this.#deliveries.reserve(call);
  }

  /** A wait has ended, or the run has a slot again. */
  resume(): void {
    this.#reports.noteResume();
    this.#ended.refresh().then(
      () => this.wake(),
      (error: unknown) => this.#host.onFault(error),
    );
  }

  refuseLeftovers(): void {
    this.#identities.refuseLeftovers();
  }

  /** No more results are delivered. */
  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  /** Asks for a round. Its end is queued with it, so that no other event can come between the two. */
  wake(): void {
    if (this.#round !== "none") this.#round = "again";
    if (this.#round !== "none" || this.#isStopped) return;
    this.#round = "scheduled";
    setImmediate(() => void this.#playRound().catch((error: unknown) => this.#host.onFault(error)));
    setImmediate(() => this.#endRound());
  }

  #identityOf({ key, record, recorded }: OpenCall): Awaited<ReturnType<Call["identify"]>> {
    const { id, attempt } = this.#host;
    const headers = {
      [CALL_HEADER]: `${id}:${attempt}:${key}`,
      [CALL_RECORD_HEADER]: encodeURIComponent(JSON.stringify(record)),
    };
    if (!recorded) return { headers };
    const target =
      recorded.target !== undefined && this.#ended.knows(recorded.target) ? recorded.target : undefined;
    return { headers, target, hasEnded: recorded.position !== undefined, note: recorded.record.note };
  }

  #onClaim(call: OpenCall): void {
    this.#progressAt = Date.now();
    // Its result has a turn even if, this time, it fails before it can wait.
    if (this.#deliveries.expect(call)) call.isOrdered = true;
    this.#checkCaughtUp();
    this.wake();
  }

  async #waitFor(call: OpenCall, wait: WaitInfo, target: string): Promise<WaitResult[]> {
    if (this.#host.signal.aborted) return never();
    await this.#host.announceWait("onWait", wait);
    this.#reports.noteWait();
    if (call.record.after === this.#last.position) this.#reports.mayHaveMovedOn = false;
    const ending = this.#ended.waitFor(target);
    this.activity.block(call);
    this.#unwatched.push(call);
    this.wake();
    const { end, result } = await ending;
    if (this.#host.signal.aborted) return never();
    this.activity.unblock(call);
    await this.#host.announceWait("onResume", wait);
    call.isOrdered = true;
    call.end = end;
    this.reserve(call);
    return result ? [result] : readBatchResults(this.#host, target);
  }

  async #sleep(call: OpenCall, ms: number): Promise<void> {
    if (!call.recorded && ++this.#timerCount > MAX_RECORDED_TIMERS) call.key = "";
    if (ms > 0) this.#host.onPause?.(ms);
    this.activity.timers++;
    await this.#inOrder(call, ms > 0 ? sleep(ms) : Promise.resolve()).finally(() => this.activity.timers--);
    // With no other wait or step to race, a task that polls need not stop whenever the server is out of reach.
    call.isHasty = call.key === "" || (!this.#ended.hasWaiters && call.scope.blockers.size === 0);
  }

  async #inOrder<T>(call: OpenCall, work: Promise<T>, noteOf?: (value: T) => string): Promise<T> {
    this.order(call);
    this.activity.inTransit.delete(call);
    try {
      const value = await work;
      call.record.note = noteOf?.(value);
      return value;
    } finally {
      this.activity.inTransit.add(call);
      this.reserve(call);
    }
  }

  async #playRound(): Promise<void> {
    if (this.#isStopped) return;
    this.#round = "scheduled";
    this.#last.cause = undefined;
    for (const { promise } of this.#unwatched.splice(0)) await promise.isAbandoned();
    if (this.#identities.decideLikely()) return this.wake();
    const idleMs = Date.now() - this.#progressAt;
    const turn = await this.#deliveries.next(idleMs);
    if (turn) return this.#deliver(turn);
    const isHeldUp = this.#deliveries.isHeldUp || this.#identities.hasUndecided;
    if (isHeldUp && idleMs >= REPLAY_SKIP_PATIENCE_MS && this.#breakStall(idleMs)) return this.wake();
    if (this.#reports.isSettled && !this.#isReplaying) this.#ended.forgetArrived();
    await this.#reports.report();
    this.#setTimer(isHeldUp);
  }

  #endRound(): void {
    this.#last.cause = undefined;
    if (!this.#isStopped) void this.#writer.flush();
    const wantsAnother = this.#round === "again";
    this.#round = "none";
    if (wantsAnother) this.wake();
  }

  #breakStall(idleMs: number): boolean {
    const identities = this.#identities;
    // A call that is undecided may be the very one that a result is waiting for.
    const hasMoved =
      identities.decideDoubtful(idleMs) ||
      (!identities.hasDueGuess && this.#deliveries.passStragglers(idleMs));
    if (hasMoved) this.#checkCaughtUp();
    return hasMoved;
  }

  #deliver({ call, outcome, position, isReplayed }: Turn): void {
    this.#last = { position, at: Date.now(), cause: call.key };
    this.#progressAt = Date.now();
    this.#checkDelayMs = REPLAY_SKIP_PATIENCE_MS;
    this.#checkCaughtUp();
    if (!isReplayed) {
      this.#reports.mayHaveMovedOn = true;
      this.#reports.hasOnlyReplayed = false;
      // The results of calls that are new do not wait for the replay, and do not end it.
      if (!this.#isReplaying) this.#host.onNewResult();
    }
    if (!this.#ended.hasWaiters) this.#host.onExecuting(true);
    call.position = position;
    call.onDelivery?.();
    this.#handOver(call, outcome);
    this.wake();
  }

  #handOver(call: OpenCall, outcome: Outcome): void {
    this.activity.inTransit.delete(call);
    this.activity.noteMoved(call.scope);
    if (call.scope.generation === this.#generation) call.promise.settle(outcome);
  }

  #checkCaughtUp(): void {
    if (!this.#isReplaying || !this.#order.hasCaughtUp) return;
    this.#isReplaying = false;
    this.#writer.tell({ hasCaughtUp: true });
    this.#host.onCaughtUp();
  }

  /** A stalled replay is looked at again soon. So, ever less often, is a run that may have left its waits behind. */
  #setTimer(isHeldUp: boolean): void {
    clearTimeout(this.#timer);
    if (!isHeldUp && !this.#reports.isWaiting) return;
    const look = (): void => {
      if (!isHeldUp) this.#checkDelayMs = Math.min(2 * this.#checkDelayMs, LONGEST_ACTIVITY_CHECK_MS);
      this.activity.doubtEverything();
      this.wake();
    };
    this.#timer = setTimeout(look, isHeldUp ? REPLAY_SKIP_PATIENCE_MS / 2 : this.#checkDelayMs);
  }
}
