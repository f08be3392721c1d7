import superjson from "superjson";
import { MISSED_TICK_GRACE_MS, UPCOMING_TICKS } from "../../../shared/limits.ts";
import { SUPERJSON_TYPE } from "../../../shared/packets.ts";
import { createRun } from "../runs/create.ts";
import type { Transaction } from "../transaction.ts";
import { cronTimesAfter } from "./cron.ts";
import { isTaskCurrent } from "./declared.ts";
import { planNextTick, SCHEDULES, type StoredSchedule } from "./records.ts";

function payloadOf(schedule: StoredSchedule, nominalAt: number): string {
  const { id, type, timezone, externalId, lastAt } = schedule;
  return superjson.stringify({
    scheduleId: id,
    type,
    timestamp: new Date(nominalAt),
    ...(lastAt !== undefined && { lastTimestamp: new Date(lastAt) }),
    ...(externalId !== undefined && { externalId }),
    timezone,
    upcoming: cronTimesAfter(schedule, nominalAt, UPCOMING_TICKS).map((at) => new Date(at)),
  });
}

/** The run and the move to the next tick commit together, which is what makes each tick fire once. */
export function fireTick(tx: Transaction, scheduleId: string): void {
  const schedule = tx.documents(SCHEDULES).get(scheduleId);
  if (!schedule?.next) return;
  const { nominalAt } = schedule.next;
  // The runs of a task that has been removed from the code would pile up for ever.
  if (isTaskCurrent(tx, schedule.task)) {
    const payload = { data: payloadOf(schedule, nominalAt), type: SUPERJSON_TYPE };
    // One customer's schedule must not skip or replace the ticks of another's.
    const origin = { scheduleId, singletonKey: schedule.externalId };
    if (createRun(tx, { task: schedule.task, payload }, origin).isNew) schedule.lastAt = nominalAt;
  }
  planNextTick(tx, schedule, Math.max(nominalAt, tx.now - MISSED_TICK_GRACE_MS));
}
