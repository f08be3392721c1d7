/**
 * Finds each attempt a process, among those of all the versions that a supervisor serves.
 *
 * An attempt takes its version's shared process, or an idle one with the right heap. Failing that it queues while
 * one is started, a few at a time, if the memory that the processes are seen to use allows. If it does not, room is
 * made: first idle processes go, and then those of waiting runs, which are replayed later. So parents never keep
 * their children out. An attempt that has queued for long is handed back, since the engine is counting its time.
 */
import { availableParallelism } from "node:os";
import { messageOf } from "../../../shared/failure.ts";
import {
  EVICTION_PATIENCE_MS,
  IDLE_PROCESS_LIFE_MS,
  MAX_LOAD_FAILURES,
  POOL_SHORTAGE_MS,
  PROCESS_WAIT_MS,
  SPARE_PROCESS_RETRY_MS,
} from "../../../shared/limits.ts";
import { internalError, type RunError } from "../../../shared/run.ts";
import type { StartExecution } from "../../core/execution.ts";
import { summaryOf } from "../../../sdk/tasks/run-errors.ts";
import { ProjectError } from "../bundling/project-error.ts";
import { Child } from "./child.ts";
import { executingIn, type Fleet, heapOf, isEvictable, type Need, suits } from "./fleet.ts";
import type { LoadRequest, VersionOutline } from "./messages.ts";
import { type AttemptPlace, RemoteAttempt } from "./remote-attempt.ts";

const MAX_LOADING = Math.max(2, availableParallelism());

export interface LoadedVersion {
  fleet: Fleet;
  outline: VersionOutline;
  execute: StartExecution;
}

export interface PoolOptions {
  distDir: string;
  memoryBytes: number;
  concurrency: number;
  environmentOf: (request: LoadRequest) => NodeJS.ProcessEnv;
}

export class ProcessPool implements AttemptPlace {
  readonly #options: PoolOptions;
  readonly #fleets = new Set<Fleet>();
  readonly #queue = new Map<RemoteAttempt, Need>();
  #isClosed = false;
  #isDispatchDue = false;
  #pauses = 0;
  #shortUntil = 0;

  constructor(options: PoolOptions) {
    this.#options = options;
  }

  /** How many runs to ask the engine for: fewer while runs are having to be handed back. */
  get capacity(): number {
    const { concurrency } = this.#options;
    if (Date.now() > this.#shortUntil) return concurrency;
    const canGrow =
      [...this.#fleets].some((fleet) => this.#hasRoom(fleet)) ||
      this.#children.some((child) => child.state === "idle" || isEvictable(child));
    return Math.min(concurrency, Math.max(1, this.#executingCount + (canGrow ? MAX_LOADING : 0)));
  }

  /** Starts a version's first process. Rejects if the version does not load. */
  async load(request: LoadRequest): Promise<LoadedVersion> {
    const fleet: Fleet = { request, children: new Set(), loadedBytes: 0, loadFailures: 0 };
    this.#fleets.add(fleet);
    let first: Child;
    let outcome: Awaited<Child["loaded"]>;
    do {
      first = this.#fork(fleet, undefined);
      outcome = await first.loaded;
      // One that was retired for its variables says nothing of the version.
    } while ("error" in outcome && first.isRetired && !this.#isClosed);
    if ("error" in outcome) {
      await this.close(fleet);
      throw new ProjectError(
        summaryOf(outcome.error).replace("The run's process", "The process loading the tasks"),
      );
    }
    const { outline } = outcome;
    const isolated = new Set(outline.isolatedTasks);
    const machine = outline.manifest.tasks.find(({ id }) => isolated.has(id))?.machine?.preset;
    const isMixed = isolated.size < outline.manifest.tasks.length;
    fleet.isolates = isolated.size > 0;
    fleet.spare = { heapMegabytes: isMixed ? undefined : heapOf(machine), notBefore: 0 };
    const execute: StartExecution = (assignment, events) => {
      const { task, machine: named, runsAlone } = assignment.start;
      const isAlone = Boolean(named || runsAlone) || isolated.has(task);
      const attempt = new RemoteAttempt(assignment, events);
      const need = { fleet, isAlone, heapMegabytes: heapOf(named), since: Date.now() };
      if (isolated.has(task) && fleet.spare) fleet.spare.heapMegabytes = need.heapMegabytes;
      attempt.place = this;
      if (this.#queue.size > 0 || !this.#mayStart || !this.#place(attempt, need)) {
        this.#queue.set(attempt, need);
        this.#dispatchSoon();
      }
      return attempt;
    };
    return { fleet, outline, execute };
  }

  /** Ends a version's processes. Resolves when they and their programs are gone. */
  async close(fleet: Fleet): Promise<void> {
    fleet.spare = undefined;
    for (const child of fleet.children) {
      child.retire();
      if (child.state !== "ending") child.kill();
    }
    await Promise.all([...fleet.children].map((child) => child.ended));
    this.#fleets.delete(fleet);
  }

  async closeAll(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#fleets].map((fleet) => this.close(fleet)));
  }

  /** Starts no attempt meanwhile. */
  async pauseFor(work: Promise<void>): Promise<void> {
    this.#pauses++;
    await work;
    this.#pauses--;
    this.#dispatch();
  }

  /** Leaves the runs in progress where they are, and gives all others new processes. */
  renew(): void {
    for (const child of this.#children) child.retire();
  }

  tick(elapsedMs: number): void {
    for (const child of this.#children) child.tick(elapsedMs);
    this.#dispatch();
    const now = Date.now();
    for (const [attempt, { since, isAlone }] of this.#queue) {
      if (now - since < PROCESS_WAIT_MS) break;
      if (isAlone) this.#shortUntil = now + POOL_SHORTAGE_MS;
      this.#queue.delete(attempt);
      attempt.giveBack("The runner had no process for the run", "full");
    }
    for (const fleet of this.#fleets) this.#tendIdle(fleet, now);
  }

  tell(): void {
    // An attempt that has not begun has no wait to resume and no write to hear of.
  }

  cancel(attempt: RemoteAttempt): void {
    this.abandon(attempt);
  }

  abandon(attempt: RemoteAttempt): void {
    this.#queue.delete(attempt);
    attempt.giveBack();
  }

  get #children(): Child[] {
    return [...this.#fleets].flatMap((fleet) => [...fleet.children]);
  }

  get #executingCount(): number {
    return [...this.#fleets].reduce((count, fleet) => count + executingIn(fleet), 0);
  }

  /** The engine keeps each version within its offer, but two versions' offers can overlap for a moment. */
  get #mayStart(): boolean {
    return (
      this.#pauses === 0 && (this.#fleets.size === 1 || this.#executingCount < this.#options.concurrency)
    );
  }

  #dispatchSoon(): void {
    if (this.#isDispatchDue || this.#queue.size === 0) return;
    this.#isDispatchDue = true;
    queueMicrotask(() => this.#dispatch());
  }

  #dispatch(): void {
    this.#isDispatchDue = false;
    /** Loading processes that an earlier attempt in the queue is counting on. */
    const claimed = new Set<Child>();
    for (const [attempt, need] of this.#queue) {
      if (!this.#mayStart) return;
      if (this.#place(attempt, need)) {
        this.#queue.delete(attempt);
        continue;
      }
      const coming = [...need.fleet.children].find(
        (child) => child.state === "loading" && suits(child, need) && !(need.isAlone && claimed.has(child)),
      );
      const child = coming ?? this.#grow(attempt, need);
      if (child) claimed.add(child);
    }
  }

  #place(attempt: RemoteAttempt, need: Need): boolean {
    const { id } = attempt.assignment.start;
    let chosen: Child | undefined;
    for (const child of need.fleet.children) {
      // An earlier attempt's process must be dead before this one begins.
      if (child.soleAttempt?.assignment.start.id === id) return false;
      if (child.isSharing ? !need.isAlone : !chosen && child.state === "idle" && suits(child, need))
        chosen = child;
    }
    chosen?.start(attempt, need.isAlone);
    return chosen !== undefined;
  }

  /** Starts a process for the attempt, or does what will let one be started. */
  #grow(attempt: RemoteAttempt, need: Need): Child | undefined {
    const { fleet, isAlone, heapMegabytes } = need;
    const { id } = attempt.assignment.start;
    const children = this.#children;
    if (children.some((child) => child.soleAttempt?.assignment.start.id === id)) return undefined;
    if (isAlone && children.filter((child) => child.state === "loading").length >= MAX_LOADING)
      return undefined;
    if (isAlone && !this.#hasRoom(fleet) && !this.#makeRoom(attempt, need)) return undefined;
    try {
      return this.#fork(fleet, heapMegabytes);
    } catch (error) {
      // Node throws when the system has no memory for another process.
      this.#onLoadFailure(fleet, heapMegabytes, internalError("TASK_RUN_CRASHED", messageOf(error)));
      return undefined;
    }
  }

  #hasRoom({ loadedBytes }: Fleet): boolean {
    const usedBytes = this.#children.reduce((sum, child) => sum + (child.rssBytes || loadedBytes), 0);
    return usedBytes + loadedBytes <= this.#options.memoryBytes;
  }

  /** Ends one process, if one can go. True if the attempt must have a process all the same. */
  #makeRoom(attempt: RemoteAttempt, { since }: Need): boolean {
    const children = this.#children;
    const isChanging = (child: Child): boolean =>
      child.state === "loading" || child.state === "ending" || (child.isRetired && child.isStopping);
    if (children.some(isChanging)) return false;
    const resting = children.toSorted((a, b) => a.restingSince - b.restingSince);
    const idle = resting.find((child) => child.state === "idle");
    if (idle) {
      idle.retire();
      return false;
    }
    const executing = children
      .filter((child) => child.executingCount > 0)
      .flatMap((child) => child.soleAttempt ?? []);
    // A replay repeats a run's code, so it is worth a short wait for a process to come free instead.
    if (executing.length > 0 && Date.now() - since < EVICTION_PATIENCE_MS) return false;
    const evictable = resting.find(isEvictable);
    evictable?.evict();
    if (evictable) return false;
    // A parent that follows its child without a wait keeps its process, so one child of each goes over the bound.
    const { parentId } = attempt.assignment.start;
    const starts = executing.map(({ assignment }) => assignment.start);
    const isAwaited =
      starts.some(({ id }) => id === parentId) && !starts.some((it) => it.parentId === parentId);
    return executing.length === 0 || isAwaited;
  }

  #fork(fleet: Fleet, heapMegabytes: number | undefined): Child {
    const { request } = fleet;
    const { distDir, environmentOf } = this.#options;
    const onChange = (): void => this.#dispatchSoon();
    const child = new Child({ distDir, request, env: environmentOf(request), heapMegabytes, onChange });
    fleet.children.add(child);
    void child.loaded.then((outcome) => {
      if ("outline" in outcome) Object.assign(fleet, { loadedBytes: child.rssBytes, loadFailures: 0 });
      else if (!child.isRetired) this.#onLoadFailure(fleet, heapMegabytes, outcome.error);
    });
    void child.ended.then(() => {
      fleet.children.delete(child);
      const diedUnused = child.startedCount === 0 && !child.isRetired;
      if (fleet.spare && diedUnused) fleet.spare.notBefore = Date.now() + SPARE_PROCESS_RETRY_MS;
      onChange();
    });
    return child;
  }

  /** One failure may be chance. After several, the runs that need such a process are told why they cannot have it. */
  #onLoadFailure(fleet: Fleet, heapMegabytes: number | undefined, error: RunError): void {
    if (++fleet.loadFailures < MAX_LOAD_FAILURES) return;
    for (const [attempt, need] of this.#queue) {
      if (need.fleet !== fleet || need.heapMegabytes !== heapMegabytes) continue;
      this.#queue.delete(attempt);
      attempt.fail(error);
    }
  }

  /** Keeps one process ready for the next run, and ends the others that have been idle for long. */
  #tendIdle(fleet: Fleet, now: number): void {
    const spare = fleet.isCurrent ? fleet.spare : undefined;
    const children = [...fleet.children];
    const free = children.filter(
      (child) => !child.isRetired && (child.state === "idle" || child.state === "loading"),
    );
    const kept = spare && free.find((child) => child.heapMegabytes === spare.heapMegabytes);
    for (const child of free) {
      if (child !== kept && child.state === "idle" && now - child.restingSince > IDLE_PROCESS_LIFE_MS)
        child.retire();
    }
    const isWanted = fleet.isolates || !children.some((child) => child.isSharing);
    if (!spare || kept || !isWanted || now < spare.notBefore || this.#queue.size > 0 || this.#pauses > 0)
      return;
    try {
      if (this.#hasRoom(fleet)) this.#fork(fleet, spare.heapMegabytes);
    } catch {
      spare.notBefore = now + SPARE_PROCESS_RETRY_MS;
    }
  }
}
