/**
 * A supervisor's side of one task process, and of the attempts in it.
 *
 * The process loads, and is then idle. From there it becomes a version's shared process for good, or executes one
 * attempt alone and is idle again if that ended cleanly. Whatever else happens to it ends in its death, at which
 * every attempt that it still holds is accounted for.
 */
import { join } from "node:path";
import {
  BLOCKED_PROCESS_GRACE_MS,
  BLOCKED_PROCESS_REPLACED_MS,
  CANCEL_HOOKS_TIMEOUT_MS,
  FINAL_FLUSH_TIMEOUT_MS,
  PROCESS_EXIT_GRACE_MS,
  PROCESS_LOAD_TIMEOUT_MS,
  PROCESS_PULSE_MS,
  PROCESS_WAIT_MS,
} from "../../../shared/limits.ts";
import { internalError, type RunError } from "../../../shared/run.ts";
import type { AttemptResult } from "../../../shared/runner-protocol.ts";
import { printLine } from "../terminal.ts";
import { summaryOf } from "../../../sdk/tasks/run-errors.ts";
import {
  Batcher,
  type FromTaskProcess,
  type LoadRequest,
  type ToTaskProcess,
  type VersionOutline,
} from "./messages.ts";
import { forkProcessGroup, type ProcessGroup } from "./process-group.ts";
import { type AttemptPlace, type RemoteAttempt } from "./remote-attempt.ts";

export interface ChildOptions {
  distDir: string;
  request: LoadRequest;
  env: NodeJS.ProcessEnv;
  /** Without it, Node chooses. */
  heapMegabytes?: number;
  /** Its state has changed, or an attempt has ended or begun to wait. */
  onChange: () => void;
}

export class Child implements AttemptPlace {
  /** Resolves with the reason if the version does not load. */
  readonly loaded: Promise<{ outline: VersionOutline } | { error: RunError }>;
  readonly ended: Promise<void>;
  readonly heapMegabytes: number | undefined;
  state: "loading" | "idle" | "alone" | "shared" | "ending" = "loading";
  /** It takes no more attempts, and exits when it has none. */
  isRetired = false;
  rssBytes = 0;
  startedCount = 0;
  /** When it last became idle, or last had nothing but waiting attempts. */
  restingSince = 0;

  readonly #group: ProcessGroup;
  readonly #onChange: () => void;
  readonly #outbox: Batcher<ToTaskProcess>;
  readonly #attempts = new Map<number, RemoteAttempt>();
  readonly #waiting = new Set<RemoteAttempt>();
  /** Attempts that it has yet to begin, each with the time after which it will not. */
  readonly #unbegun = new Map<RemoteAttempt, number>();
  /** Attempts that were told to stop: for how long, and whether their code was executing. */
  readonly #stopping = new Map<RemoteAttempt, { forMs: number; wasExecuting: boolean }>();
  /** Counted in ticks, so that a pause of the supervisor itself is not held against the process. */
  #silentMs = 0;
  #isShared = false;
  #maxRuns = 1;
  #environment: unknown;
  #heldResult: AttemptResult | undefined;
  /** Why the supervisor killed it, where the other attempts in it should know. */
  #killedFor: RunError | undefined;
  #settleLoaded: (outcome: Awaited<Child["loaded"]>) => void = () => {};

  constructor({ distDir, request, env, heapMegabytes, onChange }: ChildOptions) {
    const { cwd, execArgv } = request.version;
    this.heapMegabytes = heapMegabytes;
    this.#onChange = onChange;
    this.loaded = new Promise((resolve) => (this.#settleLoaded = resolve));
    this.#group = forkProcessGroup(join(distDir, "runner/node/task-process.js"), {
      cwd,
      env,
      execArgv: heapMegabytes ? [...execArgv, `--max-old-space-size=${heapMegabytes}`] : execArgv,
    });
    const { child } = this.#group;
    // A message for a process that has gone is dropped, and its death tells the rest.
    this.#outbox = new Batcher((batch) => child.connected && child.send(batch, () => {}), queueMicrotask);
    child.on("message", (batch: FromTaskProcess[]) => {
      this.#silentMs = 0;
      for (const message of batch) this.#receive(message);
      this.#afterChange();
    });
    this.ended = this.#group.ended.then((error) => this.#onDeath(this.#killedFor ?? error));
    this.#outbox.add({ type: "load", ...request });
  }

  get executingCount(): number {
    return this.#attempts.size - this.#waiting.size;
  }

  /** Its event loop has not turned for a while. */
  get isBlocked(): boolean {
    return this.#silentMs >= PROCESS_WAIT_MS;
  }

  /** It takes new runs beside those that it has. */
  get isSharing(): boolean {
    return this.state === "shared" && !this.isRetired;
  }

  /** Some of its attempts were told to stop, and have yet to. */
  get isStopping(): boolean {
    return this.#stopping.size > 0;
  }

  /** The attempt that has this process to itself, even while the process is being killed. */
  get soleAttempt(): RemoteAttempt | undefined {
    return this.#isShared ? undefined : this.#attempts.values().next().value;
  }

  start(attempt: RemoteAttempt, isAlone: boolean): void {
    const { start, ...context } = attempt.assignment;
    if (context.environment !== this.#environment) this.#outbox.add({ type: "context", context });
    this.#environment = context.environment;
    this.#isShared = !isAlone;
    this.state = isAlone ? "alone" : "shared";
    this.startedCount++;
    attempt.place = this;
    const notAfter = Date.now() + PROCESS_WAIT_MS;
    this.#attempts.set(attempt.key, attempt);
    this.#unbegun.set(attempt, notAfter);
    this.#outbox.add({ type: "start", key: attempt.key, start, isAlone, notAfter });
  }

  tell(attempt: RemoteAttempt, message: Parameters<AttemptPlace["tell"]>[1]): void {
    if (message.type === "resume") this.#waiting.delete(attempt);
    this.#outbox.add({ ...message, key: attempt.key });
  }

  cancel(attempt: RemoteAttempt): void {
    this.#tellToStop(attempt, "cancel");
  }

  abandon(attempt: RemoteAttempt): void {
    this.#tellToStop(attempt, "abandon");
  }

  /** Lets its waiting runs go, to be replayed when their waits end, and exits. */
  evict(): void {
    this.isRetired = true;
    for (const attempt of this.#attempts.values()) this.#tellToStop(attempt, "abandon");
  }

  retire(): void {
    this.isRetired = true;
    this.#exitIfDone();
  }

  kill(): void {
    this.state = "ending";
    this.#group.kill();
  }

  tick(elapsedMs: number): void {
    this.#silentMs += elapsedMs;
    if (this.state === "loading" && this.#silentMs > PROCESS_LOAD_TIMEOUT_MS) {
      this.#failToLoad(`The tasks did not load within ${PROCESS_LOAD_TIMEOUT_MS / 1000} seconds`);
    }
    if (this.state === "ending" || this.state === "loading") return;
    if (this.#silentMs > BLOCKED_PROCESS_REPLACED_MS) this.isRetired = true;
    for (const [attempt, notAfter] of this.#unbegun) {
      // The margin is for word that it began just in time.
      if (Date.now() < notAfter + PROCESS_PULSE_MS) break;
      if (!this.#isShared) return this.kill();
      this.#outbox.add({ type: "abandon", key: attempt.key });
      this.#remove(attempt).giveBack();
    }
    for (const [attempt, stopping] of this.#stopping) {
      stopping.forMs += elapsedMs;
      this.#enforceStop(attempt, stopping.forMs, stopping.wasExecuting);
    }
    this.#exitIfDone();
  }

  #tellToStop(attempt: RemoteAttempt, type: "cancel" | "abandon"): void {
    const wasExecuting = !this.#waiting.delete(attempt) && !this.#unbegun.has(attempt);
    this.#stopping.set(attempt, { forMs: 0, wasExecuting });
    this.#outbox.add({ type, key: attempt.key });
  }

  #enforceStop(attempt: RemoteAttempt, forMs: number, wasExecuting: boolean): void {
    const isCancelling = attempt.isCancelled && !attempt.isAbandoned;
    const isOverdue =
      forMs > (isCancelling ? CANCEL_HOOKS_TIMEOUT_MS + PROCESS_EXIT_GRACE_MS : FINAL_FLUSH_TIMEOUT_MS);
    const deafMs = Math.min(forMs, this.#silentMs);
    if (!this.#isShared) {
      if (isOverdue || deafMs > (isCancelling ? BLOCKED_PROCESS_GRACE_MS : PROCESS_EXIT_GRACE_MS))
        this.kill();
    } else if (wasExecuting && deafMs > BLOCKED_PROCESS_GRACE_MS) {
      const message = `The run's process was killed, since it was blocked when ${attempt.assignment.start.id} had to stop`;
      this.#killedFor = internalError("TASK_RUN_CRASHED", message);
      this.kill();
    } else if (isOverdue) {
      // A run that was waiting is not what blocks the process, so the others need not die for it.
      this.#remove(attempt).giveBack();
    }
  }

  #receive(message: FromTaskProcess): void {
    switch (message.type) {
      case "loaded":
        this.#maxRuns = message.outline.maxRunsPerProcess;
        this.rssBytes = message.rssBytes;
        if (this.state === "loading") this.#becomeIdle();
        return this.#settleLoaded(message);
      case "unloadable":
        return this.#failToLoad(message.message);
      case "pulse":
        this.rssBytes = message.rssBytes;
        return;
      case "began":
        for (const key of message.keys) this.#unbegun.delete(this.#attempts.get(key) as RemoteAttempt);
        return;
    }
    const attempt = this.#attempts.get(message.key);
    if (!attempt) return;
    switch (message.type) {
      case "waiting":
        if (this.#stopping.has(attempt)) return;
        this.#waiting[message.isWaiting ? "add" : "delete"](attempt);
        this.restingSince = Date.now();
        return attempt.events.onWaiting(message.isWaiting);
      case "write":
        return attempt.events.onWrite(message.write);
      case "log":
        return attempt.events.onLog(message.line);
      case "result":
        return this.#onResult(attempt, message.result, message.isClean);
      case "abandoned":
        return this.#isShared ? this.#remove(attempt).giveBack() : this.kill();
    }
  }

  #onResult(attempt: RemoteAttempt, result: AttemptResult, isClean = false): void {
    if (!this.#isShared) {
      if (!isClean || this.state === "ending" || this.#stopping.has(attempt)) {
        // Held until the process is dead, so that nothing of this attempt runs beside its retry.
        this.#heldResult = result;
        return this.kill();
      }
      this.isRetired ||= this.startedCount >= this.#maxRuns;
      this.#becomeIdle();
    }
    this.#remove(attempt).finish(result);
  }

  #onDeath(error: RunError): void {
    if (this.state === "shared" || this.#killedFor) {
      const cause = summaryOf(error).replace("The run's process", "The shared process");
      printLine(
        `${cause}. Its ${this.executingCount} executing runs are retried, each in a process of its own`,
      );
    }
    this.state = "ending";
    this.#settleLoaded({ error });
    for (const attempt of this.#attempts.values()) {
      const wasExecuting =
        this.#stopping.get(attempt)?.wasExecuting ??
        !(this.#waiting.has(attempt) || this.#unbegun.has(attempt));
      this.#remove(attempt);
      if (this.#heldResult) attempt.finish(this.#heldResult);
      else if (wasExecuting) attempt.fail(error, this.#isShared ? "shared" : undefined);
      else attempt.giveBack(summaryOf(error));
    }
  }

  #failToLoad(message: string): void {
    this.#settleLoaded({ error: internalError("COULD_NOT_IMPORT_TASK", message) });
    this.kill();
  }

  #becomeIdle(): void {
    this.state = "idle";
    this.restingSince = Date.now();
  }

  #remove(attempt: RemoteAttempt): RemoteAttempt {
    this.#attempts.delete(attempt.key);
    this.#waiting.delete(attempt);
    this.#unbegun.delete(attempt);
    this.#stopping.delete(attempt);
    return attempt;
  }

  #afterChange(): void {
    this.#exitIfDone();
    this.#onChange();
  }

  #exitIfDone(): void {
    if (!this.isRetired || this.#attempts.size > 0 || this.state === "ending") return;
    if (this.state === "loading") return this.kill();
    this.state = "ending";
    this.#outbox.add({ type: "exit" });
    setTimeout(() => this.kill(), PROCESS_EXIT_GRACE_MS).unref();
  }
}
