import type { Subject } from "../subject.ts";

export const SCHEDULE_TABLES = "";

/** Each is `(tx: Transaction, input) => result`. */
export const scheduleOperations = {};

/** Each is `(host: Host, input) => Promise<result>`. */
export const scheduleCalls = {};

export const scheduleSubject: Subject = {};
