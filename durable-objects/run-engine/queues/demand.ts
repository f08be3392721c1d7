import { MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { LaneGroup } from "../store/lanes.ts";
import type { Transaction } from "../transaction.ts";
import type { AvailableExecutor } from "./dispatch.ts";
import { Usage } from "./usage.ts";

/**
 * Counts, up to `most`, the groups' queued runs that lack only an executor with room. Runs that a concurrency
 * limit holds back are left out, since another executor would not start them.
 */
export function countUnmetDemand(
  tx: Transaction,
  groups: LaneGroup[],
  executors: AvailableExecutor[],
  most: number,
): number {
  const usage = new Usage(tx);
  const withRoom = executors.filter((it) => it.capacity(usage.ofExecutor(it.id)) > usage.ofExecutor(it.id));
  let count = 0;
  const canStartMore = (group: LaneGroup): boolean =>
    count < most && usage.total < usage.environmentLimit && usage.isOpen(group);

  for (const group of groups) {
    if (!canStartMore(group) || withRoom.some((executor) => executor.serves(group))) continue;
    // Each run that holds a slot may have filled one lane's key.
    for (const lane of tx.lanes.ready(group, Math.min(most + usage.total, MAX_ROWS_PER_TRANSACTION))) {
      const hasSlot = (): boolean => canStartMore(group) && usage.hasRoomForKey(lane.key, group);
      if (!hasSlot()) continue;
      const queued = tx.runs.numbers("SELECT number FROM runs WHERE lane = ? LIMIT ?", lane.id, most - count);
      for (let left = queued.length; left > 0 && hasSlot(); left--) {
        usage.take(lane.key, group, "");
        count++;
      }
    }
  }
  return count;
}
