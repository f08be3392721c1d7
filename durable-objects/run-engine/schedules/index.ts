import type { Feature } from "../feature.ts";
import { declareSchedules } from "./declared.ts";
import {
  createSchedule,
  deleteSchedule,
  getSchedule,
  listSchedules,
  setScheduleActive,
  updateSchedule,
} from "./manage.ts";
import { SCHEDULE_TIMER } from "./records.ts";
import { fireTick } from "./tick.ts";

export { SCHEDULE_TABLES } from "./records.ts";

export const scheduleOperations = {
  createSchedule,
  getSchedule,
  listSchedules,
  updateSchedule,
  deleteSchedule,
  setScheduleActive,
};

export const scheduleFeature: Feature = {
  timers: { [SCHEDULE_TIMER]: fireTick },
  onBuildRegistered: declareSchedules,
};
