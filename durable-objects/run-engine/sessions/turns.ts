/**
 * An append to `.in` has three stages: admit, store in the stream, note. Only the last starts a run, so a
 * run never starts before its record exists, and it is repeatable, so a retry completes a broken append.
 */
import { CHAT_SESSION_TYPE, PAYLOAD_MESSAGE_SEQ } from "../../../shared/chat-protocol.ts";
import { DO_NOT_RETRY, Failure } from "../../../shared/failure.ts";
import { MAX_UNANSWERED_INPUTS } from "../../../shared/limits.ts";
import type { Transaction } from "../transaction.ts";
import { sessionClosed, sessionExpired } from "./manage.ts";
import {
  ABANDON_TURN_EFFECT,
  findSession,
  hasExpired,
  hasLiveRun,
  isOpen,
  isOwedAnswer,
  requireSession,
  saveProgress,
} from "./records.ts";
import { startRun } from "./session-runs.ts";

/** A chat message is owed a `turn-complete`; a chat stop means nothing unless a run is live. */
export type InputKind = "message" | "stop" | "other";

export function admitSessionAppend(
  tx: Transaction,
  { ref, kind, isRunOutput }: { ref: string; kind?: InputKind; isRunOutput?: boolean },
): void {
  const { session, progress } = requireSession(tx, ref);
  // The run may still be answering what was sent before the close.
  if (isRunOutput && hasLiveRun(tx, session)) return;
  if (session.closedAt !== null) throw sessionClosed(session.closedReason);
  if (hasExpired(tx, session)) throw sessionExpired(400);
  const backlog = (progress.askedSeq ?? -1) - (progress.lastTurn?.inputSeq ?? -1);
  // A custom agent whose turns name no input would seem never to catch up.
  const isTracked = progress.writer !== undefined || progress.lastTurn?.inputSeq !== PAYLOAD_MESSAGE_SEQ;
  if (kind === "message" && isTracked && backlog >= MAX_UNANSWERED_INPUTS) {
    throw new Failure(429, `This chat has ${MAX_UNANSWERED_INPUTS} inputs waiting for an answer`, {
      code: "backlog_full",
    });
  }
}

/** A run may finish its turn in a closed session, and a session that does not exist yet may be written to. */
export function admitSessionWriter(tx: Transaction, { ref }: { ref: string }): void {
  const session = findSession(tx, ref)?.session;
  if (session && session.closedAt !== null && !hasLiveRun(tx, session)) {
    throw new Failure(400, "The session is closed", { code: "session_closed", headers: DO_NOT_RETRY });
  }
}

/** Gives the place on `.out` up to which nothing can be an answer to this record. */
export function noteSessionInput(
  tx: Transaction,
  { ref, seq, kind }: { ref: string; seq: number; kind: InputKind },
): number | undefined {
  const { session, progress } = requireSession(tx, ref);
  const chatKind = session.type === CHAT_SESSION_TYPE ? kind : "other";
  const isNew = seq > (progress.servedSeq ?? -1);
  if (chatKind === "message") progress.askedSeq = Math.max(progress.askedSeq ?? seq, seq);
  if (chatKind !== "stop" && isNew) progress.servedSeq = seq;
  saveProgress(tx, progress);

  const needsRun = chatKind === "message" ? isOwedAnswer(progress) : chatKind === "other" && isNew;
  if (needsRun && !hasLiveRun(tx, session)) {
    if (isOpen(tx, session)) startRun(tx, session);
    else tx.effects.add(ABANDON_TURN_EFFECT, session.id);
  }
  const { lastTurn } = progress;
  return lastTurn && lastTurn.inputSeq < seq ? lastTurn.seq : undefined;
}

export function noteSessionTurn(
  tx: Transaction,
  { ref, seq, inputSeq }: { ref: string; seq: number; inputSeq: number },
): void {
  const progress = findSession(tx, ref)?.progress;
  if (!progress || seq <= (progress.lastTurn?.seq ?? -1)) return;
  const before = progress.lastTurn?.inputSeq ?? -Infinity;
  // A `turn-complete` that settles nothing new is no progress, or a broken agent would restart for ever.
  if (inputSeq > before) progress.restarts = 0;
  progress.lastTurn = { seq, inputSeq: Math.max(inputSeq, before) };
  saveProgress(tx, progress);
}

/** The last message that awaits its answer, if one does. Nothing unless Tideway's agent keeps this chat's turns. */
export function getOwedInput(
  tx: Transaction,
  { ref }: { ref: string },
): { seq: number | undefined } | undefined {
  const found = findSession(tx, ref);
  if (found?.session.type !== CHAT_SESSION_TYPE || !found.progress.writer) return undefined;
  return { seq: isOwedAnswer(found.progress) ? found.progress.askedSeq : undefined };
}
