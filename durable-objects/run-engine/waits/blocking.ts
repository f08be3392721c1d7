/**
 * A run that waits gives up its slot but keeps its executor, where it is a pending promise. Each thing that
 * it waits for is a row of `run_waits`. When the last has a result (`settle.ts`), the run queues for a slot on
 * that executor and resumes. If the executor has gone, the run is detached, and starts a new attempt elsewhere.
 */
import { Failure } from "../../../shared/failure.ts";
import { RUNNERS } from "../executors/records.ts";
import { leaveLane, requeue } from "../queues/enqueue.ts";
import { OFFICIAL_CLI, releaseExecutor, releaseSlot, tellExecutor, watch } from "../runs/holding.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { refuseCycle } from "./cycles.ts";
import { BATCHES, hasAllItems } from "./records.ts";
import { awaitTarget } from "./targets.ts";

export function openTargets(tx: Transaction, run: EngineRun, limit: number): string[] {
  const query = "SELECT target FROM run_waits WHERE run = ? AND attempt = ? AND result IS NULL LIMIT ?";
  return tx.sql.all<{ target: string }>(query, run.number, run.attempt, limit).map((row) => row.target);
}

/** A waiting run needs a slot again to go on, so it returns through its queue. */
export function resumeIfUnblocked(tx: Transaction, run: EngineRun): void {
  if (run.status !== "WAITING_TO_RESUME" || run.state.lane !== undefined) return;
  if (openTargets(tx, run, 1).length === 0) requeue(tx, run);
}

/** Dispatch has given a waiting run a slot on the executor that held it all along. */
export function resume(tx: Transaction, run: EngineRun): void {
  run.status = "EXECUTING";
  run.state.snapshot++;
  run.state.activeSince = tx.now;
  run.state.isResuming = true;
  watch(tx, run);
  tellExecutor(tx, run, "resume");
  tx.runs.save(run);
}

/** The run goes on waiting on no runner. Its next attempt will replay what this one did. */
export function detachWaiting(tx: Transaction, run: EngineRun): void {
  tellExecutor(tx, run, "abort");
  releaseExecutor(tx, run);
  const attempt = run.attempts?.at(-1);
  if (attempt) attempt.finishedAt = tx.now;
  run.status = "WAITING_TO_RESUME";
  tx.runs.save(run);
  const targets = openTargets(tx, run, -1);
  // Only the run itself can finish an upload that its runner broke off.
  const isUploading = targets.some((target) => {
    const batch = tx.documents(BATCHES).get(target);
    return batch && !hasAllItems(batch);
  });
  if (targets.length === 0 || isUploading) requeue(tx, run);
}

/** Makes the run wait for a child run, token or batch, and frees its slot. */
export function blockOn(tx: Transaction, run: EngineRun, target: string): void {
  const { state } = run;
  if (run.completedAt !== undefined) throw new Failure(422, "The run has finished, so it cannot wait");
  if (!state.executor || (run.status !== "EXECUTING" && run.status !== "WAITING_TO_RESUME")) {
    throw new Failure(422, "The run is not executing, so it cannot wait");
  }
  refuseCycle(tx, run.id, target);
  // The official CLI is sent every stored result at each resume, so those it has had must go.
  if (state.executor === OFFICIAL_CLI && run.status === "EXECUTING") forgetWaits(tx, run);

  const query = "UPDATE run_waits SET attempt = ? WHERE run = ? AND target = ? RETURNING 1";
  if (!tx.sql.first(query, run.attempt, run.number, target)) {
    tx.sql.run(
      "INSERT INTO run_waits (run, target, attempt, result) VALUES (?, ?, ?, ?)",
      run.number,
      target,
      run.attempt,
      awaitTarget(tx, target),
    );
  }
  state.hasWaits = true;
  state.isResuming = undefined;
  if (run.status === "EXECUTING") state.snapshot++;
  run.status = "WAITING_TO_RESUME";
  releaseSlot(tx, run);
  leaveLane(run);
  watch(tx, run);
  tx.runs.save(run);

  const runner = tx.documents(RUNNERS).get(state.executor);
  if (runner?.concurrency === 0) return detachWaiting(tx, run);
  resumeIfUnblocked(tx, run);
}

/** Drops the run's waits and recorded steps. */
export function forgetWaits(tx: Transaction, run: EngineRun): void {
  if (!run.state.hasWaits) return;
  run.state.hasWaits = undefined;
  tx.sql.run("DELETE FROM run_waits WHERE run = ?", run.number);
  tx.sql.run("DELETE FROM steps WHERE run = ?", run.number);
}
