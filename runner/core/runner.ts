/**
 * A runner's side of its socket to the engine.
 *
 * The engine starts attempts, and the runner holds each one until the engine acknowledges its result or takes
 * it away. No message is resent on its own: each new socket opens with a `hello` that lists what the runner
 * holds, and both sides catch up from that.
 *
 * A runner is serving, draining (it takes no new runs and hands waiting ones back) or stopped.
 */
import { setImmediate } from "node:timers";
import type { Client } from "../../sdk/core/client-options.ts";
import type { Environment } from "../../shared/environment.ts";
import { messageOf } from "../../shared/failure.ts";
import { randomText } from "../../shared/ids.ts";
import type { JournalWrite, StoredWrite } from "../../shared/journal.ts";
import {
  DEFAULT_RUNNER_CONCURRENCY,
  DRAIN_OUTAGE_TIMEOUT_MS,
  FINAL_FLUSH_TIMEOUT_MS,
  WRITE_GATHER_MS,
} from "../../shared/limits.ts";
import type { LogLine } from "../../shared/log-line.ts";
import { internalError } from "../../shared/run.ts";
import {
  type AttemptRef,
  type AttemptResult,
  type EngineMessage,
  type Offer,
  RUNNER_PROTOCOL,
  type RunnerMessage,
  type RunStart,
} from "../../shared/runner-protocol.ts";
import type { BuildManifest } from "../../shared/tasks.ts";
import type { OpenSocket } from "../../sdk/core/socket.ts";
import { batchesOf, EngineConnection } from "./connection.ts";
import type { Execution, HostEvents, StartExecution } from "./execution.ts";
import { settledWithin } from "./run-clock.ts";

type Welcome = Extract<EngineMessage, { type: "welcome" }>;
type Work = Extract<EngineMessage, { type: "work" }>;

export type RunnerEvent =
  | { type: "connected"; environment: Environment; version: string }
  | { type: "disconnected"; reason: string }
  | { type: "log"; start: RunStart; line: LogLine }
  | { type: "finished"; start: RunStart; result: AttemptResult; elapsedMs: number }
  | { type: "released"; start: RunStart };

export interface RunnerOptions {
  client: Client;
  manifest: BuildManifest;
  execute: StartExecution;
  name: string;
  openSocket: OpenSocket;
  /** Runs executing at once. Waiting runs do not count. */
  concurrency?: number;
  /** The version was fetched from the server, which alone says whether it is current. */
  isDeployed?: boolean;
  /** See `Offer`. With it, waiting runs count towards `concurrency`. */
  isOnDemand?: boolean;
  /** Turn it off where a busy task could hold back its own receipt, and so be taken for one that never began. */
  sendsReceipts?: boolean;
  /** The environment's stored variables may have changed. It comes before any run that should see the change. */
  onVariablesChanged?: () => void;
  onEvent?: (event: RunnerEvent) => void;
}

/** An attempt from its start until its result is acknowledged, or it is taken away. */
interface Held {
  start: RunStart;
  receivedAt: number;
  execution?: Execution;
  /** Its journal write, until that is acknowledged. */
  write?: JournalWrite;
  result?: AttemptResult;
}

/** Takes runs from the engine, executes them and reports their results. It connects at once. */
export class Runner {
  /** Resolves when the runner has stopped; rejects if the server refused it. */
  readonly stopped: Promise<void>;

  readonly #options: RunnerOptions;
  readonly #tasks: Set<string>;
  readonly #offer: Offer;
  readonly #id = randomText(20);
  readonly #connection: EngineConnection;
  readonly #held = new Map<string, Held>();
  readonly #waiting = new Set<Held>();
  /** Abandoned attempts that are still sending their last logs and metadata. */
  readonly #leaving = new Set<Promise<void>>();
  #unsent: AttemptResult[] = [];
  #unsentWrites: JournalWrite[] = [];
  #isSendDue = false;
  #welcome: Welcome | undefined;
  #heartbeatTimer: ReturnType<typeof setInterval> | undefined;
  #state: "serving" | "draining" | "stopped" = "serving";
  /** True from a hello until the engine confirms a drain, or the socket is lost. */
  #startsMayArrive = false;
  #lostAt: number | undefined;
  #settleStopped: (ended: Promise<void>) => void = () => {};

  constructor(options: RunnerOptions) {
    this.#options = options;
    this.#tasks = new Set(options.manifest.tasks.map((task) => task.id));
    const { concurrency: slots = DEFAULT_RUNNER_CONCURRENCY, isOnDemand } = options;
    this.#offer = { slots, isRetired: false, isOnDemand };
    this.stopped = new Promise((resolve) => {
      this.#settleStopped = resolve;
    });
    this.#connection = new EngineConnection(options.client, options.openSocket, {
      hello: () => this.#hello(),
      onMessage: (message) => {
        if (message.type === "welcome") this.#onWelcome(message);
        else if (message.type === "work") this.#onWork(message);
      },
      onLost: (reason, failures) => {
        this.#startsMayArrive = false;
        this.#lostAt ??= Date.now();
        if (failures === 1) options.onEvent?.({ type: "disconnected", reason });
        this.#stopIfDrained();
      },
      onRefused: (reason) => this.#stop(new Error(`Tideway refused this runner: ${reason}`)),
    });
  }

  /** Attempts that are executing, or whose results are not yet acknowledged. */
  get busyCount(): number {
    return this.#held.size - this.#waiting.size;
  }

  /** The most runs to execute at once. At 0 it takes none, but keeps those that it has. */
  setConcurrency(slots: number): void {
    this.#changeOffer({ ...this.#offer, slots });
  }

  /** Takes only runs that are pinned to its version, keeps its waiting runs, and stops when none is left. */
  retire(): void {
    this.#changeOffer({ ...this.#offer, isRetired: true });
  }

  /** Undoes `retire`. It may come too late, and then the runner stops all the same. */
  reinstate(): void {
    this.#changeOffer({ ...this.#offer, isRetired: false });
  }

  #changeOffer(offer: Offer): void {
    if (offer.slots === this.#offer.slots && offer.isRetired === this.#offer.isRetired) return;
    Object.assign(this.#offer, offer);
    this.#connection.send({ type: "offer", offer });
  }

  /** Takes no new runs, hands waiting ones back, and stops when the rest have finished. */
  drain(): void {
    if (this.#state !== "serving") return;
    this.#state = "draining";
    this.#connection.send({ type: "drain" });
    this.#stopIfDrained();
  }

  /** Stops now. Whatever is still executing is retried elsewhere. */
  stop(): void {
    this.#stop();
  }

  #hello(): RunnerMessage {
    const { name, manifest, isDeployed, sendsReceipts = true } = this.#options;
    // The engine assigns runs as soon as it has read this, and leaving then would cost them an attempt.
    this.#startsMayArrive = true;
    return {
      type: "hello",
      protocol: RUNNER_PROTOCOL,
      runnerId: this.#id,
      name,
      concurrency: this.#state === "serving" ? Math.max(this.#offer.slots, 1) : 0,
      offer: this.#offer,
      isDeployed,
      sendsReceipts,
      build: manifest,
      held: [...this.#held.values()].map(({ start }) => ({ runId: start.id, attempt: start.attempt })),
    };
  }

  #onWelcome(welcome: Welcome): void {
    if (welcome.protocol === undefined)
      return this.#stop(new Error("The server is older than this runner. Upgrade it first."));
    this.#welcome = welcome;
    this.#lostAt = undefined;
    clearInterval(this.#heartbeatTimer);
    this.#heartbeatTimer = setInterval(() => {
      if (this.busyCount > 0) this.#connection.send({ type: "heartbeat" });
      this.#stopIfDrained();
    }, welcome.heartbeatIntervalMs);
    this.#unsent = [...this.#held.values()].flatMap((held) => held.result ?? []);
    this.#unsentWrites = [...this.#held.values()].flatMap((held) => held.write ?? []);
    this.#sendUnsent();
    if (this.#state === "draining") this.#connection.send({ type: "drain" });
    this.#options.onVariablesChanged?.();
    this.#options.onEvent?.({
      type: "connected",
      environment: welcome.environment,
      version: welcome.version,
    });
  }

  #onWork(work: Work): void {
    const {
      acknowledged = [],
      stored = [],
      abort = [],
      cancel = [],
      resume = [],
      start = [],
      drained,
    } = work;
    this.#startsMayArrive &&= !drained;
    if (drained && this.#state === "serving") this.#state = "draining";
    if (work.serial !== undefined) this.#connection.send({ type: "received", serial: work.serial });
    if (work.variablesChanged) this.#options.onVariablesChanged?.();
    for (const ref of acknowledged) this.#forget(this.#find(ref));
    for (const ref of stored) this.#onStored(this.#find(ref), ref);
    for (const ref of abort) this.#forget(this.#find(ref));
    // Starts come before cancels, which may name an attempt that is new in the same message.
    for (const run of start) this.#begin(run);
    for (const ref of cancel) this.#wake(ref)?.cancel();
    for (const ref of resume) this.#wake(ref)?.resume();
    this.#stopIfDrained();
  }

  #find({ runId, attempt }: AttemptRef): Held | undefined {
    const held = this.#held.get(runId);
    return held?.start.attempt === attempt ? held : undefined;
  }

  #onStored(held: Held | undefined, answer: StoredWrite): void {
    if (held?.write?.serial !== answer.serial) return;
    held.write = undefined;
    held.execution?.stored(answer);
  }

  #wake(ref: AttemptRef): Execution | undefined {
    const held = this.#find(ref);
    if (held) this.#waiting.delete(held);
    return held?.execution;
  }

  #begin(start: RunStart): void {
    const earlier = this.#held.get(start.id);
    if (!this.#welcome || (earlier && earlier.start.attempt >= start.attempt)) return;
    this.#forget(earlier);
    const held: Held = { start, receivedAt: Date.now() };
    this.#held.set(start.id, held);
    const { client, execute, onEvent } = this.#options;
    const fail = (code: string, message: string, excuse?: "returned" | "full"): void => {
      const error = internalError(code, message);
      this.#report(held, { runId: start.id, attempt: start.attempt, ok: false, error, excuse });
    };
    if (!this.#tasks.has(start.task))
      return fail("COULD_NOT_FIND_TASK", `This runner has no task ${start.task}`);
    const { environment, maxMetadataBytes } = this.#welcome;
    const assignment = { start, client, environment, maxMetadataBytes };
    const events: HostEvents = {
      onWaiting: (isWaiting) => {
        if (isWaiting && held.execution) this.#waiting.add(held);
        else this.#waiting.delete(held);
      },
      onWrite: (write) => {
        held.write = write;
        const isFirst = this.#unsentWrites.push(write) === 1;
        if (!write.canWait) this.#sendSoon();
        else if (isFirst) setTimeout(() => this.#sendUnsent(), WRITE_GATHER_MS);
      },
      onLog: (line) => onEvent?.({ type: "log", start, line }),
      onResult: (result) => this.#report(held, result),
      onReturned: (reason = "The runner could not begin the attempt", excuse = "returned") =>
        fail("TASK_RUN_CRASHED", reason, excuse),
    };
    try {
      const execution = execute(assignment, events);
      if (!held.result) held.execution = execution;
    } catch (error) {
      // Node throws when the system has no memory for another process.
      events.onReturned(`The attempt could not start: ${messageOf(error)}`);
    }
  }

  #report(held: Held, result: AttemptResult): void {
    if (this.#held.get(result.runId) !== held) return;
    held.result = result;
    held.execution = undefined;
    this.#waiting.delete(held);
    this.#unsent.push(result);
    this.#sendSoon();
    if (!result.ok && (result.excuse === "returned" || result.excuse === "full")) {
      return this.#options.onEvent?.({ type: "released", start: held.start });
    }
    const elapsedMs = Date.now() - held.receivedAt;
    this.#options.onEvent?.({ type: "finished", start: held.start, result, elapsedMs });
  }

  /** What is said in the same turn of the event loop shares a message. */
  #sendSoon(): void {
    if (!this.#isSendDue) setImmediate(() => this.#sendUnsent());
    this.#isSendDue = true;
  }

  #sendUnsent(): void {
    this.#isSendDue = false;
    for (const writes of batchesOf(this.#unsentWrites.splice(0)))
      this.#connection.send({ type: "journal", writes });
    for (const results of batchesOf(this.#unsent.splice(0)))
      this.#connection.send({ type: "results", results });
  }

  #forget(held: Held | undefined): void {
    if (!held) return;
    const { start, execution } = held;
    this.#held.delete(start.id);
    this.#waiting.delete(held);
    if (!execution) return;
    held.execution = undefined;
    const leaving: Promise<void> = execution.abandon().finally(() => this.#leaving.delete(leaving));
    this.#leaving.add(leaving);
    this.#options.onEvent?.({ type: "released", start });
  }

  #stopIfDrained(): void {
    if (this.#state !== "draining" || this.#startsMayArrive) return;
    if (this.#held.size === 0) return this.#stop();
    // Ends a drain whose remaining work needs the server, once that has been unreachable for a long time.
    const isStranded = Date.now() - (this.#lostAt ?? Number.POSITIVE_INFINITY) > DRAIN_OUTAGE_TIMEOUT_MS;
    if (isStranded && [...this.#held.values()].every((held) => held.result || this.#waiting.has(held)))
      this.#stop();
  }

  #stop(refusal?: Error): void {
    if (this.#state === "stopped") return;
    this.#state = "stopped";
    clearInterval(this.#heartbeatTimer);
    this.#sendUnsent();
    this.#connection.send({ type: "goodbye" });
    this.#connection.close();
    for (const held of this.#held.values()) this.#forget(held);
    const released = settledWithin(Promise.all(this.#leaving), FINAL_FLUSH_TIMEOUT_MS);
    this.#settleStopped(released.then(() => refusal && Promise.reject(refusal)));
  }
}
