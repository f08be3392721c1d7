import type { EnvironmentType } from "../../shared/environment.ts";
import * as calls from "../client/schedules.ts";
import type { InitOutput } from "./hook-types.ts";
import { defineTask, type Task, type TaskOptions } from "./task.ts";

export interface ScheduledTaskPayload {
  scheduleId: string;
  type: "DECLARATIVE" | "IMPERATIVE";
  /** When this run was due. */
  timestamp: Date;
  lastTimestamp?: Date;
  externalId?: string;
  timezone: string;
  upcoming: Date[];
}

export type CronOption =
  string | { pattern: string; timezone?: string; environments?: EnvironmentType[]; window?: string };

/** Defines a task that runs on `cron`, and on any schedule made for it with `schedules.create`. */
function scheduledTask<Id extends string, Output = unknown, Init extends object | InitOutput = InitOutput>(
  options: TaskOptions<Id, ScheduledTaskPayload, Output, Init> & { cron?: CronOption },
): Task<Id, ScheduledTaskPayload, Output> {
  const cron = typeof options.cron === "string" ? { pattern: options.cron } : options.cron;
  const schedule = cron && {
    cron: cron.pattern,
    timezone: cron.timezone ?? "UTC",
    environments: cron.environments,
    window: cron.window,
  };
  return defineTask({ ...options, triggerSource: "schedule" }, { schedule });
}

export const schedules = { ...calls, task: scheduledTask };
