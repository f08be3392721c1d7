import type { Schedule } from "../../../shared/api-objects.ts";
import { Failure, notFound } from "../../../shared/failure.ts";
import { findTask } from "../queues/builds.ts";
import { once } from "../runs/once.ts";
import type { Transaction } from "../transaction.ts";
import {
  applySettings,
  countSchedules,
  planNextTick,
  removeSchedule,
  SCHEDULES,
  type ScheduleSettings,
  type StoredSchedule,
  scheduleObject,
  selectSchedules,
  upsertSchedule,
} from "./records.ts";

interface ScheduleRef {
  scheduleId: string;
}

function requireSchedule(tx: Transaction, { scheduleId }: ScheduleRef): StoredSchedule {
  const schedule = tx.documents(SCHEDULES).get(scheduleId);
  if (!schedule) throw notFound("Schedule");
  return schedule;
}

function requireImperative(tx: Transaction, ref: ScheduleRef): StoredSchedule {
  const schedule = requireSchedule(tx, ref);
  if (schedule.type === "IMPERATIVE") return schedule;
  throw new Failure(
    422,
    `The task "${schedule.task}" declares this schedule, so change it in the task's code`,
  );
}

function checkTask(tx: Transaction, id: string): void {
  const task = findTask(tx, id);
  if (!task) throw new Failure(422, `No runner has registered the task "${id}"`);
  if (task.triggerSource !== "schedule") {
    throw new Failure(422, `The task "${id}" cannot be scheduled: define it with schedules.task`);
  }
}

export function createSchedule(
  tx: Transaction,
  { deduplicationKey, ...settings }: ScheduleSettings & { deduplicationKey: string },
): Schedule {
  checkTask(tx, settings.task);
  return scheduleObject(tx, upsertSchedule(tx, "IMPERATIVE", deduplicationKey, settings));
}

export function getSchedule(tx: Transaction, ref: ScheduleRef): Schedule {
  return scheduleObject(tx, requireSchedule(tx, ref));
}

/** Newest first. */
export function listSchedules(
  tx: Transaction,
  { offset, count }: { offset: number; count: number },
): { schedules: Schedule[]; total: number } {
  const page = selectSchedules(tx, "ORDER BY id DESC LIMIT ? OFFSET ?", count, offset);
  return { schedules: page.map((schedule) => scheduleObject(tx, schedule)), total: countSchedules(tx) };
}

export function updateSchedule(tx: Transaction, change: ScheduleRef & ScheduleSettings): Schedule {
  const schedule = requireImperative(tx, change);
  checkTask(tx, change.task);
  applySettings(tx, schedule, change);
  return scheduleObject(tx, schedule);
}

export function deleteSchedule(
  tx: Transaction,
  { scheduleId, requestKey }: ScheduleRef & { requestKey?: string },
): { id: string } {
  return once(tx, `delete/${scheduleId}`, { requestKey }, () => {
    removeSchedule(tx, requireImperative(tx, { scheduleId }));
    return { id: scheduleId };
  }).value;
}

/** Ticks that fall while a schedule is not active are not made up for. */
export function setScheduleActive(tx: Transaction, change: ScheduleRef & { isActive: boolean }): Schedule {
  const schedule = requireSchedule(tx, change);
  if (schedule.isActive !== change.isActive) {
    schedule.isActive = change.isActive;
    planNextTick(tx, schedule, tx.now);
  }
  return scheduleObject(tx, schedule);
}
