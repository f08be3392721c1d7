/**
 * Decides which version should execute a queued run.
 *
 * A pinned run waits for its version for as long as that can be expected to serve. Any other run goes to the
 * current version of its task: of the versions on offer that have the task, the one that was started or promoted
 * last. Nothing here is stored, so a run that a version leaves behind moves without being rewritten.
 */
import {
  FAILED_VERSION_RETRY_MS,
  MAX_UNANSWERED_WAKE_UPS,
  VERSION_GRACE_MS,
  VERSION_START_TIMEOUT_MS,
} from "../../../shared/limits.ts";
import { ENDPOINTS, RUNNERS, type Runner } from "../executors/records.ts";
import { findBuild, findTask, sharesTask } from "../queues/builds.ts";
import type { LaneGroup } from "../store/lanes.ts";
import { readEngineValue } from "../store/values.ts";
import type { Transaction } from "../transaction.ts";
import { currentDeployments, DEPLOYMENTS, promotedDeployments } from "./records.ts";

function lazy<T>(make: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= make());
}

/** It remembers what it has read, so it serves for one pass of dispatch. */
export class VersionRouter {
  readonly #tx: Transaction;
  readonly #current = new Map<string, string | undefined>();

  /** Those that are not draining. One that has lost its socket is probably on its way back. */
  readonly runners: () => Runner[] = lazy(() =>
    this.#tx
      .documents(RUNNERS)
      .all()
      .filter((runner) => runner.concurrency > 0),
  );

  readonly #answeringEndpoints = lazy(() =>
    this.#tx
      .documents(ENDPOINTS)
      .all()
      .filter((endpoint) => endpoint.wakeUps <= MAX_UNANSWERED_WAKE_UPS),
  );

  /** Whether a `--deployed` runner is there to fetch versions, or was a moment ago. */
  readonly #isWatched = lazy(() => {
    const since = readEngineValue(this.#tx.sql, "unwatchedSince");
    return since === null || (since !== undefined && this.#tx.now < since + VERSION_GRACE_MS);
  });

  /** The versions that new runs may go to, the latest first. */
  readonly onOffer: () => string[] = lazy(() =>
    this.latestFirst([
      ...this.runners()
        .filter((runner) => !runner.isDeployed && !runner.offer?.isRetired && !runner.isUnresponsive)
        .map((runner) => runner.version),
      ...this.#answeringEndpoints().map((endpoint) => endpoint.version),
      ...currentDeployments(this.#tx)
        .map((deployment) => deployment.id)
        .filter((version) => this.hasRunner(version) || this.#isWatched()),
    ]),
  );

  /** For a task that no version on offer has: older versions that are up, and then those that might come. */
  readonly #inReserve = lazy(() => {
    const promoted = promotedDeployments(this.#tx).flatMap((it) => (it.failure ? [] : it.id));
    const up = this.runners().filter((runner) => !runner.isDeployed || promoted.includes(runner.version));
    return [
      ...this.latestFirst(up.map((runner) => runner.version)),
      ...this.latestFirst(
        this.#tx
          .documents(ENDPOINTS)
          .all()
          .map((endpoint) => endpoint.version),
      ),
      ...promoted,
    ];
  });

  constructor(tx: Transaction) {
    this.#tx = tx;
  }

  #recencyOf(version: string): number {
    return findBuild(this.#tx, version)?.recency ?? 0;
  }

  latestFirst(versions: string[]): string[] {
    return [...new Set(versions)].sort((a, b) => this.#recencyOf(b) - this.#recencyOf(a));
  }

  hasRunner(version: string): boolean {
    return this.runners().some((runner) => runner.version === version);
  }

  currentFor(task: string): string | undefined {
    if (!this.#current.has(task)) {
      const hasTask = (version: string): boolean => !!findTask(this.#tx, task, version);
      this.#current.set(task, this.onOffer().find(hasTask) ?? this.#inReserve().find(hasTask));
    }
    return this.#current.get(task);
  }

  /** The version that the group's runs are pinned to, unless they have stopped waiting for it. */
  pinOf({ version: locked, pin }: LaneGroup): string | undefined {
    const version = locked ?? pin;
    if (version === undefined || this.hasRunner(version)) return version;
    if (this.#tx.documents(DEPLOYMENTS).get(version)) {
      return locked || (this.#isWatched() && !this.#recentFailureOf(version)) ? version : undefined;
    }
    if (this.#answeringEndpoints().some((endpoint) => endpoint.version === version)) return version;
    const leftAt = findBuild(this.#tx, version)?.leftAt;
    // No runner has left a version of the official CLI, which locks its children and asks for them itself.
    if (leftAt === null) return locked;
    return leftAt !== undefined && this.#tx.now < leftAt + VERSION_GRACE_MS ? version : undefined;
  }

  targetOf(group: LaneGroup): string | undefined {
    return group.executor ? undefined : (this.pinOf(group) ?? this.currentFor(group.task));
  }

  serves(runner: Runner, group: LaneGroup): boolean {
    if (this.targetOf(group) !== runner.version) return false;
    // A retired runner leaves new runs to the others of its version, or it would never be done.
    return !runner.offer?.isRetired || !!this.pinOf(group) || !this.hasRelief(runner);
  }

  hasRelief({ version }: Runner): boolean {
    return this.runners().some((it) => it.version === version && it.isConnected && !it.offer?.isRetired);
  }

  #recentFailureOf(version: string): string | undefined {
    const failure = this.#tx.documents(DEPLOYMENTS).get(version)?.failure;
    return failure && this.#tx.now < failure.at + FAILED_VERSION_RETRY_MS ? failure.message : undefined;
  }

  /** Why the group's runs can never be executed, if that is so. Having no runner for now is no reason. */
  whyStranded(group: LaneGroup): string | undefined {
    const tx = this.#tx;
    const { task, version: locked } = group;
    const target = this.targetOf(group);
    if (group.executor || (target && this.hasRunner(target))) return undefined;
    if (locked && locked === target) {
      const failure = this.#recentFailureOf(locked);
      if (failure) return `Version ${locked} will not start: ${failure}`;
      const isOverdue = tx.documents(DEPLOYMENTS).get(locked)?.need === "overdue";
      return isOverdue && this.hasRunner(this.currentFor(task) ?? "")
        ? `The run is locked to version ${locked}, and no runner with --deployed is there to fetch it`
        : undefined;
    }
    if (target) return undefined;
    const latest = promotedDeployments(tx).find((it) => findTask(tx, task, it.id));
    if (latest?.failure && tx.now >= latest.failure.since + VERSION_START_TIMEOUT_MS) {
      return `Version ${latest.id} will not start: ${latest.failure.message}`;
    }
    const gone = locked ?? group.pin;
    if (gone === undefined || tx.documents(DEPLOYMENTS).get(gone)) return undefined;
    const successor = this.onOffer().find(
      (version) => this.#recencyOf(version) > this.#recencyOf(gone) && sharesTask(tx, version, gone),
    );
    return successor && `Version ${gone} has gone, and version ${successor} has no task "${task}"`;
  }
}
