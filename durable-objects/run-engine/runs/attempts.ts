/**
 * An attempt begins when an executor takes a run, and ends with a result or with the executor's silence. A
 * failure that has attempts left queues the run again after a delay; any other end goes to `finish.ts`.
 */
import { retryDelayMs } from "../../../shared/backoff.ts";
import { LONGEST_DURATION_MS } from "../../../shared/durations.ts";
import { IMMEDIATE_RETRY_MS, MAX_ATTEMPTS, MAX_ATTEMPTS_KEPT } from "../../../shared/limits.ts";
import type { MetadataUpdate } from "../../../shared/metadata.ts";
import type { RunError } from "../../../shared/run.ts";
import type { AttemptOutcome } from "../../../shared/runner-protocol.ts";
import { forgetCalls } from "../journal/entries.ts";
import { findTask } from "../queues/builds.ts";
import { requeue, taskOfRun } from "../queues/enqueue.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { briefError, finalStatusOf, isCrash, isOutOfMemory, isRetryable } from "./errors.ts";
import { closeAttempt, finishRun, letGo } from "./finish.ts";
import { OFFICIAL_CLI, releaseExecutor, stopClock, tellExecutor, watch } from "./holding.ts";
import { applyCarriedMetadata } from "./metadata.ts";

export function countedAttempts(run: EngineRun): number {
  return run.attempt - (run.state.continuations ?? 0);
}

/** Fills in what the trigger left to the task, as the version that will execute the run declares it. */
export function adoptVersion(tx: Transaction, run: EngineRun, version: string): void {
  const task = findTask(tx, run.task, version);
  run.version = version;
  run.maxAttempts ??= task?.retry?.maxAttempts;
  run.maxDurationSeconds ??= task?.maxDuration || undefined;
  run.machine ??= task?.machine?.preset;
}

export function beginAttempt(tx: Transaction, run: EngineRun, keepsJournal?: boolean): void {
  const { state } = run;
  if (run.status === "WAITING_TO_RESUME") state.continuations = (state.continuations ?? 0) + 1;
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
  if (countedAttempts(run) >= maxAttempts) return undefined;
  const ownDelay = (): number | undefined =>
    retryDelayMs({ ...retry, maxAttempts }, countedAttempts(run), tx.random);
  if (isOutOfMemory(error)) {
    const larger = retry?.outOfMemory?.machine;
    if (!larger || larger === run.machine) return undefined;
    run.machine = larger;
    return ownDelay();
  }
  if (!isRetryable(error)) return undefined;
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

/** Applies the result of the run's live attempt. The caller has checked the fence. */
export function completeAttempt(
  tx: Transaction,
  run: EngineRun,
  result: AttemptOutcome & { metadata?: MetadataUpdate },
): void {
  if (result.metadata) applyCarriedMetadata(tx, run, result.metadata);
  if (run.completedAt !== undefined) return letGo(tx, run);
  if (result.ok) return finishRun(tx, run, "COMPLETED_SUCCESSFULLY", { output: result.output });

  const { error, retryDelayMs: proposedMs } = result;
  const delayMs = nextAttemptDelay(tx, run, error, proposedMs);
  if (delayMs === undefined) return finishRun(tx, run, finalStatusOf(error), { error });
  // The task's own code failed, so the next attempt starts afresh rather than replaying this one.
  forgetCalls(tx, run);
  run.state.failedAttempt = run.attempt;
  const { executor, slot } = run.state;
  const inPlace = executor === OFFICIAL_CLI && slot && delayMs === proposedMs && delayMs < IMMEDIATE_RETRY_MS;
  if (inPlace) retryInPlace(tx, run, error);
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
