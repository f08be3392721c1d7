import { MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import { internalError } from "../../../shared/run.ts";
import { finishRun } from "../runs/finish.ts";
import { tellExecutor } from "../runs/holding.ts";
import type { LaneGroup } from "../store/lanes.ts";
import type { Transaction } from "../transaction.ts";
import { limitsOfGroup, whyUnfit } from "./metering.ts";

/** Fails a transaction's worth of the runs that could never start. Dispatch sets the timer again while any remain. */
export function failUnfitRuns(tx: Transaction, groupText: string): void {
  const group = JSON.parse(groupText) as LaneGroup;
  const reason = limitsOfGroup(tx, group).map(whyUnfit).find(Boolean);
  if (!reason) return;
  tx.wantsDispatch = true;
  let room = MAX_ROWS_PER_TRANSACTION;
  for (const lane of tx.lanes.ready(group, MAX_ROWS_PER_TRANSACTION)) {
    for (const number of tx.runs.numbers("SELECT number FROM runs WHERE lane = ? LIMIT ?", lane.id, room)) {
      const run = tx.runs.byNumber(number);
      if (!run) continue;
      tellExecutor(tx, run, "abort");
      finishRun(tx, run, "COMPLETED_WITH_ERRORS", { error: internalError("CONFIGURED_INCORRECTLY", reason) });
      if (--room === 0 || tx.runs.isFull) return;
    }
    tx.lanes.remove(lane);
  }
}
