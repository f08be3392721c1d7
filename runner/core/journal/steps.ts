/**
 * A step is stored when it begins, and again with its outcome. The first write gives it the same idempotency key
 * on every attempt, and keeps an attempt that has been replaced from beginning one.
 */
import { fromPacket, loadPacket, offloadPacket, toPacket } from "../../../sdk/core/packets.ts";
import type { StreamsOfAttempt } from "../../../sdk/streams/attempt-streams.ts";
import { AbortTaskRunError, isErrorNamed } from "../../../sdk/tasks/errors.ts";
import { fromRunError, toRunError } from "../../../sdk/tasks/run-errors.ts";
import type { StepRequest } from "../../../sdk/tasks/current-attempt.ts";
import { pauseFor } from "../../../sdk/tasks/wait.ts";
import { retryDelayMs } from "../../../shared/backoff.ts";
import { messageOf } from "../../../shared/failure.ts";
import type { Step } from "../../../shared/journal.ts";
import {
  BACKGROUND_WORK_TIMEOUT_MS,
  MAX_ATTEMPTS,
  MAX_INLINE_PACKET_BYTES,
  MAX_INLINE_STEP_BYTES,
  MAX_STEPS,
  STEP_DRAIN_TIMEOUT_MS,
  TINY_STEP_BYTES,
} from "../../../shared/limits.ts";
import { type Packet, STORED_TYPE } from "../../../shared/packets.ts";
import { isFinalError } from "../retry-policy.ts";
import { allSettled, settledWithin } from "../run-clock.ts";
import { type Outcome, runAsRoot } from "./async-stack.ts";
import { finalHookStorage } from "./final-hooks.ts";
import type { Journal } from "./journal.ts";
import { type OpenCall, type Scope, scopeStorage } from "./open-call.ts";
import { never, type Reader } from "./reads.ts";
import { isFinished, ON_START_SCOPE, type Recorded, type Records, stepGroup } from "./records.ts";
import { errorFieldsOf, restoreError } from "./step-errors.ts";
import type { JournalWriter } from "./writer.ts";

export type StepHost = Reader & {
  streams(): StreamsOfAttempt;
  /** A step begins to execute. What this returns is called at its end. */
  onStep?(key: string, name: string): ((error?: string) => void) | undefined;
};

/** The scopes whose chunks stay when a new attempt begins: those of code that will not run again. */
export function keptStreamScopes({ stepsByParent, reachable }: Records): string[] {
  const runAgain = new Set(reachable.filter((recorded) => !isFinished(recorded)));
  const kept = [...stepsByParent.values()].flat().filter((recorded) => !runAgain.has(recorded));
  return [ON_START_SCOPE, ...kept.flatMap(({ step }) => step?.wrote?.scope ?? [])];
}

/** `call` is the latest that stood for it in this attempt. */
type Nested = Recorded & { call?: OpenCall };

function isWithin(scope: Scope, outer: Scope): boolean {
  return scope === outer || (scope.step !== undefined && isWithin(scope.step.outer, outer));
}

export class Steps {
  readonly #host: StepHost;
  readonly #journal: Journal;
  readonly #writer: JournalWriter;
  /** The steps that each unfinished step has called, which its next try is given back. */
  readonly #nested: Map<string, Map<string, Nested>>;
  /** Steps whose functions are running, by group, and what they settle with. */
  readonly #open = new Map<string, Map<OpenCall, Promise<unknown>>>();
  /** The steps begun since the code last awaited something, which have a fixed order. */
  #burst: Set<OpenCall> | undefined;
  #inlineBytes = 0;
  #isDraining = false;

  constructor(host: StepHost, journal: Journal, writer: JournalWriter) {
    this.#host = host;
    this.#journal = journal;
    this.#writer = writer;
    this.#nested = new Map();
    for (const [parent, steps] of journal.records.stepsByParent) {
      this.#nested.set(parent, new Map(steps.map((recorded) => [recorded.key, recorded])));
      for (const { step } of steps) this.#inlineBytes += step?.output?.data?.length ?? 0;
    }
  }

  run<T>(request: StepRequest<T>): Promise<T> {
    const journal = this.#journal;
    const { id, step: parent, hasFailed } = journal.scope;
    if (hasFailed || (this.#isDraining && !parent)) return never();
    const scope = parent?.key ?? id;
    const label = `step(${JSON.stringify(request.name)})`;
    const call = journal.open({ group: stepGroup(scope, request.name), label, matching: "step" }, scope);
    call.record.parentTry = parent?.try;
    const performing = this.#perform(call, request);
    this.#track(call, performing);
    return journal.perform(call, () => performing) as Promise<T>;
  }

  /** Begins no more, and resolves when those that are executing have finished. */
  drain(): Promise<unknown> {
    this.#isDraining = true;
    const { activity, scope } = this.#journal;
    // A step may be waiting for a child that needs this run's slot.
    activity.leave(scope);
    this.#journal.wake();
    return this.#settled(() => true);
  }

  #settled(isAwaited: (call: OpenCall) => boolean): Promise<unknown> {
    const open = [...this.#open.values()].flatMap((calls) => [...calls]);
    return Promise.allSettled(open.filter(([call]) => isAwaited(call)).map(([, performing]) => performing));
  }

  #track(call: OpenCall, performing: Promise<unknown>): void {
    const open = this.#open.get(call.group) ?? new Map<OpenCall, Promise<unknown>>();
    if (!this.#burst) queueMicrotask(() => (this.#burst = undefined));
    const burst = (this.#burst ??= new Set());
    const [oldest] = open.keys();
    const { branch, cause } = call.record;
    if (oldest && !burst.has(oldest) && branch === undefined && cause === undefined)
      call.record.isUnordered = true;
    burst.add(call);
    this.#open.set(call.group, open.set(call, performing));
    const forget = (): void => {
      open.delete(call);
      if (open.size === 0) this.#open.delete(call.group);
    };
    performing.then(forget, forget);
  }

  async #perform<T>(call: OpenCall, request: StepRequest<T>): Promise<unknown> {
    const journal = this.#journal;
    this.#host.signal.throwIfAborted();
    await journal.identify(call);
    const { recorded } = call;
    if (!recorded && Number(call.key.split("#")[1]) > MAX_STEPS) {
      throw new AbortTaskRunError(
        `A run has at most ${MAX_STEPS} steps. Give part of the work to child runs.`,
      );
    }
    journal.order(call);
    try {
      if (recorded?.step && isFinished(recorded)) return await this.#giveBack(call, recorded.step);
      return await this.#execute(call, request);
    } finally {
      journal.activity.unblock(call);
      journal.reserve(call);
    }
  }

  async #giveBack(call: OpenCall, step: Step): Promise<unknown> {
    const earlierPosition = call.recorded?.earlierPosition;
    // Steps that were raced must have the same winner in the next try. Their order is already stored.
    if (earlierPosition !== undefined) Object.assign(call, { end: earlierPosition, isHasty: true });
    const wrote = [step, ...this.#descendantsOf(call.key)].flatMap((each) => each.wrote ?? []);
    if (wrote.length > 0) {
      const streams = [...new Set(wrote.flatMap((each) => each.streams))];
      const scopes = wrote.map((each) => each.scope);
      call.onDelivery = () => this.#host.streams().restore(streams, scopes);
    }
    if (step.error) throw restoreError(fromRunError(step.error), step.errorFields);
    return step.output && loadPacket(step.output, { clientConfig: this.#host.client });
  }

  #nestedIn(key: string): Nested[] {
    return [...(this.#nested.get(key)?.values() ?? [])];
  }

  #descendantsOf(key: string): Step[] {
    return this.#nestedIn(key).flatMap((each) => [each.step ?? [], this.#descendantsOf(each.key)].flat());
  }

  async #execute<T>(call: OpenCall, request: StepRequest<T>): Promise<unknown> {
    const { key, recorded } = call;
    const earlier = recorded?.isKept ? undefined : recorded?.step;
    let step: Step = {
      name: request.name,
      parent: call.scope.step?.key,
      status: "EXECUTING",
      isInFinalHook: finalHookStorage.getStore() === this.#host.signal || undefined,
      tries: earlier?.tries ?? 1,
      startedAt: earlier?.startedAt ?? Date.now(),
      idempotencyKey: recorded?.step?.idempotencyKey ?? `${this.#host.id}_${key.replace("#", "_")}`,
    };
    const onEnd = this.#host.onStep?.(key, request.name);
    for (let pauseMs = 0; ; step = { ...step, tries: step.tries + 1 }) {
      await new Promise<void>((resolve) => this.#store(call, step, resolve));
      const scopeId = `${key}.${step.tries}`;
      const scope = this.#journal.newScope(scopeId, `${scopeId}@${this.#host.attempt}`, {
        key,
        try: step.tries,
        outer: call.scope,
      });
      const outcome = await this.#try(call, scope, request, step, pauseMs);
      // It ends the whole run, so the step has no outcome of its own.
      if ("error" in outcome && isErrorNamed(outcome.error, "CompleteTaskWithOutput")) throw outcome.error;
      const delayMs = "error" in outcome ? this.#retryDelayMs(request, step, outcome.error) : undefined;
      if (delayMs === undefined) {
        onEnd?.("error" in outcome ? messageOf(outcome.error) : undefined);
        return this.#finish(call, step, scope, outcome);
      }
      this.#host.streams().withdraw([scope.streamScope]);
      pauseMs = delayMs;
      await this.#awaitNested(call, scope);
    }
  }

  /** The next try is then given their results, and does not run them a second time beside the first. */
  async #awaitNested(call: OpenCall, scope: Scope): Promise<void> {
    if (!this.#nested.has(call.key)) return;
    this.#journal.activity.block(call);
    this.#journal.wake();
    await settledWithin(
      this.#settled((each) => isWithin(each.scope, scope)),
      STEP_DRAIN_TIMEOUT_MS,
    );
    this.#journal.activity.unblock(call);
  }

  async #try<T>(
    call: OpenCall,
    scope: Scope,
    request: StepRequest<T>,
    step: Step,
    pauseMs: number,
  ): Promise<Outcome> {
    const { activity } = this.#journal;
    const { signal } = this.#host;
    this.#reopenNested(call.key);
    activity.block(call);
    activity.enter(scope);
    this.#journal.wake();
    const work = async (): Promise<T> => {
      // A replay finds the pause in the journal, whatever length is asked for.
      if (step.tries > 1) await pauseFor(pauseMs);
      signal.throwIfAborted();
      return await request.work({ idempotencyKey: step.idempotencyKey, attempt: step.tries, signal });
    };
    const outcome = await scopeStorage.run(scope, runAsRoot, work).then(
      (value) => ({ value }),
      (error: unknown) => ({ error }),
    );
    scope.hasFailed = "error" in outcome;
    // Its code will not run again, so whatever it has started must be complete.
    if ("value" in outcome && scope.background) {
      await settledWithin(allSettled(scope.background), BACKGROUND_WORK_TIMEOUT_MS);
    }
    activity.leave(scope);
    activity.unblock(call);
    return outcome;
  }

  #reopenNested(key: string): void {
    for (const { call, ...recorded } of this.#nestedIn(key)) {
      if (recorded.claim === undefined) continue;
      const { wrote } = recorded.step ?? {};
      const earlierPosition = call?.position ?? recorded.position ?? recorded.earlierPosition;
      const again = {
        ...recorded,
        earlierPosition,
        isKept: true,
        position: undefined,
        claim: undefined,
        passed: undefined,
      };
      if (wrote && !isFinished(again)) this.#host.streams().withdraw([wrote.scope]);
      this.#nested.get(key)?.set(again.key, again);
      this.#journal.reopen(again);
    }
  }

  #retryDelayMs<T>({ retry }: StepRequest<T>, { tries }: Step, error: unknown): number | undefined {
    if (isErrorNamed(error, "LimitExhaustedError")) return undefined;
    if (!retry || tries >= MAX_ATTEMPTS || isFinalError(error) || this.#host.signal.aborted) return undefined;
    return retryDelayMs(retry, tries, Math.random);
  }

  /** The code gets the value as it is stored, so that it sees the same now as on a replay. */
  async #finish(call: OpenCall, begun: Step, { streamScope }: Scope, outcome: Outcome): Promise<unknown> {
    const streams = this.#host.streams().streamsOf(streamScope);
    const wrote = streams.length > 0 ? { scope: streamScope, streams } : undefined;
    try {
      if ("error" in outcome) throw outcome.error;
      const packet = packetOf(call.label, outcome.value);
      const output = await this.#offload(packet);
      this.#store(call, { ...begun, status: "COMPLETED", finishedAt: Date.now(), output, wrote });
      return fromPacket(packet);
    } catch (error) {
      const failure = { error: toRunError(error), errorFields: errorFieldsOf(error) };
      this.#store(call, { ...begun, status: "FAILED", finishedAt: Date.now(), ...failure, wrote });
      throw error;
    }
  }

  async #offload(packet: Packet): Promise<Packet> {
    const limitBytes = this.#inlineBytes < MAX_INLINE_STEP_BYTES ? MAX_INLINE_PACKET_BYTES : TINY_STEP_BYTES;
    const output = await offloadPacket(packet, { clientConfig: this.#host.client }, limitBytes);
    if (output.type !== STORED_TYPE) this.#inlineBytes += output.data?.length ?? 0;
    return output;
  }

  #store(call: OpenCall, step: Step, onStored?: () => void): void {
    const { key, group, record } = call;
    this.#writer.put({ key, record: JSON.stringify(record), step }, onStored);
    this.#journal.wake();
    if (step.status === "COMPLETED" && step.parent === undefined) this.#forgetNested(key);
    if (step.parent === undefined) return;
    const siblings = this.#nested.get(step.parent) ?? new Map<string, Nested>();
    this.#nested.set(
      step.parent,
      siblings.set(key, { key, group, record, step, isKept: false, claim: 0, call }),
    );
  }

  #forgetNested(key: string): void {
    for (const nested of this.#nestedIn(key)) this.#forgetNested(nested.key);
    this.#nested.delete(key);
  }
}

function packetOf(label: string, value: unknown): Packet {
  try {
    return toPacket(value, "result");
  } catch (cause) {
    throw new AbortTaskRunError(`The result of ${label} cannot be stored: ${messageOf(cause)}`, { cause });
  }
}
