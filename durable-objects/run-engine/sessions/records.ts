import { upsertSessions } from "../../../database/sessions.ts";
import { notFound } from "../../../shared/failure.ts";
import { SESSION_ID_PREFIX, type Session, streamKeyOf } from "../../../shared/session.ts";
import type { Collection } from "../store/documents.ts";
import type { Transaction } from "../transaction.ts";

/** The part of a session that changes with each message. It is small, and Postgres has no need of it. */
export interface Progress {
  /** The session's stream key. The row outlives a purge, so that a closed external id is never reused. */
  id: string;
  sessionId: string;
  /** The last `.in` record that some run is known to have had the chance to read. */
  servedSeq?: number;
  /** The last `.in` record that is owed a `turn-complete`. */
  askedSeq?: number;
  /** The last `turn-complete`: its place on `.out`, and the `.in` record that it settled. */
  lastTurn?: { seq: number; inputSeq: number };
  /** Runs started for an unanswered message since the last turn. */
  restarts: number;
  /** The latest of Tideway's agents to take the session over. */
  writer?: { epoch: number; runId?: string; attempt?: number };
  firstRequest?: Record<string, unknown>;
  /** In R2. */
  snapshotKey?: string;
}

export const SESSIONS: Collection<Session> = { table: "sessions", publish: upsertSessions };
export const PROGRESS: Collection<Progress> = { table: "session_progress" };

export const ABANDON_TURN_EFFECT = "session-abandon-turn";
export const ANNOUNCE_CLOSE_EFFECT = "session-announce-close";
export const PURGE_EFFECT = "session-purge";
export const DELETE_SNAPSHOT_EFFECT = "session-delete-snapshot";

export const SESSION_TABLES = `
  CREATE TABLE sessions (id TEXT PRIMARY KEY, record TEXT NOT NULL);
  CREATE TABLE session_progress (id TEXT PRIMARY KEY, record TEXT NOT NULL) WITHOUT ROWID;`;

export interface FoundSession {
  session: Session;
  progress: Progress;
}

/** `ref` is a session's id or its external id. */
export function findSession(tx: Transaction, ref: string): FoundSession | undefined {
  const id = ref.startsWith(SESSION_ID_PREFIX) ? ref : tx.documents(PROGRESS).get(ref)?.sessionId;
  const session = id === undefined ? undefined : tx.documents(SESSIONS).get(id);
  const progress = session && tx.documents(PROGRESS).get(streamKeyOf(session));
  return session && progress && { session, progress };
}

export function requireSession(tx: Transaction, ref: string): FoundSession {
  const found = findSession(tx, ref);
  if (!found) throw notFound("Session");
  return found;
}

export function saveSession(tx: Transaction, session: Session): void {
  session.updatedAt = tx.now;
  tx.documents(SESSIONS).save(session);
}

export function saveProgress(tx: Transaction, progress: Progress): void {
  tx.documents(PROGRESS).save(progress);
}

export function hasLiveRun(tx: Transaction, session: Session): boolean {
  const run = tx.runs.find(session.currentRunId);
  return run !== undefined && run.completedAt === undefined;
}

export function hasExpired(tx: Transaction, { expiresAt }: Session): boolean {
  return expiresAt !== null && expiresAt <= tx.now;
}

export function isOpen(tx: Transaction, session: Session): boolean {
  return session.closedAt === null && !hasExpired(tx, session);
}

export function isOwedAnswer({ askedSeq, lastTurn }: Progress): boolean {
  return askedSeq !== undefined && (lastTurn === undefined || lastTurn.inputSeq < askedSeq);
}
