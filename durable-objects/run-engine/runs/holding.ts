/** How a run takes and gives up its executor, its slot and its clock. */
import { LONGEST_DURATION_MS, SECOND } from "../../../shared/durations.ts";
import { CLI_MAX_DURATION_GRACE_MS, MAX_DURATION_GRACE_MS } from "../../../shared/limits.ts";
import { type AttemptRef, replayLimitMs } from "../../../shared/runner-protocol.ts";
import { releaseReservations } from "../queues/charges.ts";
import { leaveLane } from "../queues/enqueue.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";

/** The executor of every run that `trigger.dev dev` holds. A runner's id cannot contain a space. */
export const OFFICIAL_CLI = "official cli";

export function refOf(run: EngineRun): AttemptRef {
  return { runId: run.id, attempt: run.attempt };
}

export function tellExecutor(tx: Transaction, run: EngineRun, news: "abort" | "cancel" | "resume"): void {
  const { executor } = run.state;
  if (executor === OFFICIAL_CLI) tx.commit.cliNotifications.add(run.id);
  else if (executor) (tx.workFor(executor)[news] ??= []).push(refOf(run));
}

/** When the engine gives up on an executor that has not enforced `maxDuration` itself. */
export function timeLimitOf({ maxDurationSeconds, state }: EngineRun): number {
  if (!maxDurationSeconds || state.activeSince === undefined) return Infinity;
  const graceMs = state.executor === OFFICIAL_CLI ? CLI_MAX_DURATION_GRACE_MS : MAX_DURATION_GRACE_MS;
  const limitMs = state.isReplaying ? replayLimitMs(maxDurationSeconds) : maxDurationSeconds * SECOND;
  return state.activeSince + limitMs - (state.attemptMs ?? 0) + graceMs;
}

/** Sets the deadline of a run that is with an executor. Runners are watched as a whole, the CLI run by run. */
export function watch(tx: Transaction, run: EngineRun): void {
  const { state } = run;
  if (state.executor === OFFICIAL_CLI) state.stallAt = tx.now + tx.settings.RUN_STALL_TIMEOUT;
  const dueAt = Math.min(state.stallAt ?? Infinity, timeLimitOf(run));
  // An alarm cannot be set for just any time, and `maxDuration` has no upper bound.
  state.dueAt = dueAt < tx.now + LONGEST_DURATION_MS ? Math.ceil(dueAt) : undefined;
}

export function stopClock(tx: Transaction, run: EngineRun): void {
  const { state } = run;
  if (state.activeSince === undefined) return;
  const elapsed = Math.max(tx.now - state.activeSince, 0);
  state.activeSince = undefined;
  if (state.keepsJournal && state.isResuming) return;
  if (!state.isReplaying) run.durationMs += elapsed;
  state.attemptMs = (state.attemptMs ?? 0) + elapsed;
}

/** For a run that holds a slot and keeps a journal. The time that it spends between waits is not its own. */
export function setResuming(tx: Transaction, run: EngineRun, isResuming: boolean): void {
  stopClock(tx, run);
  run.state.isResuming = isResuming || undefined;
  run.state.activeSince = tx.now;
  watch(tx, run);
  tx.runs.saveState(run);
}

export function releaseSlot(tx: Transaction, run: EngineRun): void {
  stopClock(tx, run);
  if (!run.state.slot) return;
  run.state.slot = undefined;
  tx.lanes.unparkKey(run.concurrencyKey ?? "");
  tx.wantsDispatch = true;
}

/** From here on, whatever the executor reports about this attempt is ignored. */
export function releaseExecutor(tx: Transaction, run: EngineRun, { keepsReservations = false } = {}): void {
  if (!keepsReservations) releaseReservations(tx, run);
  releaseSlot(tx, run);
  leaveLane(run);
  const { state } = run;
  if (run.completedAt !== undefined) state.pin = undefined;
  else if (state.executor !== OFFICIAL_CLI) state.pin = run.version;
  // Its runner may be retired, and have been kept for this run alone.
  tx.wantsDispatch = true;
  state.executor = state.dueAt = state.stallAt = state.fence = state.isResuming = undefined;
  state.snapshot++;
  for (const listener of tx.listeners) listener.onExecutorReleased?.(tx, run);
}
