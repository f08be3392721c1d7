import type { Subject } from "../subject.ts";

export const SESSION_TABLES = "";

/** Each is `(tx: Transaction, input) => result`. */
export const sessionOperations = {};

/** Each is `(host: Host, input) => Promise<result>`. */
export const sessionCalls = {};

export const sessionSubject: Subject = {};
