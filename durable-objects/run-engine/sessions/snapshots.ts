import { DO_NOT_RETRY, Failure } from "../../../shared/failure.ts";
import { REPLACED_SNAPSHOT_TTL_MS } from "../../../shared/limits.ts";
import type { SessionClaim } from "../../../shared/session.ts";
import { requireLiveAttempt } from "../runs/fence.ts";
import type { Transaction } from "../transaction.ts";
import { DELETE_SNAPSHOT_EFFECT, requireSession, saveProgress } from "./records.ts";

function fenced(): Failure {
  return new Failure(409, "Another run has taken this session over", {
    code: "writer_fenced",
    headers: DO_NOT_RETRY,
  });
}

/** Makes an attempt the session's only writer, so that a runner which lost the run cannot answer too. */
export function claimSession(
  tx: Transaction,
  { runId, attempt }: { runId: string; attempt: number },
): SessionClaim {
  const { sessionId } = requireLiveAttempt(tx, { runId, attempt });
  if (sessionId === undefined) {
    throw new Failure(
      422,
      "This run has no session. Start a chat agent with sessions.start or chat.createStartSessionAction",
    );
  }
  const { session, progress } = requireSession(tx, sessionId);
  if (session.currentRunId !== runId) throw fenced();
  if (progress.writer?.runId !== runId || progress.writer.attempt !== attempt) {
    progress.writer = { epoch: (progress.writer?.epoch ?? 0) + 1, runId, attempt };
    saveProgress(tx, progress);
  }
  return {
    sessionId,
    streamKey: progress.id,
    epoch: progress.writer.epoch,
    firstRequest: progress.firstRequest,
  };
}

export function getSnapshotKey(tx: Transaction, { ref }: { ref: string }): string | undefined {
  return requireSession(tx, ref).progress.snapshotKey;
}

/** Each snapshot is a new R2 object, since R2 allows one write a second to a key. This makes one current. */
export function commitSnapshot(
  tx: Transaction,
  { ref, key, epoch }: { ref: string; key: string; epoch?: number },
): void {
  const { progress } = requireSession(tx, ref);
  if (progress.snapshotKey === key) return;
  if (epoch !== undefined && epoch !== progress.writer?.epoch) throw fenced();
  if (progress.snapshotKey)
    tx.effects.add(DELETE_SNAPSHOT_EFFECT, progress.snapshotKey, tx.now + REPLACED_SNAPSHOT_TTL_MS);
  progress.snapshotKey = key;
  if (progress.lastTurn) progress.firstRequest = undefined;
  saveProgress(tx, progress);
}
