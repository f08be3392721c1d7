import type { Subject } from "../subject.ts";

export const SUBSCRIPTION_TABLES = "";

/** Each is `(tx: Transaction, input) => result`. */
export const subscriptionOperations = {};

/** Each is `(host: Host, input) => Promise<result>`. */
export const subscriptionCalls = {};

export const subscriptionSubject: Subject = {};
