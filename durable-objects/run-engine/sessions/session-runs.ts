import { Failure } from "../../../shared/failure.ts";
import { MAX_SESSION_RESTARTS } from "../../../shared/limits.ts";
import { jsonPacket } from "../../../shared/packets.ts";
import type { Session } from "../../../shared/session.ts";
import { createRun } from "../runs/create.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import {
  ABANDON_TURN_EFFECT,
  ANNOUNCE_CLOSE_EFFECT,
  findSession,
  isOpen,
  isOwedAnswer,
  saveProgress,
  saveSession,
} from "./records.ts";

/** Starts a run and makes it the session's current one. */
export function startRun(tx: Transaction, session: Session, isFromAlert?: boolean): void {
  const { basePayload, idleTimeoutInSeconds, queue, ...options } = session.triggerConfig;
  const previousRunId = session.currentRunId;
  // The first request was for the first run alone.
  const succession = previousRunId && {
    message: undefined,
    messages: undefined,
    trigger: undefined,
    continuation: true,
    previousRunId,
  };
  const payload = jsonPacket({
    ...basePayload,
    ...(idleTimeoutInSeconds && { idleTimeoutInSeconds }),
    ...succession,
    sessionId: session.id,
  });
  const request = {
    task: session.taskIdentifier,
    payload,
    options: { ...options, queue: queue ? { name: queue } : undefined },
  };
  session.currentRunId = createRun(tx, request, { sessionId: session.id, isFromAlert }).id;
  saveSession(tx, session);
}

/**
 * A run can end with a message unanswered: it crashed, or the message came as it was leaving. The
 * next run starts in the same transaction. Where none may, the turn is failed so that no client waits.
 */
export function followFinishedRun(tx: Transaction, run: EngineRun): void {
  const found = run.sessionId === undefined ? undefined : findSession(tx, run.sessionId);
  if (found?.session.currentRunId !== run.id) return;
  const { session, progress } = found;
  if (!isOwedAnswer(progress)) {
    // The run may have left without hearing of the close, or without passing it on.
    if (session.closedAt !== null) tx.effects.add(ANNOUNCE_CLOSE_EFFECT, session.id);
    return;
  }
  const mayRestart = run.status !== "CANCELED" && run.status !== "EXPIRED" && isOpen(tx, session);
  if (mayRestart && progress.restarts < MAX_SESSION_RESTARTS && tryStartRun(tx, session, run)) {
    progress.restarts++;
    saveProgress(tx, progress);
  } else {
    tx.effects.add(ABANDON_TURN_EFFECT, session.id);
  }
}

/** A refusal, such as for a locked version that is gone, must not undo the end of the previous run. */
function tryStartRun(tx: Transaction, session: Session, previous: EngineRun): boolean {
  try {
    startRun(tx, session, previous.state.isFromAlert);
    return true;
  } catch (error) {
    if (error instanceof Failure) return false;
    throw error;
  }
}
