/**
 * A replay from a failed step. The new run stays out of its queue while an effect copies the original's steps into
 * its journal, a page at a time. They are stored as attempt 0's, so its runner takes them as kept from before a
 * retry, and from then on the run needs nothing of the original.
 */
import { withDatabase } from "../../../database/connect.ts";
import type { Range, RecordPage } from "../../../database/pages.ts";
import { selectRun } from "../../../database/runs.ts";
import { selectSteps } from "../../../database/steps.ts";
import type { StepRecord } from "../../../shared/journal.ts";
import { MAX_JOURNAL_PAGE_ENTRIES } from "../../../shared/limits.ts";
import { internalError } from "../../../shared/run.ts";
import type { Host } from "../feature.ts";
import { DISPATCH_TIMER } from "../queues/dispatch.ts";
import { startOrDelay } from "../runs/create.ts";
import { finishRun } from "../runs/finish.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { readSteps } from "./steps.ts";

interface SourcePage extends RecordPage<StepRecord> {
  /** How many steps the original ended with. Undefined if it has been deleted. */
  stepCount: number | undefined;
}

function nextRead(tx: Transaction, id: string): { sourceId: string; range: Range } | undefined {
  const run = tx.runs.find(id);
  if (!run?.stepsFrom || !run.state.inheriting) return undefined;
  const beyondId = run.state.inheriting.lastKey;
  return { sourceId: run.stepsFrom, range: { direction: "newer", beyondId, size: MAX_JOURNAL_PAGE_ENTRIES } };
}

async function readSource(host: Host, sourceId: string, range: Range): Promise<SourcePage> {
  const held = host.transact((tx) => {
    const source = tx.runs.find(sourceId);
    if (source?.state.executor) throw new Error("The cancelled run may yet finish a step");
    return source && { ...readSteps(tx, source, range), stepCount: source.stepCount };
  });
  if (held) return held;
  const environmentId = host.environment.id;
  return withDatabase(host.env.HYPERDRIVE.connectionString, async (sql) => ({
    ...(await selectSteps(sql, environmentId, sourceId, range)),
    stepCount: (await selectRun(sql, environmentId, sourceId))?.stepCount,
  }));
}

function storePage(tx: Transaction, id: string, { records, hasMore, stepCount }: SourcePage): void {
  const run = tx.runs.find(id);
  if (!run?.state.inheriting) return;
  for (const { key, record, position, step } of records) {
    if (step.isInFinalHook) continue;
    tx.sql.run(
      "INSERT INTO journal (run, key, attempt, value, record, position, step) VALUES (?, ?, 0, 'null', ?, ?, ?)",
      run.number,
      key,
      record ?? null,
      position ?? null,
      // Its chunks are the original's, which this run must neither move nor withdraw.
      JSON.stringify({ ...step, wrote: undefined }),
    );
  }
  const count = run.state.inheriting.count + records.length;
  run.state.inheriting = { count, lastKey: records.at(-1)?.key };
  if (hasMore) return tx.runs.saveState(run);
  if (count !== stepCount) {
    const message = `Retention has deleted steps of ${run.stepsFrom}, so it cannot be replayed from its failed step`;
    return finishRun(tx, run, "SYSTEM_FAILURE", { error: internalError("TASK_EXECUTION_ABORTED", message) });
  }
  run.state.inheriting = undefined;
  run.state.hasSteps = true;
  startOrDelay(tx, run, run.delayUntil ?? 0);
}

export async function inheritSteps(host: Host, id: string): Promise<void> {
  for (;;) {
    const read = host.transact((tx) => nextRead(tx, id));
    if (!read) return;
    const page = await readSource(host, read.sourceId, read.range);
    host.transact((tx) => storePage(tx, id, page));
  }
}

/**
 * Fails replays that were assigned to an executor without a journal, which would run them from the top. Call it
 * after the dispatch, whose counts of slots in use it would upset.
 */
export function refuseInheritors(tx: Transaction, runs: EngineRun[], executor: string): void {
  const message =
    `This run replays another from its failed step, and went to ${executor}, which knows nothing of steps. ` +
    "Serve its task with a current Tideway runner, then replay it again.";
  for (const run of runs) {
    finishRun(tx, run, "SYSTEM_FAILURE", { error: internalError("TASK_EXECUTION_ABORTED", message) });
    tx.timers.set(DISPATCH_TIMER, "", tx.now);
  }
}
