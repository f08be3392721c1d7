import type { Packet } from "./packets.ts";
import type { RunError } from "./run.ts";

/** Something for runs to wait on, completed by a caller (`MANUAL`) or by the clock (`DATETIME`). */
export interface Token {
  id: string;
  revision: number;
  kind: "MANUAL" | "DATETIME";
  status: "WAITING" | "COMPLETED" | "TIMED_OUT";
  createdAt: number;
  completedAt?: number;
  timeoutAt?: number;
  tags: string[];
  idempotencyKey?: string;
  idempotencyKeyExpiresAt?: number;
  /** After a time-out, the JSON of `{code: "TRIGGER_WAITPOINT_TIMEOUT", message}`. */
  output?: Packet;
}

/** What a waiting run learns of a child run or a token. */
export interface WaitResult {
  kind: "RUN" | Token["kind"];
  /** The child run's or the token's id. */
  id: string;
  completedAt: number;
  ok: boolean;
  output?: Packet;
  /** Why a child run failed. */
  error?: RunError;
  task?: string;
  /** Set, with `index`, for an item of a batch. */
  batchId?: string;
  index?: number;
}

export interface WaitResultPage {
  results: WaitResult[];
  /** Pass this back for the next page. Absent on the last. */
  cursor?: string;
}
