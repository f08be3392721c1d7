/**
 * The order of one attempt, which is that of Trigger.dev's executor:
 *
 *   parse, then inside the middleware:
 *     init, onStart (first attempt), onStartAttempt, run
 *     on success:  onSuccess, onComplete, cleanup
 *     on a throw:  catchError, then onFailure and onComplete if no retry follows, cleanup
 *
 * A throw from the middleware is treated as one from run, which Trigger.dev documents but does not do.
 */
import { messageOf } from "../../shared/failure.ts";
import type { Packet } from "../../shared/packets.ts";
import type { RunError } from "../../shared/run.ts";
import type { AttemptOutcome, RunStart } from "../../shared/runner-protocol.ts";
import { loadPacket, offloadPacket, toPacket } from "../../sdk/core/packets.ts";
import type { WaitInfo } from "../../sdk/core/run-context.ts";
import type { TaskDefaults } from "../../sdk/tasks/config.ts";
import type { CurrentAttempt } from "../../sdk/tasks/current-attempt.ts";
import { type CompleteTaskWithOutput, isErrorNamed, TaskPayloadParsedError } from "../../sdk/tasks/errors.ts";
import type { HookName, HookParams, Hooks } from "../../sdk/tasks/hook-types.ts";
import { registry, type TaskDefinition } from "../../sdk/tasks/registry.ts";
import { toInternalError, toRunError } from "../../sdk/tasks/run-errors.ts";
import { loadToolMessages } from "../../sdk/tasks/tool-messages.ts";
import { runAsRoot } from "./journal/async-stack.ts";
import { finalHookStorage } from "./journal/final-hooks.ts";
import { withOneParameter } from "./positional-hooks.ts";
import {
  delayOfAnswer,
  exhaustionOf,
  isFinalError,
  nextDelayMs,
  retryOptionsFor,
  willEngineRetry,
} from "./retry-policy.ts";

type Extra<Name extends HookName> = Omit<Parameters<Hooks[Name]>[0], keyof HookParams | "init">;
type Settled = { ok: true; data: unknown } | { ok: false; error: unknown };
type RetryDecision = { error: unknown; delayMs?: number };

export interface LifecycleHost extends CurrentAttempt {
  /** Runs the hooks that no later attempt will. */
  onlyOnce(work: () => Promise<void>): Promise<void>;
  /** Throws if the calls that `run` made do not line up with those of the attempt that it replayed. */
  checkReplay(): void;
}

function failed(error: RunError, retryDelayMs?: number): AttemptOutcome {
  return { ok: false, error, retryDelayMs };
}

export class Lifecycle {
  readonly #attempt: LifecycleHost;
  readonly #start: RunStart;
  readonly #task: TaskDefinition;
  readonly #config: TaskDefaults;
  #payload: unknown;
  #init: Record<string, unknown> | undefined;
  #running: Promise<Settled> | undefined;

  constructor(attempt: LifecycleHost, start: RunStart, task: TaskDefinition, config: TaskDefaults) {
    this.#attempt = attempt;
    this.#start = start;
    this.#task = task;
    this.#config = config;
  }

  async execute(): Promise<AttemptOutcome> {
    try {
      this.#payload = await loadPacket(this.#start.payload, { clientConfig: this.#attempt.client });
      await loadToolMessages();
    } catch (error) {
      return this.retriedFailure(toInternalError("TASK_INPUT_ERROR", error));
    }
    try {
      if (this.#task.parse) this.#payload = await this.#task.parse(this.#payload);
    } catch (error) {
      return failed(toInternalError("TASK_INPUT_ERROR", new TaskPayloadParsedError(error)));
    }
    let outcome: AttemptOutcome | undefined;
    const middleware = this.#hooks("middleware");
    const enter = async (depth: number): Promise<void> => {
      const hook = middleware[depth];
      if (hook) await hook({ ...this.#params(), next: () => enter(depth + 1) });
      else outcome = await this.#runWithHooks();
    };
    try {
      await enter(0);
      if (!outcome) throw new Error("A middleware returned without awaiting next()");
      return outcome;
    } catch (error) {
      if (outcome?.ok === false || this.#attempt.signal.aborted) {
        // The attempt had failed already, and its hooks have been told why.
        this.#logThrow("middleware", error);
        return outcome ?? failed(toRunError(this.#attempt.signal.reason));
      }
      return this.#fail(error);
    }
  }

  /** A failure that `catchError` has no say in, retried under the task's own options. */
  retriedFailure(error: RunError): AttemptOutcome {
    const retry = this.#retriesAreOff() ? undefined : retryOptionsFor(this.#start, this.#task.manifest.retry);
    return failed(error, nextDelayMs(this.#start, retry));
  }

  /** A throw skips the hooks after it, and is otherwise only logged. */
  announceWait(name: "onWait" | "onResume", wait: WaitInfo): Promise<void> {
    return this.#call(name, { wait }).catch((error) => this.#logThrow(name, error));
  }

  async announceFailure(error: unknown): Promise<void> {
    await this.#notify("onFailure", { error });
    await this.#notify("onComplete", { result: { ok: false, error } });
  }

  /** Resolves when the cancel hooks have returned. A run cancelled before it began has none to call. */
  async announceCancel(): Promise<void> {
    if (!this.#running) return;
    const runPromise = this.#running.then((result) =>
      result.ok ? result.data : Promise.reject(result.error),
    );
    // A hook may ignore this promise, so its rejection must not count as unhandled.
    runPromise.catch(() => undefined);
    await finalHookStorage
      .run(this.#attempt.signal, () => this.#call("onCancel", { runPromise }))
      .catch((error) => this.#logThrow("onCancel", error));
  }

  async #runWithHooks(): Promise<AttemptOutcome> {
    this.#running = runAsRoot(() => this.#runTaskCode());
    const result = await this.#running;
    let outcome: AttemptOutcome;
    if (this.#attempt.signal.aborted) {
      // Whatever stopped the attempt has decided its result. Only the release of resources remains.
      outcome = failed(toRunError(this.#attempt.signal.reason));
    } else {
      outcome = await (result.ok ? this.#succeed(result.data) : this.#fail(result.error));
    }
    try {
      await this.#call("cleanup", {});
      return outcome;
    } catch (error) {
      return failed(toInternalError("CONFIGURED_INCORRECTLY", messageOf(error)));
    }
  }

  /** Stored stack traces are cut at this function's name, to hide the runner's own frames. */
  async #runTaskCode(): Promise<Settled> {
    const { ctx, signal } = this.#attempt;
    try {
      signal.throwIfAborted();
      const init = {};
      for (const hook of this.#hooks("init")) {
        const returned = await hook(this.#params());
        if (typeof returned === "object" && !Array.isArray(returned)) Object.assign(init, returned);
      }
      this.#init = init;
      // A replay from a failed step goes on as a retry would.
      if (ctx.attempt.number === 1 && !this.#start.stepsFrom && this.#hooks("onStart").length > 0) {
        await this.#attempt.onlyOnce(() => this.#call("onStart", {}));
      }
      await this.#call("onStartAttempt", {});
      signal.throwIfAborted();
      const { run } = this.#task;
      const data = await run(this.#payload, { ctx, init, signal });
      this.#attempt.checkReplay();
      return { ok: true, data };
    } catch (error) {
      if (!isErrorNamed(error, "CompleteTaskWithOutput")) return { ok: false, error };
      return { ok: true, data: (error as CompleteTaskWithOutput).output };
    }
  }

  async #succeed(output: unknown): Promise<AttemptOutcome> {
    let packet: Packet;
    try {
      packet = await offloadPacket(toPacket(output, "output"), { clientConfig: this.#attempt.client });
    } catch (error) {
      return failed(toInternalError("TASK_OUTPUT_ERROR", error));
    }
    await this.#notify("onSuccess", { output });
    await this.#notify("onComplete", { result: { ok: true, data: output }, output });
    return { ok: true, output: packet };
  }

  async #fail(thrown: unknown): Promise<AttemptOutcome> {
    const exhaustion = exhaustionOf(this.#start, thrown);
    if (exhaustion)
      return { ok: false, error: toRunError(thrown), retryDelayMs: exhaustion.forMs, exhaustion };
    let decision: RetryDecision;
    try {
      decision = await this.#decideRetry(thrown);
    } catch (error) {
      return failed(toInternalError("HANDLE_ERROR_ERROR", error));
    }
    const { error, delayMs } = decision;
    const stored = toRunError(error);
    if (willEngineRetry(this.#start, this.#task.manifest.retry, stored, delayMs))
      return failed(stored, delayMs);
    await this.announceFailure(error);
    return failed(toRunError(error));
  }

  async #decideRetry(error: unknown): Promise<RetryDecision> {
    if (isFinalError(error) || this.#retriesAreOff()) return { error };
    const retry = retryOptionsFor(this.#start, this.#task.manifest.retry);
    const delayMs = nextDelayMs(this.#start, retry);
    const retryAt = delayMs === undefined ? undefined : new Date(Date.now() + delayMs);
    for (const hook of this.#hooks("catchError")) {
      const answer = await hook({ ...this.#params(), error, retry, retryAt, retryDelayInMs: delayMs });
      if (answer)
        return { error: answer.error ?? error, delayMs: delayOfAnswer(this.#start, answer, Date.now()) };
    }
    return { error, delayMs };
  }

  #retriesAreOff(): boolean {
    return (
      this.#attempt.ctx.environment.type === "DEVELOPMENT" && this.#config.retries?.enabledInDev === false
    );
  }

  #hooks<Name extends HookName>(name: Name): Hooks[Name][] {
    return this.#declaredHooks(name).map((hook) => withOneParameter(name, hook));
  }

  #declaredHooks<Name extends HookName>(name: Name): Hooks[Name][] {
    const hooks: Hooks[Name][] = [];
    const configured = (this.#config as Partial<Hooks>)[name];
    if (configured) hooks.push(configured);
    const everywhere = registry().hooks[name];
    if (everywhere) hooks.push(...(everywhere.values() as Iterable<Hooks[Name]>));
    const inThisAttempt = this.#attempt.hooks[name];
    if (inThisAttempt) hooks.push(...(inThisAttempt.values() as Iterable<Hooks[Name]>));
    const own = this.#task.hooks[name];
    if (!own) return hooks;
    return name === "catchError" ? [own, ...hooks] : [...hooks, own];
  }

  #params(): HookParams & { init?: Record<string, unknown> } {
    const { ctx, signal } = this.#attempt;
    return { ctx, signal, payload: this.#payload, task: ctx.task.id, init: this.#init };
  }

  /** Calls hooks until one throws. */
  async #call<Name extends HookName>(name: Name, extra: Extra<Name>): Promise<void> {
    for (const hook of this.#hooks(name)) await hook({ ...this.#params(), ...extra } as never);
  }

  /** For the hooks at the run's end. Calls every one, whatever the others throw. */
  async #notify<Name extends HookName>(name: Name, extra: Extra<Name>): Promise<void> {
    for (const hook of this.#hooks(name)) {
      try {
        await finalHookStorage.run(this.#attempt.signal, () =>
          hook({ ...this.#params(), ...extra } as never),
        );
      } catch (error) {
        this.#logThrow(name, error);
      }
    }
  }

  #logThrow(name: HookName, error: unknown): void {
    this.#attempt.log("error", `The ${name} hook threw`, { error });
  }
}
