import type { Schedule } from "../../../shared/api-objects.ts";
import { Failure } from "../../../shared/failure.ts";
import { newId } from "../../../shared/ids.ts";
import { MAX_SCHEDULES } from "../../../shared/limits.ts";
import type { Collection } from "../store/documents.ts";
import type { Transaction } from "../transaction.ts";
import { checkTiming, describeCron, nextTick, type Tick, type Timing } from "./cron.ts";

export interface ScheduleSettings extends Timing {
  task: string;
  externalId?: string;
}

export interface StoredSchedule extends ScheduleSettings {
  id: string;
  type: Schedule["type"];
  /** Unique within its type: the deduplication key, or the task that declares it. */
  key: string;
  isActive: boolean;
  /** Absent while it is not active. */
  next?: Tick;
  /** The cron time of its latest run. */
  lastAt?: number;
}

export const SCHEDULES: Collection<StoredSchedule> = { table: "schedules" };

export const SCHEDULE_TABLES = `
  CREATE TABLE schedules (id TEXT PRIMARY KEY, record TEXT NOT NULL);
  CREATE UNIQUE INDEX schedules_by_key ON schedules (record ->> 'type', record ->> 'key');
`;

export const SCHEDULE_TIMER = "schedule";

/** `clause` follows `SELECT id FROM schedules`. */
export function selectSchedules(
  tx: Transaction,
  clause: string,
  ...values: (string | number)[]
): StoredSchedule[] {
  const schedules = tx.documents(SCHEDULES);
  schedules.write();
  return tx.sql
    .all<{ id: string }>(`SELECT id FROM schedules ${clause}`, ...values)
    .flatMap(({ id }) => schedules.get(id) ?? []);
}

export function countSchedules(tx: Transaction): number {
  tx.documents(SCHEDULES).write();
  return tx.sql.first<{ total: number }>("SELECT count(*) AS total FROM schedules")?.total ?? 0;
}

/** Saves the schedule with its first tick after the given time, and sets its timer to match. */
export function planNextTick(tx: Transaction, schedule: StoredSchedule, after: number): void {
  schedule.next = schedule.isActive
    ? nextTick(schedule, Math.max(after, schedule.lastAt ?? 0), schedule.id)
    : undefined;
  if (schedule.next) tx.timers.set(SCHEDULE_TIMER, schedule.id, schedule.next.effectiveAt);
  else tx.timers.clear(SCHEDULE_TIMER, schedule.id);
  tx.documents(SCHEDULES).save(schedule);
}

/** An unchanged timing keeps its next tick, so that saving a schedule just as it is due loses nothing. */
export function applySettings(tx: Transaction, schedule: StoredSchedule, settings: ScheduleSettings): void {
  const { task, cron, timezone, window, externalId } = settings;
  const keepsTick =
    schedule.next && schedule.cron === cron && schedule.timezone === timezone && schedule.window === window;
  if (!keepsTick) checkTiming(settings, tx.now);
  Object.assign(schedule, { task, cron, timezone, window, externalId });
  if (keepsTick) tx.documents(SCHEDULES).save(schedule);
  else planNextTick(tx, schedule, tx.now);
}

export function upsertSchedule(
  tx: Transaction,
  type: Schedule["type"],
  key: string,
  settings: ScheduleSettings,
): StoredSchedule {
  const [known] = selectSchedules(tx, "WHERE record ->> 'type' = ? AND record ->> 'key' = ?", type, key);
  if (!known && countSchedules(tx) >= MAX_SCHEDULES) {
    throw new Failure(422, `An environment has at most ${MAX_SCHEDULES} schedules`);
  }
  const schedule = known ?? { ...settings, id: newId("sched", tx.now, tx.random), type, key, isActive: true };
  applySettings(tx, schedule, settings);
  return schedule;
}

export function removeSchedule(tx: Transaction, { id }: StoredSchedule): void {
  tx.documents(SCHEDULES).delete(id);
  tx.timers.clear(SCHEDULE_TIMER, id);
}

export function scheduleObject(tx: Transaction, schedule: StoredSchedule): Schedule {
  const { id, type, task, timezone, window, externalId, next } = schedule;
  return {
    id,
    type,
    task,
    active: schedule.isActive,
    deduplicationKey: type === "IMPERATIVE" ? schedule.key : undefined,
    externalId,
    generator: { type: "CRON", expression: schedule.cron, description: describeCron(schedule) },
    timezone,
    window,
    nextRun: next ? new Date(next.nominalAt) : null,
    nextRunEffectiveAt: next ? new Date(next.effectiveAt) : null,
    environments: [{ id: tx.environment.id, type: tx.environment.type }],
  };
}
