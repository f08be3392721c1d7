/** Attempts that `trigger.dev dev` executes. Each request names a snapshot, and a stale one changes nothing. */
import { backoffMs } from "../../../shared/backoff.ts";
import { SECOND } from "../../../shared/durations.ts";
import { DO_NOT_RETRY, Failure } from "../../../shared/failure.ts";
import { runNumberOf } from "../../../shared/ids.ts";
import { DEQUEUE_TIMEOUT_MS, MAX_DEQUEUES } from "../../../shared/limits.ts";
import type { MetadataUpdate } from "../../../shared/metadata.ts";
import { internalError } from "../../../shared/run.ts";
import type { AttemptOutcome } from "../../../shared/runner-protocol.ts";
import type { TaskManifest } from "../../../shared/tasks.ts";
import { taskOfRun } from "../queues/enqueue.ts";
import { beginAttempt, completeAttempt, loseAttempt } from "../runs/attempts.ts";
import { cancelWithDescendants } from "../runs/cancel.ts";
import { finishRun, letGo } from "../runs/finish.ts";
import { OFFICIAL_CLI, releaseExecutor, tellExecutor, watch } from "../runs/holding.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { type CliSnapshot, snapshotOf } from "./snapshots.ts";

export type AttemptStatus = "RUN_FINISHED" | "RETRY_QUEUED" | "RETRY_IMMEDIATELY";

interface SnapshotRef {
  runId: string;
  snapshot: number;
}

/** The CLI may not have fetched the latest snapshot, so any from the live attempt will do. */
function isOfLiveAttempt({ state }: EngineRun, snapshot: number): boolean {
  return state.fence !== undefined && snapshot >= state.fence && snapshot <= state.snapshot;
}

function staleSnapshot(status: number): Failure {
  return new Failure(status, "The snapshot is no longer the run's latest", {
    code: "stale_attempt",
    headers: DO_NOT_RETRY,
  });
}

export function startCliAttempt(
  tx: Transaction,
  { runId, snapshot }: SnapshotRef,
): CliSnapshot & { task?: TaskManifest } {
  const run = tx.runs.require(runId);
  const { state } = run;
  const isRepeat = state.fence !== undefined && state.startedFrom === snapshot && run.status === "EXECUTING";
  if (!isRepeat) {
    if (state.executor !== OFFICIAL_CLI || state.fence !== undefined || state.snapshot !== snapshot) {
      throw staleSnapshot(409);
    }
    beginAttempt(tx, run);
    Object.assign(state, {
      fence: state.snapshot,
      startedFrom: snapshot,
      dequeues: undefined,
      isResuming: undefined,
    });
  }
  return { ...snapshotOf(run), task: taskOfRun(tx, run) };
}

/**
 * A heartbeat. One for the latest snapshot shows that its results arrived, so later polls omit them. A stale
 * one extends nothing.
 */
export function acknowledgeCliSnapshot(tx: Transaction, { runId, snapshot }: SnapshotRef): void {
  const run = tx.runs.require(runId);
  const { state } = run;
  if (state.executor === OFFICIAL_CLI && state.snapshot === snapshot) state.isResuming = undefined;
  if (run.completedAt !== undefined || !isOfLiveAttempt(run, snapshot)) return;
  watch(tx, run);
  tx.runs.saveState(run);
}

export function completeCliAttempt(
  tx: Transaction,
  { runId, snapshot, ...result }: SnapshotRef & AttemptOutcome & { metadata?: MetadataUpdate },
): CliSnapshot & { attemptStatus: AttemptStatus } {
  const run = tx.runs.require(runId);
  const { state } = run;
  // The CLI also reports a dequeued run that it could not start.
  const isUnstarted = run.status === "DEQUEUED" && state.snapshot === snapshot && !result.ok;
  if (isOfLiveAttempt(run, snapshot) || isUnstarted) {
    state.completedFrom = snapshot;
    completeAttempt(tx, run, result);
  } else if (state.completedFrom !== snapshot && run.completedAt === undefined) {
    throw staleSnapshot(400);
  }
  const retry =
    state.executor === OFFICIAL_CLI && run.status !== "DEQUEUED" ? "RETRY_IMMEDIATELY" : "RETRY_QUEUED";
  return { ...snapshotOf(run), attemptStatus: run.completedAt === undefined ? retry : "RUN_FINISHED" };
}

/** The CLI has exited, and its runs with it. Gives how many were cancelled. */
export function disconnectCli(tx: Transaction, { runIds }: { runIds: string[] }): number {
  const error = internalError("TASK_RUN_CANCELLED", "trigger.dev dev stopped");
  const heldNumbers = new Set(
    tx.runs.numbers("SELECT number FROM runs INDEXED BY runs_held WHERE executor = ?", OFFICIAL_CLI),
  );
  const held = [...new Set(runIds)]
    .filter((id) => heldNumbers.has(runNumberOf(id) ?? 0))
    .flatMap((id) => tx.runs.find(id) ?? []);
  const unfinished = held.filter((run) => run.completedAt === undefined);
  for (const run of unfinished) cancelWithDescendants(tx, run, error, true);
  for (const run of held) if (run.state.executor) letGo(tx, run);
  return unfinished.length;
}

function returnUnstarted(tx: Transaction, run: EngineRun): void {
  const dequeues = (run.state.dequeues ?? 0) + 1;
  if (dequeues >= MAX_DEQUEUES) {
    const error = internalError(
      "TASK_RUN_DEQUEUED_MAX_RETRIES",
      `The run was dequeued ${dequeues} times but never started`,
    );
    return finishRun(tx, run, "SYSTEM_FAILURE", { error });
  }
  releaseExecutor(tx, run);
  run.status = "PENDING";
  Object.assign(run.state, {
    dequeues,
    dueAt: tx.now + backoffMs(dequeues, SECOND, DEQUEUE_TIMEOUT_MS, tx.random),
  });
  tx.runs.save(run);
}

export function meetCliStall(tx: Transaction, run: EngineRun): void {
  if (run.state.fence === undefined) return returnUnstarted(tx, run);
  const code = `TASK_RUN_STALLED_EXECUTING${run.status === "WAITING_TO_RESUME" ? "_WITH_WAITPOINTS" : ""}`;
  const error = internalError(code, "trigger.dev dev stopped sending heartbeats for the run");
  if (tx.environment.type !== "DEVELOPMENT") return loseAttempt(tx, run, error);
  // In development a stall means a closed laptop, and a retry hours later would only surprise.
  tellExecutor(tx, run, "abort");
  cancelWithDescendants(tx, run, error, true);
}
