import { MAX_CHANNEL_NAME_LENGTH } from "./limits.ts";
import type { MachineName } from "./machines.ts";
import type { RecordHeaders } from "./stream-record.ts";

/** How each of a session's runs is triggered. */
export interface SessionTriggerConfig {
  basePayload: Record<string, unknown>;
  machine?: MachineName;
  queue?: string;
  concurrency?: string[];
  concurrencyKey?: string;
  tags?: string[];
  maxAttempts?: number;
  maxDuration?: number;
  lockToVersion?: string;
  idleTimeoutInSeconds?: number;
  ttl?: string | number;
}

/** A pair of streams that outlives the runs which serve it. Times are milliseconds since the epoch. */
export interface Session {
  id: string;
  /** Rises with every change. */
  revision: number;
  externalId: string | null;
  type: string;
  taskIdentifier: string;
  triggerConfig: SessionTriggerConfig;
  /** The latest run, which may have finished. */
  currentRunId: string;
  tags: string[];
  metadata: Record<string, unknown> | null;
  closedAt: number | null;
  closedReason: string | null;
  expiresAt: number | null;
  createdAt: number;
  updatedAt: number;
}

export const SESSION_STATUSES = ["ACTIVE", "CLOSED", "EXPIRED"] as const;
export type SessionStatus = (typeof SESSION_STATUSES)[number];
export type Direction = "in" | "out";

export const SESSION_ID_PREFIX = "session_";
/** A URL would resolve "." and ".." away. */
export const CHANNEL_NAME = new RegExp(String.raw`^(?!\.\.?$)[\w.-]{1,${MAX_CHANNEL_NAME_LENGTH}}$`);

/** What names a session's streams. The external id comes first, since readers may use it before creation. */
export function streamKeyOf(session: Pick<Session, "id" | "externalId">): string {
  return session.externalId ?? session.id;
}

/** What an agent learns when it takes a session over. */
export interface SessionClaim {
  sessionId: string;
  streamKey: string;
  /** Counts the takeovers. Writes that carry an earlier one are refused. */
  epoch: number;
  /** The request that came in the first run's payload, until a snapshot holds it. */
  firstRequest?: Record<string, unknown>;
}

/** A record as a session's `records` route gives it. */
export interface ListedRecord {
  seqNum: number;
  data: unknown;
  headers?: RecordHeaders;
}
