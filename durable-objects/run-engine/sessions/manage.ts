import { CHAT_SESSION_TYPE, expectsAnswer, PAYLOAD_MESSAGE_SEQ } from "../../../shared/chat-protocol.ts";
import { DO_NOT_RETRY, Failure, tooLarge } from "../../../shared/failure.ts";
import { newId } from "../../../shared/ids.ts";
import { MAX_SESSION_BYTES } from "../../../shared/limits.ts";
import { type Session, streamKeyOf } from "../../../shared/session.ts";
import { exceedsBytes } from "../../../shared/text.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import { checkTagCount } from "../runs/create.ts";
import { once } from "../runs/once.ts";
import type { Transaction } from "../transaction.ts";
import {
  ANNOUNCE_CLOSE_EFFECT,
  findSession,
  hasExpired,
  hasLiveRun,
  PROGRESS,
  PURGE_EFFECT,
  requireSession,
  saveProgress,
  saveSession,
} from "./records.ts";
import { isCalledByAlert } from "../alerts/loop-guard.ts";
import { startRun } from "./session-runs.ts";

type Changes = Partial<Pick<Session, "tags" | "metadata" | "expiresAt" | "triggerConfig">>;

export type SessionRequest = Pick<Session, "type" | "taskIdentifier" | "triggerConfig"> &
  Changes & { externalId?: string; identity?: RequestIdentity };

export function sessionClosed(closedReason: string | null): Failure {
  return new Failure(409, "The session is closed", {
    code: "session_closed",
    headers: DO_NOT_RETRY,
    body: { ok: false, closedReason },
  });
}

export function sessionExpired(status: 400 | 409): Failure {
  return new Failure(status, "The session has expired", {
    code: "session_expired",
    headers: DO_NOT_RETRY,
    body: { ok: false },
  });
}

/** When the session will have been closed or expired for as long as it is kept. */
function purgeTime(tx: Transaction, { closedAt, expiresAt }: Session): number {
  return Math.min(closedAt ?? Infinity, expiresAt ?? Infinity) + tx.settings.CLOSED_SESSION_RETENTION;
}

function change(
  tx: Transaction,
  session: Session,
  { tags, metadata, expiresAt, triggerConfig }: Changes,
): void {
  checkTagCount(tags);
  checkTagCount(triggerConfig?.tags);
  if (tags) session.tags = tags;
  if (triggerConfig) session.triggerConfig = triggerConfig;
  if (metadata !== undefined) session.metadata = metadata;
  if (exceedsBytes(JSON.stringify([session.triggerConfig, session.metadata]), MAX_SESSION_BYTES)) {
    throw tooLarge("The session's triggerConfig and metadata", MAX_SESSION_BYTES);
  }
  if (expiresAt !== undefined) {
    session.expiresAt = expiresAt;
    tx.effects.add(PURGE_EFFECT, session.id, purgeTime(tx, session));
  }
  saveSession(tx, session);
}

function addSession(tx: Transaction, request: SessionRequest): Session {
  const { type, taskIdentifier, triggerConfig, externalId = null } = request;
  const session: Session = {
    id: newId("session", tx.now, tx.random),
    revision: 0,
    externalId,
    type,
    taskIdentifier,
    triggerConfig,
    currentRunId: "",
    tags: [],
    metadata: null,
    closedAt: null,
    closedReason: null,
    expiresAt: null,
    createdAt: tx.now,
    updatedAt: tx.now,
  };
  change(tx, session, request);
  startRun(tx, session, isCalledByAlert(tx, request.identity));
  const asks = type === CHAT_SESSION_TYPE && expectsAnswer(triggerConfig.basePayload);
  saveProgress(tx, {
    id: streamKeyOf(session),
    sessionId: session.id,
    restarts: 0,
    ...(asks && { askedSeq: PAYLOAD_MESSAGE_SEQ, firstRequest: triggerConfig.basePayload }),
  });
  return session;
}

function reuseSession(tx: Transaction, externalId: string, request: SessionRequest): Session {
  const session = findSession(tx, externalId)?.session;
  if (!session || session.closedAt !== null) throw sessionClosed(session?.closedReason ?? null);
  if (hasExpired(tx, session)) throw sessionExpired(409);
  if (session.taskIdentifier !== request.taskIdentifier) {
    throw new Failure(409, "This externalId belongs to a session of another task", { headers: DO_NOT_RETRY });
  }
  change(tx, session, request);
  if (!hasLiveRun(tx, session)) startRun(tx, session, isCalledByAlert(tx, request.identity));
  return session;
}

/** Creates the session or finds the one with its external id, and starts a run unless one is live. */
export function createSession(
  tx: Transaction,
  request: SessionRequest,
): { session: Session; isCached: boolean } {
  const { externalId, identity } = request;
  const { id, isCached } = once(tx, "session", identity, () => {
    const isKnown = externalId !== undefined && tx.documents(PROGRESS).get(externalId) !== undefined;
    return {
      id: (isKnown ? reuseSession(tx, externalId, request) : addSession(tx, request)).id,
      isCached: isKnown,
    };
  }).value;
  return { session: requireSession(tx, id).session, isCached };
}

export function getSession(tx: Transaction, { ref }: { ref: string }): Session {
  return requireSession(tx, ref).session;
}

export function identifySession(
  tx: Transaction,
  { ref }: { ref: string },
): Pick<Session, "id" | "externalId"> | undefined {
  const session = findSession(tx, ref)?.session;
  return session && { id: session.id, externalId: session.externalId };
}

export function updateSession(
  tx: Transaction,
  {
    ref,
    externalId,
    tags,
    metadata,
  }: Partial<Pick<Session, "externalId" | "tags" | "metadata">> & { ref: string },
): Session {
  const { session } = requireSession(tx, ref);
  if (externalId !== undefined && externalId !== session.externalId) {
    throw new Failure(422, "A session's externalId cannot be changed");
  }
  change(tx, session, { tags, metadata });
  return session;
}

export function closeSession(
  tx: Transaction,
  { ref, reason, callingRunId }: { ref: string; reason?: string; callingRunId?: string },
): Session {
  const { session } = requireSession(tx, ref);
  if (session.closedAt !== null) return session;
  session.closedAt = tx.now;
  session.closedReason = reason ?? null;
  saveSession(tx, session);
  if (callingRunId !== session.currentRunId) tx.effects.add(ANNOUNCE_CLOSE_EFFECT, session.id);
  tx.effects.add(PURGE_EFFECT, session.id, purgeTime(tx, session));
  return session;
}

/** Hands the session to a new run, unless the caller has been replaced already. The caller goes on running. */
export function continueSession(
  tx: Transaction,
  { ref, callingRunId, identity }: { ref: string; callingRunId: string; identity?: RequestIdentity },
): { runId: string; swapped: boolean } {
  const { session } = requireSession(tx, ref);
  return once(tx, `continue/${session.id}`, identity, () => {
    if (session.closedAt !== null) throw sessionClosed(session.closedReason);
    if (hasExpired(tx, session)) throw sessionExpired(400);
    const swapped = session.currentRunId === callingRunId;
    if (swapped) startRun(tx, session);
    return { runId: session.currentRunId, swapped };
  }).value;
}
