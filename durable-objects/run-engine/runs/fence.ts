/** Keeps an attempt that has ended from changing anything. */
import { DO_NOT_RETRY, Failure } from "../../../shared/failure.ts";
import type { AttemptRef } from "../../../shared/runner-protocol.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";

function staleAttempt(attempt: number): Failure {
  return new Failure(409, `Attempt ${attempt} of this run has ended`, {
    code: "stale_attempt",
    headers: DO_NOT_RETRY,
  });
}

/** The run, provided that the attempt is its live one. */
export function requireLiveAttempt(tx: Transaction, { runId, attempt }: AttemptRef): EngineRun {
  const run = tx.runs.require(runId);
  if (run.attempt === attempt && run.state.executor) return run;
  throw staleAttempt(attempt);
}

/** Milder: the attempt that finished a run may still have writes on their way, unless it was given up on. */
export function requireUnreplaced(tx: Transaction, { runId, attempt }: AttemptRef): void {
  const run = tx.runs.find(runId);
  if (!run) return;
  const hasFinishedIt = run.completedAt !== undefined && !["CRASHED", "TIMED_OUT"].includes(run.status);
  if (run.attempt !== attempt || !(run.state.executor || hasFinishedIt)) throw staleAttempt(attempt);
}
