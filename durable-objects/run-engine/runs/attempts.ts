/**
 * An attempt begins when an executor takes a run, and ends with a result or with the executor's silence. A
 * failure that has attempts left queues the run again after a delay; any other end goes to `finish.ts`.
 */
import type { AttemptTotals } from "../../../shared/token-usage.ts";
import { applyTotals } from "./totals.ts";
import { backoffMs, retryDelayMs } from "../../../shared/backoff.ts";
import { LONGEST_DURATION_MS } from "../../../shared/durations.ts";
import {
  IMMEDIATE_RETRY_MS,
  LONGEST_RETURN_DELAY_MS,
  MAX_ATTEMPTS,
  MAX_ATTEMPTS_KEPT,
  MAX_FREE_RETURNS,
} from "../../../shared/limits.ts";
import type { LogLines } from "../../../shared/log-line.ts";
import type { MetadataUpdate } from "../../../shared/metadata.ts";
import { isOutOfMemory } from "../../../shared/out-of-memory.ts";
import type { RunError } from "../../../shared/run.ts";
import type { AttemptOutcome } from "../../../shared/runner-protocol.ts";
import { forgetCalls } from "../journal/entries.ts";
import { findTask } from "../queues/builds.ts";
import { exhaustLimits, refundStart } from "../queues/charges.ts";
import { enqueueInPlace, requeue, taskOfRun } from "../queues/enqueue.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { detachWaiting } from "../waits/blocking.ts";
import { briefError, finalStatusOf, isCrash, isRetryable } from "./errors.ts";
import { closeAttempt, finishRun, letGo } from "./finish.ts";
import { OFFICIAL_CLI, releaseExecutor, stopClock, tellExecutor, watch } from "./holding.ts";
import { applyCarriedMetadata } from "./metadata.ts";
import { appendLog, logAfterAttempt } from "./short-log.ts";

/** Whether the run is at a wait, so that losing its runner costs it no attempt. */
export function isWaiting({ completedAt, status, state }: EngineRun): boolean {
  return completedAt === undefined && (status === "WAITING_TO_RESUME" || state.isResuming === true);
}

export function countedAttempts(run: EngineRun): number {
  return run.attempt - (run.state.continuations ?? 0);
}

/** Fills in what the trigger left to the task, as the version that will execute the run declares it. */
export function adoptVersion(tx: Transaction, run: EngineRun, version: string): void {
  const task = findTask(tx, run.task, version);
  run.version = version;
  run.state.pin &&= version;
  run.maxAttempts ??= task?.retry?.maxAttempts;
  run.maxDurationSeconds ??= task?.maxDuration || undefined;
  run.machine ??= task?.machine?.preset;
}

export function beginAttempt(tx: Transaction, run: EngineRun, keepsJournal?: boolean): void {
  const { state } = run;
  if (run.status === "WAITING_TO_RESUME") excuseAttempt(run);
  run.status = "EXECUTING";
  run.attempt++;
  run.startedAt ??= tx.now;
  run.attempts = [
    ...(run.attempts?.slice(1 - MAX_ATTEMPTS_KEPT) ?? []),
    { number: run.attempt, startedAt: tx.now },
  ];
  state.snapshot++;
  state.activeSince = tx.now;
  state.attemptMs = state.activity = state.metadataSerial = undefined;
  state.keepsJournal = keepsJournal;
  state.isReplaying = keepsJournal && state.hasWaits;
  // Such a runner does not make its open waits again.
  if (state.isReplaying) {
    tx.sql.run("UPDATE run_waits SET attempt = ? WHERE run = ? AND result IS NULL", run.attempt, run.number);
  }
  watch(tx, run);
  tx.runs.save(run);
}

/** The wait before the next attempt, or undefined if there is to be none. */
function nextAttemptDelay(
  tx: Transaction,
  run: EngineRun,
  error: RunError,
  proposedMs?: number,
): number | undefined {
  const retry = taskOfRun(tx, run)?.retry;
  const maxAttempts = Math.min(run.maxAttempts ?? 1, MAX_ATTEMPTS);
  const ownDelay = (): number | undefined =>
    retryDelayMs({ ...retry, maxAttempts }, countedAttempts(run), tx.random);
  if (isOutOfMemory(error)) {
    const larger = retry?.outOfMemory?.machine;
    if (!larger || larger === run.machine) return undefined;
    run.machine = larger;
    // The move happens once at most, so it needs no attempt to be left.
    return ownDelay() ?? 0;
  }
  if (countedAttempts(run) >= maxAttempts || !isRetryable(error)) return undefined;
  return proposedMs ?? (isCrash(error) ? ownDelay() : undefined);
}

function retryLater(tx: Transaction, run: EngineRun, error: RunError, delayMs: number): void {
  closeAttempt(tx, run, briefError(error));
  releaseExecutor(tx, run);
  run.status = "RETRYING_AFTER_FAILURE";
  if (delayMs > 0) run.state.dueAt = tx.now + Math.ceil(Math.min(delayMs, LONGEST_DURATION_MS));
  else requeue(tx, run);
  tx.runs.save(run);
}

/** The official CLI sleeps through a short delay itself, and then starts the next attempt in place. */
function retryInPlace(tx: Transaction, run: EngineRun, error: RunError): void {
  closeAttempt(tx, run, briefError(error));
  stopClock(tx, run);
  run.status = "RETRYING_AFTER_FAILURE";
  run.state.fence = undefined;
  run.state.snapshot++;
  watch(tx, run);
  run.state.dueAt = run.state.stallAt = (run.state.stallAt ?? tx.now) + IMMEDIATE_RETRY_MS;
  tx.runs.save(run);
}

function excuseAttempt({ state }: EngineRun): void {
  state.continuations = (state.continuations ?? 0) + 1;
}

/** The runner never began the attempt, so the run is queued as if it had not been sent. */
export function returnAttempt(tx: Transaction, run: EngineRun, error: RunError, isFull = false): void {
  const { state } = run;
  if (run.completedAt !== undefined) return letGo(tx, run);
  // An attempt that has reached a wait has begun, and was let go just as that wait ended.
  if (isWaiting(run) || state.attemptMs !== undefined) return detachWaiting(tx, run);
  // Waiting for room is only queueing, so however long it lasts it is not held against the run.
  const returns = Math.min((state.returns ?? 0) + 1, MAX_FREE_RETURNS + (isFull ? 0 : 1));
  state.returns = returns > MAX_FREE_RETURNS ? undefined : returns;
  if (!state.returns) return loseAttempt(tx, run, error);

  const { pin } = state;
  state.activeSince = undefined;
  releaseExecutor(tx, run);
  state.pin = pin;
  excuseAttempt(run);
  run.unbegunAttempts = (run.unbegunAttempts ?? 0) + 1;
  run.attempts?.pop();
  const hasBegun = run.attempt > run.unbegunAttempts;
  run.status = hasBegun ? "RETRYING_AFTER_FAILURE" : "PENDING";
  if (!hasBegun) Object.assign(run, { startedAt: undefined, version: pin });
  tx.runs.save(run);
  // A runner that can begin nothing would otherwise be sent the run again at once, time after time.
  if (returns > 1)
    state.dueAt = tx.now + Math.ceil(backoffMs(returns, 50, LONGEST_RETURN_DELAY_MS, tx.random));
  else if (hasBegun) requeue(tx, run);
  else enqueueInPlace(tx, run);
}

/** The attempt died with others, and any of them may be the cause. Only the run that fails alone pays for it. */
function retryAlone(tx: Transaction, run: EngineRun, error: RunError): void {
  run.state.runsAlone = true;
  if (isWaiting(run)) return detachWaiting(tx, run);
  excuseAttempt(run);
  retryLater(tx, run, error, 0);
}

/** Applies the result of the run's live attempt. The caller has checked the fence. */
export function completeAttempt(
  tx: Transaction,
  run: EngineRun,
  result: AttemptOutcome & { metadata?: MetadataUpdate; log?: LogLines; totals?: AttemptTotals },
): void {
  if (result.totals) applyTotals(tx, run, result.totals);
  if (result.log) appendLog(tx, run, result.log);
  const refusal = result.metadata && applyCarriedMetadata(tx, run, result.metadata);
  if (refusal) logAfterAttempt(tx, run, `Some changes to metadata were not saved: ${refusal.message}`);
  if (run.completedAt !== undefined) return letGo(tx, run);
  if (result.ok) return finishRun(tx, run, "COMPLETED_SUCCESSFULLY", { output: result.output });

  const { error, retryDelayMs: proposedMs, excuse, exhaustion } = result;
  if (excuse === "returned" || excuse === "full") {
    if (!isWaiting(run) && run.state.attemptMs === undefined) refundStart(tx, run);
    return returnAttempt(tx, run, error, excuse === "full");
  }
  run.state.returns = undefined;
  if (excuse === "shared" && !run.state.runsAlone) return retryAlone(tx, run, error);
  if (exhaustion) excuseAttempt(run);
  const delayMs = exhaustion
    ? exhaustLimits(tx, run, exhaustion)
    : nextAttemptDelay(tx, run, error, proposedMs);
  if (delayMs === undefined) return finishRun(tx, run, finalStatusOf(error), { error });
  // The task's own code failed, so the next attempt starts afresh rather than replaying this one.
  forgetCalls(tx, run);
  run.state.failedAttempt = run.attempt;
  const { executor, slot } = run.state;
  const inPlace = executor === OFFICIAL_CLI && slot && delayMs === proposedMs && delayMs < IMMEDIATE_RETRY_MS;
  // A retry in place would start without asking the rate limits and budgets.
  if (inPlace && !tx.meteredTasks.has(run.task)) retryInPlace(tx, run, error);
  else retryLater(tx, run, error, delayMs);
}

/** The executor fell silent. The journal is kept, so that the next attempt repeats no call. */
export function loseAttempt(tx: Transaction, run: EngineRun, error: RunError): void {
  tellExecutor(tx, run, "abort");
  if (run.completedAt !== undefined) return letGo(tx, run);
  const delayMs = nextAttemptDelay(tx, run, error, 0);
  if (delayMs === undefined) finishRun(tx, run, finalStatusOf(error), { error });
  else retryLater(tx, run, error, delayMs);
}
