/** The transitions behind the routes of `trigger.dev dev`, which fences them by snapshot. */
import { backoffMs } from "../../../shared/backoff.ts";
import { SECOND } from "../../../shared/durations.ts";
import { DO_NOT_RETRY, Failure } from "../../../shared/failure.ts";
import { runNumberOf } from "../../../shared/ids.ts";
import { DEQUEUE_TIMEOUT_MS, MAX_DEQUEUES } from "../../../shared/limits.ts";
import type { MetadataUpdate } from "../../../shared/metadata.ts";
import { internalError, type Run } from "../../../shared/run.ts";
import type { AttemptOutcome } from "../../../shared/runner-protocol.ts";
import type { TaskManifest } from "../../../shared/tasks.ts";
import type { WaitResultPage } from "../../../shared/waitpoints.ts";
import { dispatch } from "../queues/dispatch.ts";
import { taskOfRun } from "../queues/enqueue.ts";
import { adoptVersion, beginAttempt, completeAttempt, loseAttempt } from "../runs/attempts.ts";
import { cancelWithDescendants } from "../runs/cancel.ts";
import { finishRun, letGo } from "../runs/finish.ts";
import { OFFICIAL_CLI, releaseExecutor, tellExecutor, watch } from "../runs/holding.ts";
import { type EngineRun, recordOf } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { readResults } from "../waits/results.ts";
import { versionServes } from "./runner-dispatch.ts";

export type ExecutionStatus =
  | "DELAYED"
  | "QUEUED"
  | "PENDING_EXECUTING"
  | "EXECUTING"
  | "EXECUTING_WITH_WAITPOINTS"
  | "PENDING_CANCEL"
  | "FINISHED";

export interface CliSnapshot {
  run: Run;
  /** Rises with each transition of this run. */
  snapshot: number;
  executionStatus: ExecutionStatus;
  /** The run has resumed, and `getCliResults` has the results. */
  hasResults: boolean;
}

export type AttemptStatus = "RUN_FINISHED" | "RETRY_QUEUED" | "RETRY_IMMEDIATELY";

interface SnapshotRef {
  runId: string;
  snapshot: number;
}

function executionStatusOf({ status, completedAt, state }: EngineRun): ExecutionStatus {
  const isHeld = state.executor === OFFICIAL_CLI;
  if (completedAt !== undefined) return isHeld ? "PENDING_CANCEL" : "FINISHED";
  if (!isHeld) return status === "DELAYED" ? "DELAYED" : "QUEUED";
  if (status === "DEQUEUED") return "PENDING_EXECUTING";
  return status === "WAITING_TO_RESUME" ? "EXECUTING_WITH_WAITPOINTS" : "EXECUTING";
}

function snapshotOf(run: EngineRun): CliSnapshot {
  const { snapshot, isResuming } = run.state;
  const hasResults = run.status === "EXECUTING" && isResuming === true;
  return { run: recordOf(run), snapshot, executionStatus: executionStatusOf(run), hasResults };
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

/** `versions[0]` takes any run of its tasks; the others take only runs that are locked to them. */
export function dequeueForCli(
  tx: Transaction,
  { versions, limit }: { versions: string[]; limit: number },
): CliSnapshot[] {
  const dequeued: EngineRun[] = [];
  const [current = ""] = versions;
  dispatch(tx, () => [
    {
      id: OFFICIAL_CLI,
      capacity: (held) => held + limit,
      serves: (track) =>
        versions.includes(track.version ?? current) && versionServes(tx, track.version ?? current, track),
      assign(run, track) {
        adoptVersion(tx, run, track.version ?? current);
        run.status = "DEQUEUED";
        run.state.snapshot++;
        run.state.dueAt = tx.now + Math.min(DEQUEUE_TIMEOUT_MS, tx.settings.RUN_STALL_TIMEOUT);
        tx.runs.save(run);
        dequeued.push(run);
      },
    },
  ]);
  return dequeued.map(snapshotOf);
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

export function getCliSnapshot(tx: Transaction, { runId }: { runId: string }): CliSnapshot {
  return snapshotOf(tx.runs.require(runId));
}

export function getCliResults(
  tx: Transaction,
  { runId, cursor }: { runId: string; cursor?: string },
): WaitResultPage {
  return readResults(tx, tx.runs.require(runId), undefined, cursor);
}

/** A stale heartbeat extends nothing. */
export function heartbeatCliAttempt(tx: Transaction, { runId, snapshot }: SnapshotRef): void {
  const run = tx.runs.require(runId);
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
