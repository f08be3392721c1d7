/** What the engine owes streams: to say when their run ends, and when an attempt that writes to them does. */
import { Failure } from "../../../shared/failure.ts";
import type { StreamUse } from "../../../shared/journal.ts";
import {
  MAX_AWAITED_STREAMS,
  MAX_LISTED_STREAM_CHARACTERS,
  MAX_LISTED_STREAMS,
  MAX_REPLACED_STREAMS,
} from "../../../shared/limits.ts";
import { logStreamName } from "../../../shared/log-line.ts";
import type { AttemptRef } from "../../../shared/runner-protocol.ts";
import { outputStreamName, streamRef } from "../../../shared/withdrawal.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { lowestUnreplaced } from "./fence.ts";

/** Its id is the stream's name. */
export const FINISH_STREAM_EFFECT = "finish-stream";
/** Its id is the JSON of a `StreamFence`. */
export const FENCE_STREAM_EFFECT = "fence-stream";

/** The attempt is the lowest of its run that may still write to the named stream. */
export type StreamFence = AttemptRef & { name: string };

interface StreamWriter extends AttemptRef {
  /** The stream's `streamRef`, if the attempt writes it with "replace". */
  replaced?: string;
}

function listKey(tx: Transaction, run: EngineRun, key: string): void {
  const keys = run.streams ?? [];
  const characters = keys.reduce((sum, other) => sum + other.length, key.length);
  if (keys.includes(key) || keys.length >= MAX_LISTED_STREAMS || characters > MAX_LISTED_STREAM_CHARACTERS)
    return;
  run.streams = [...keys, key];
  tx.runs.save(run);
}

/**
 * Promises to tell the named stream when its run ends, and when `writer` does. A session's stream has no run.
 * `key` also lists it on the run, for readers to find.
 */
export function attachStream(
  tx: Transaction,
  { runId, name, key, writer }: { runId?: string; name: string; key?: string; writer?: StreamWriter },
): { finished: boolean; lowestAttempt?: number } {
  const finished = runId !== undefined && !attachToRun(tx, runId, name, key);
  return { finished, lowestAttempt: writer && attachWriter(tx, name, writer) };
}

/** As `attachStream`, for a stream that nothing has written and that a public token wants to read. */
export function awaitStream(
  tx: Transaction,
  { runId, name }: { runId: string; name: string },
): { finished: boolean } {
  const run = tx.runs.find(runId);
  const query = "SELECT count(*) AS count FROM run_streams WHERE run = ? AND name != ?";
  const others = (run && tx.sql.first<{ count: number }>(query, run.number, name)?.count) ?? 0;
  if (others - (run?.streams?.length ?? 0) >= MAX_AWAITED_STREAMS) {
    const message = `Readers may wait for at most ${MAX_AWAITED_STREAMS} streams that a run has not written`;
    throw new Failure(429, message, { code: "too_many_streams", headers: { "retry-after": "1" } });
  }
  return { finished: !attachToRun(tx, runId, name, undefined) };
}

/**
 * As `attachStream`, on the word of the run's live attempt. The stream is told after the commit. One that is not,
 * because of a fault or because it would be refused, asks for itself.
 */
export function attachAnnounced(tx: Transaction, run: EngineRun, { runId, key, replaces }: StreamUse): void {
  const target = tx.runs.find(runId);
  if (!target || target.completedAt !== undefined) return;
  const name = outputStreamName(runId, key);
  const writer = { runId: run.id, attempt: run.attempt };
  try {
    attachWriter(tx, name, { ...writer, replaced: replaces ? streamRef(runId, key) : undefined });
  } catch (error) {
    if (error instanceof Failure) return;
    throw error;
  }
  attachToRun(tx, runId, name, key);
  tx.commit.attachedStreams.push({ runId, key, replaces, writer });
}

export function listenForEnd(tx: Transaction, run: EngineRun, name: string): void {
  tx.sql.run("INSERT OR IGNORE INTO run_streams VALUES (?, ?)", run.number, name);
  if (run.state.hasStreams) return;
  run.state.hasStreams = true;
  tx.runs.saveState(run);
}

/** False if the run has finished. */
function attachToRun(tx: Transaction, runId: string, name: string, key: string | undefined): boolean {
  const run = tx.runs.find(runId);
  if (!run || run.completedAt !== undefined) return false;
  listenForEnd(tx, run, name);
  if (key !== undefined) listKey(tx, run, key);
  return true;
}

/** Gives the lowest attempt of the writer's run that may write. */
function attachWriter(tx: Transaction, name: string, { runId, attempt, replaced }: StreamWriter): number {
  const run = tx.runs.find(runId);
  if (!run) return 0;
  if (attempt !== run.attempt || !run.state.executor) return lowestUnreplaced(run);
  if (replaced !== undefined) requireRoomToReplace(tx, run, name);
  tx.sql.run(
    `INSERT INTO stream_writers VALUES (?, ?, ?, ?)
     ON CONFLICT DO UPDATE SET attempt = excluded.attempt, replaced = coalesce(excluded.replaced, replaced)`,
    run.number,
    name,
    attempt,
    replaced ?? null,
  );
  if (!run.state.writesStreams) {
    run.state.writesStreams = true;
    tx.runs.saveState(run);
  }
  return attempt;
}

function requireRoomToReplace(tx: Transaction, run: EngineRun, name: string): void {
  const query = "SELECT count(replaced) AS count FROM stream_writers WHERE run = ? AND name != ?";
  if ((tx.sql.first<{ count: number }>(query, run.number, name)?.count ?? 0) < MAX_REPLACED_STREAMS) return;
  throw new Failure(422, `A run may write at most ${MAX_REPLACED_STREAMS} streams with onRetry: "replace"`, {
    code: "too_many_streams",
  });
}

/** The streams in which a new attempt has chunks of earlier ones to withdraw. */
export function replacedStreamsOf(tx: Transaction, run: EngineRun): string[] | undefined {
  if (!run.state.writesStreams) return undefined;
  const query = "SELECT replaced FROM stream_writers WHERE run = ? AND replaced IS NOT NULL";
  const rows = tx.sql.all<{ replaced: string }>(query, run.number);
  return rows.length > 0 ? rows.map((row) => row.replaced) : undefined;
}

/** Tells the streams that an attempt wrote to refuse it from here on. */
export function fenceStreams(tx: Transaction, run: EngineRun): void {
  if (!run.state.writesStreams) return;
  const attempt = lowestUnreplaced(run);
  if (attempt > run.attempt) {
    const query = "SELECT name FROM stream_writers WHERE run = ? AND attempt = ?";
    for (const { name } of tx.sql.all<{ name: string }>(query, run.number, run.attempt)) {
      tx.effects.add(
        FENCE_STREAM_EFFECT,
        JSON.stringify({ name, runId: run.id, attempt } satisfies StreamFence),
      );
    }
  }
  if (run.completedAt !== undefined) tx.sql.run("DELETE FROM stream_writers WHERE run = ?", run.number);
}

/** All but its log, which `closeLog` ends. */
export function finishStreams(tx: Transaction, run: EngineRun): void {
  if (!run.state.hasStreams) return;
  tx.sql.run(
    "INSERT OR REPLACE INTO jobs SELECT ?, name, ?, 0 FROM run_streams WHERE run = ? AND name != ?",
    FINISH_STREAM_EFFECT,
    tx.now,
    run.number,
    logStreamName(run.id),
  );
  tx.sql.run("DELETE FROM run_streams WHERE run = ? AND name != ?", run.number, logStreamName(run.id));
  tx.effects.wereAdded = true;
}
