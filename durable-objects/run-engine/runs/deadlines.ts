import { MAX_DURATION_GRACE_MS, MAX_FLUSH_BACKOFF_MS } from "../../../shared/limits.ts";
import { internalError } from "../../../shared/run.ts";
import { hasUnarchivedSteps } from "../journal/archive.ts";
import { forgetSteps } from "../journal/entries.ts";
import { meetCliStall } from "../official-cli/attempts.ts";
import { RUNNERS } from "../executors/records.ts";
import { enqueue, enqueueInPlace, requeue } from "../queues/enqueue.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { SETTLE_TIMER } from "../waits/settle.ts";
import { finishRun, letGo } from "./finish.ts";
import { tellExecutor, timeLimitOf } from "./holding.ts";
import { noteKeyExpiry } from "./idempotency.ts";

function leave(tx: Transaction, run: EngineRun): void {
  noteKeyExpiry(tx, run);
  const isInPostgres = tx.isFlushed(run) && !hasUnarchivedSteps(tx, run);
  if (!isInPostgres || run.state.log || (run.state.isAwaited && tx.timers.has(SETTLE_TIMER, run.id))) {
    run.state.dueAt = tx.now + Math.max(tx.settings.FINISHED_RUN_WINDOW, MAX_FLUSH_BACKOFF_MS);
    return tx.runs.saveState(run);
  }
  forgetSteps(tx, run);
  tx.runs.remove(run);
}

/** A runner that was cut off, perhaps by the engine's own restart, may hold a result that came in time. */
function mayHoldResult(tx: Transaction, { state }: EngineRun): boolean {
  const runner = tx.documents(RUNNERS).get(state.executor ?? "");
  return runner !== undefined && (!runner.isConnected || runner.connectedAt > tx.now - MAX_DURATION_GRACE_MS);
}

function timeOut(tx: Transaction, run: EngineRun): void {
  if (mayHoldResult(tx, run)) {
    run.state.dueAt = tx.now + MAX_DURATION_GRACE_MS;
    return tx.runs.saveState(run);
  }
  tellExecutor(tx, run, "abort");
  const message = `The run exceeded its maxDuration of ${run.maxDurationSeconds} seconds`;
  finishRun(tx, run, "TIMED_OUT", { error: internalError("MAX_DURATION_EXCEEDED", message) });
}

/** Moves a run whose time has come. What that means follows from its status. */
export function meetDeadline(tx: Transaction, number: number): void {
  const run = tx.runs.byNumber(number);
  if (!run || (run.state.dueAt ?? Infinity) > tx.now) return;
  run.state.dueAt = undefined;

  if (run.completedAt !== undefined) {
    if (!run.state.executor) return leave(tx, run);
    tellExecutor(tx, run, "abort");
    return letGo(tx, run);
  }
  if (timeLimitOf(run) <= tx.now) return timeOut(tx, run);
  if (run.state.executor) return meetCliStall(tx, run);
  if (run.status === "DELAYED") return enqueue(tx, run);
  if (run.state.lane === undefined)
    return (run.state.returns && run.status === "PENDING" ? enqueueInPlace : requeue)(tx, run);
  finishRun(tx, run, "EXPIRED", {
    error: { type: "STRING_ERROR", raw: "The run did not start within its ttl" },
  });
}
