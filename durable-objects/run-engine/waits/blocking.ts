/**
 * A run that waits gives up its slot but keeps its executor, where it is a pending promise. Each thing that
 * it waits for is a row of `run_waits`, which `settle.ts` gives a result. To go on, the run queues for a slot on
 * that executor. If the executor has gone, the run is detached, and starts a new attempt elsewhere.
 *
 * A runner that keeps a journal hears of each wait as it ends, and says itself when the run has nothing else to
 * do. Under the official CLI or a 0.1.0 runner, a run waits from its first wait until its last has ended.
 */
import { Failure } from "../../../shared/failure.ts";
import type { JournalWrite } from "../../../shared/journal.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import { RUNNERS } from "../executors/records.ts";
import { forgetCalls, noteTarget } from "../journal/entries.ts";
import { leaveLane, requeue } from "../queues/enqueue.ts";
import {
  OFFICIAL_CLI,
  releaseExecutor,
  releaseSlot,
  setResuming,
  tellExecutor,
  watch,
} from "../runs/holding.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { refuseCycle } from "./cycles.ts";
import { BATCHES, hasAllItems } from "./records.ts";
import { awaitTarget } from "./targets.ts";

export function openTargets(tx: Transaction, run: EngineRun, limit: number): string[] {
  const query = "SELECT target FROM run_waits WHERE run = ? AND attempt = ? AND result IS NULL LIMIT ?";
  return tx.sql.all<{ target: string }>(query, run.number, run.attempt, limit).map((row) => row.target);
}

function queueToResume(tx: Transaction, run: EngineRun): void {
  if (run.status === "WAITING_TO_RESUME" && run.state.lane === undefined) requeue(tx, run);
}

/** Call when the run's wait on the target has a result that its attempt has yet to hear of. */
export function announceEnd(tx: Transaction, run: EngineRun, target: string): void {
  const { state } = run;
  state.lastEnd = (state.lastEnd ?? 0) + 1;
  tx.runs.saveState(run);
  tx.sql.run(
    "UPDATE run_waits SET end_number = ? WHERE run = ? AND target = ?",
    state.lastEnd,
    run.number,
    target,
  );
  if (state.keepsJournal && run.status === "EXECUTING") tellExecutor(tx, run, "resume");
  else if (state.keepsJournal || openTargets(tx, run, 1).length === 0) queueToResume(tx, run);
}

/** Dispatch has given a waiting run a slot on the executor that held it all along. */
export function resume(tx: Transaction, run: EngineRun): void {
  const { state } = run;
  run.status = "EXECUTING";
  state.snapshot++;
  state.activeSince = tx.now;
  state.isResuming = state.activity === "busy" ? undefined : true;
  watch(tx, run);
  tellExecutor(tx, run, "resume");
  tx.runs.save(run);
}

/** Whether the run's code has something to do before any more of its waits end. */
function canGoOn(tx: Transaction, run: EngineRun): boolean {
  const { state } = run;
  if (state.keepsJournal) {
    return run.status !== "WAITING_TO_RESUME" || state.lane !== undefined || state.activity !== undefined;
  }
  const targets = openTargets(tx, run, -1);
  // Only the run itself can finish an upload that its runner broke off.
  const isUploading = targets.some((target) => {
    const batch = tx.documents(BATCHES).get(target);
    return batch && !hasAllItems(batch);
  });
  return targets.length === 0 || isUploading;
}

/** The run goes on waiting on no runner. Its next attempt will replay what this one did. */
export function detachWaiting(tx: Transaction, run: EngineRun): void {
  const isReady = canGoOn(tx, run);
  tellExecutor(tx, run, "abort");
  releaseExecutor(tx, run, { keepsReservations: true });
  const attempt = run.attempts?.at(-1);
  if (attempt) attempt.finishedAt = tx.now;
  run.status = "WAITING_TO_RESUME";
  tx.runs.save(run);
  if (isReady) requeue(tx, run);
}

function suspend(tx: Transaction, run: EngineRun): void {
  const { state } = run;
  if (run.status === "EXECUTING") state.snapshot++;
  run.status = "WAITING_TO_RESUME";
  releaseSlot(tx, run);
  state.isResuming = undefined;
  leaveLane(run);
  watch(tx, run);
  tx.runs.save(run);
  if (tx.documents(RUNNERS).get(state.executor ?? "")?.concurrency === 0) detachWaiting(tx, run);
}

export function noteActivity(
  tx: Transaction,
  run: EngineRun,
  activity: NonNullable<JournalWrite["activity"]>,
): void {
  const { state } = run;
  tx.runs.saveState(run);
  if (activity === "busy") {
    state.activity = "busy";
    return run.status === "EXECUTING" ? setResuming(tx, run, false) : queueToResume(tx, run);
  }
  state.activity = activity.isUnsure ? "unsure" : undefined;
  // Otherwise a wait has ended meanwhile, and the runner has been told or will be.
  if (activity.lastEnd >= (state.lastEnd ?? 0)) suspend(tx, run);
}

/** Makes the run wait for a child run, token or batch. */
export function blockOn(tx: Transaction, run: EngineRun, target: string, identity?: RequestIdentity): void {
  const { state } = run;
  if (run.completedAt !== undefined) throw new Failure(422, "The run has finished, so it cannot wait");
  if (!state.executor || (run.status !== "EXECUTING" && run.status !== "WAITING_TO_RESUME")) {
    throw new Failure(422, "The run is not executing, so it cannot wait");
  }
  refuseCycle(tx, run.id, target);
  // The official CLI is sent every stored result at each resume, so those it has had must go.
  if (state.executor === OFFICIAL_CLI && run.status === "EXECUTING") forgetCalls(tx, run);

  let wait = tx.sql.first<{ hasEnded: number }>(
    "UPDATE run_waits SET attempt = ? WHERE run = ? AND target = ? RETURNING result IS NOT NULL AS hasEnded",
    run.attempt,
    run.number,
    target,
  );
  if (!wait) {
    const result = awaitTarget(tx, target);
    const query = "INSERT INTO run_waits (run, target, attempt, result) VALUES (?, ?, ?, ?)";
    tx.sql.run(query, run.number, target, run.attempt, result);
    wait = { hasEnded: Number(result !== null) };
  }
  state.hasWaits = true;
  tx.runs.saveState(run);
  if (identity?.step?.runId === run.id) noteTarget(tx, run, identity.step, target);
  if (!state.keepsJournal) suspend(tx, run);
  else if (run.status === "EXECUTING") setResuming(tx, run, true);
  // Its code has moved since it said that it was waiting, and may have a batch to upload.
  else state.activity ??= "unsure";
  if (wait.hasEnded) announceEnd(tx, run, target);
}
