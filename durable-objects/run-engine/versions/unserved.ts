/** What becomes of queued runs whose version has no runner. */
import { MAX_ROWS_PER_TRANSACTION, VERSION_START_TIMEOUT_MS } from "../../../shared/limits.ts";
import { internalError } from "../../../shared/run.ts";
import { finishRun } from "../runs/finish.ts";
import type { LaneGroup } from "../store/lanes.ts";
import type { Transaction } from "../transaction.ts";
import { announceVersions, DEPLOYMENTS, VERSION_START_TIMER } from "./records.ts";
import { VersionRouter } from "./router.ts";

export const STRANDED_TIMER = "stranded";

export function runsOfGroup(tx: Transaction, group: LaneGroup, limit: number): number[] {
  return tx.runs.numbers(
    "SELECT number FROM lanes JOIN runs ON runs.lane = lanes.id WHERE turn > 0 AND track = ? LIMIT ?",
    JSON.stringify(group),
    limit,
  );
}

/** Asks `--deployed` runners for the versions that these groups need. */
export function noteUnserved(tx: Transaction, router: VersionRouter, groups: LaneGroup[]): void {
  for (const group of groups) {
    if (router.whyStranded(group)) {
      if (runsOfGroup(tx, group, 1).length > 0) tx.timers.setNoLaterThan(STRANDED_TIMER, "", tx.now);
      continue;
    }
    const deployment = tx.documents(DEPLOYMENTS).get(router.targetOf(group) ?? "");
    if (!deployment || deployment.need || router.hasRunner(deployment.id)) continue;
    if (runsOfGroup(tx, group, 1).length === 0) continue;
    deployment.need = "wanted";
    tx.documents(DEPLOYMENTS).save(deployment);
    tx.timers.set(VERSION_START_TIMER, deployment.id, tx.now + VERSION_START_TIMEOUT_MS);
    announceVersions(tx);
  }
}

/** The dispatch that follows sets the timer again if some are left. */
export function failStrandedRuns(tx: Transaction): void {
  const router = new VersionRouter(tx);
  let room = MAX_ROWS_PER_TRANSACTION;
  tx.wantsDispatch = true;
  for (const group of tx.lanes.readyGroups()) {
    const reason = router.whyStranded(group);
    if (!reason) continue;
    for (const number of runsOfGroup(tx, group, room)) {
      const run = tx.runs.byNumber(number);
      if (run)
        finishRun(tx, run, "SYSTEM_FAILURE", { error: internalError("COULD_NOT_FIND_EXECUTOR", reason) });
      if (--room === 0 || tx.runs.isFull) return;
    }
  }
}
