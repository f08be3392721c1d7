/** Keeps an attempt that has ended from changing anything. */
import { staleAttempt } from "../../../shared/failure.ts";
import type { AttemptRef } from "../../../shared/runner-protocol.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";

/** The run, provided that the attempt is its live one. */
export function requireLiveAttempt(tx: Transaction, { runId, attempt }: AttemptRef): EngineRun {
  const run = tx.runs.require(runId);
  if (run.attempt === attempt && run.state.executor) return run;
  throw staleAttempt(attempt);
}

/** The attempt that finished a run may still have writes on their way, unless it was given up on. */
export function lowestUnreplaced(run: EngineRun): number {
  const hasFinishedIt = run.completedAt !== undefined && !["CRASHED", "TIMED_OUT"].includes(run.status);
  return run.state.executor || hasFinishedIt ? run.attempt : run.attempt + 1;
}

/** Milder than `requireLiveAttempt`, since it admits the attempt that finished the run. */
export function requireUnreplaced(tx: Transaction, { runId, attempt }: AttemptRef): void {
  const run = tx.runs.find(runId);
  if (run && (attempt !== run.attempt || attempt < lowestUnreplaced(run))) throw staleAttempt(attempt);
}
