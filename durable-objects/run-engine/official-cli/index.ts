import type { Subject } from "../subject.ts";

export const OFFICIAL_CLI_TABLES = "";

/** Each is `(tx: Transaction, input) => result`. */
export const officialCliOperations = {};

/** Each is `(host: Host, input) => Promise<result>`. */
export const officialCliCalls = {};

export const officialCliSubject: Subject = {};
