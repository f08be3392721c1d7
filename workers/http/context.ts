import type { Context } from "hono";
import { type Database, withDatabase } from "../../database/connect.ts";
import type { Membership } from "../../database/members.ts";
import { Failure } from "../../shared/failure.ts";
import type { Lease } from "../../shared/memory-budget.ts";
import {
  ATTEMPT_HEADER,
  type AttemptRef,
  CALL_HEADER,
  CALL_RECORD_HEADER,
} from "../../shared/runner-protocol.ts";
import { Key, Name, parseWith } from "../../shared/schemas.ts";
import type { Settings } from "../../shared/settings.ts";
import type { RequestIdentity } from "../../shared/trigger.ts";
import type { Bindings } from "../bindings.ts";

export interface AppEnv {
  Bindings: Bindings;
  Variables: {
    settings: Settings;
    requestId: string;
    bodyLease?: Lease;
    /** Who is signed in to the dashboard, unless it is the admin. */
    member?: Membership;
  };
}

export type AppContext = Context<AppEnv>;

export function query<T>(c: AppContext, work: (sql: Database) => Promise<T>): Promise<T> {
  return withDatabase(c.env.HYPERDRIVE.connectionString, work);
}

/** Where the caller reached us, for URLs that point back here. */
export function originOf(c: AppContext): string {
  return new URL(c.req.url).origin;
}

const REQUEST_KEY_HEADER = "x-trigger-request-idempotency-key";
const CALL = /^(\w{1,64}):(\d{1,9}):([!-~]{1,256})$/;

const ATTEMPT = /^(\w{1,64}):(\d{1,9})$/;

function attemptOf(c: AppContext): AttemptRef | undefined {
  const header = c.req.header(ATTEMPT_HEADER);
  if (header === undefined) return undefined;
  const [, runId, attempt] = ATTEMPT.exec(header) ?? [];
  if (!runId) throw new Failure(400, `${ATTEMPT_HEADER} must be runId:attempt`);
  return { runId, attempt: Number(attempt) };
}

function recordOf(c: AppContext): string | undefined {
  const header = parseWith(Key.optional(), c.req.header(CALL_RECORD_HEADER), CALL_RECORD_HEADER);
  try {
    return header && decodeURIComponent(header);
  } catch {
    throw new Failure(400, `${CALL_RECORD_HEADER} must be URI-encoded`);
  }
}

/** A request without a key gets its own, so that the Worker's retries of an object call are safe too. */
export function requestIdentity(c: AppContext): RequestIdentity {
  const requestKey = parseWith(Name, c.req.header(REQUEST_KEY_HEADER) || c.var.requestId, REQUEST_KEY_HEADER);
  const header = c.req.header(CALL_HEADER);
  if (header === undefined) return { requestKey, attempt: attemptOf(c) };
  const [, runId, attempt, key] = CALL.exec(header) ?? [];
  if (!runId || !key) throw new Failure(400, `${CALL_HEADER} must be runId:attempt:key`);
  return {
    requestKey,
    attempt: attemptOf(c),
    step: { runId, attempt: Number(attempt), key, record: recordOf(c) },
  };
}
