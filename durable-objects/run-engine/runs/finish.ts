import { CANCEL_TIMEOUT_MS } from "../../../shared/limits.ts";
import type { Run, RunError, RunStatus } from "../../../shared/run.ts";
import { closeSteps } from "../journal/archive.ts";
import { forgetCalls, forgetPartialInheritance } from "../journal/entries.ts";
import { leaveLane } from "../queues/enqueue.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { settleWaiters } from "../waits/settle.ts";
import { boundedError, briefError } from "./errors.ts";
import { releaseExecutor, releaseSlot } from "./holding.ts";
import { freeKeyIfFailed } from "./idempotency.ts";
import { closeLog } from "./short-log.ts";

export function closeAttempt(tx: Transaction, run: EngineRun, error?: RunError): void {
  const attempt = run.attempts?.at(-1);
  if (!attempt || attempt.finishedAt !== undefined) return;
  attempt.finishedAt = tx.now;
  attempt.error = error;
}

/** Parts a finished run from its executor, and sets the time at which it leaves the object. */
export function letGo(tx: Transaction, run: EngineRun): void {
  releaseExecutor(tx, run);
  forgetCalls(tx, run);
  closeSteps(tx, run);
  closeLog(tx, run);
  run.state.dueAt = tx.now + tx.settings.FINISHED_RUN_WINDOW;
  tx.runs.saveState(run);
}

/**
 * The one way into a final status. With `awaitExecutor`, the executor gets time to run cancel hooks and
 * report, though the run is final and holds no slot.
 */
export function finishRun(
  tx: Transaction,
  run: EngineRun,
  status: RunStatus,
  { output, error, awaitExecutor }: Pick<Run, "output" | "error"> & { awaitExecutor?: boolean },
): void {
  run.status = status;
  run.completedAt = tx.now;
  run.output = output;
  run.error = error && boundedError(error);
  closeAttempt(tx, run, error && briefError(error));
  forgetPartialInheritance(tx, run);
  if (awaitExecutor) {
    releaseSlot(tx, run);
    leaveLane(run);
    closeLog(tx, run);
    run.state.snapshot++;
    run.state.dueAt = tx.now + CANCEL_TIMEOUT_MS;
  } else {
    letGo(tx, run);
  }
  tx.runs.save(run);

  freeKeyIfFailed(tx, run);
  if (run.state.isAwaited) settleWaiters(tx, run.id);
  for (const listener of tx.listeners) listener.onRunFinished?.(tx, run);
}
