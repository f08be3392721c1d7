/**
 * Keeps a run's `ShortLog`. Lines gather in the run's state. If the run ends before its log has a stream, they
 * move into its record, and so to Postgres. Otherwise the stream takes those so far when it opens, and an effect
 * sends it the rest and then ends it.
 */
import { MAX_SHORT_LOG_LENGTH } from "../../../shared/limits.ts";
import {
  type LogLine,
  type LogLines,
  logClientId,
  logStreamName,
  type ShortLog,
} from "../../../shared/log-line.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { FINISH_STREAM_EFFECT, listenForEnd } from "./streams.ts";

/** Its id is the run's. */
export const COPY_LOG_EFFECT = "copy-log";

export interface LogCopy {
  log?: ShortLog;
  isClosed: boolean;
}

function hasStream(tx: Transaction, run: EngineRun): boolean {
  const query = "SELECT 1 FROM run_streams WHERE run = ? AND name = ?";
  return !!run.state.hasStreams && tx.sql.first(query, run.number, logStreamName(run.id)) !== undefined;
}

/** A cancelled run's runner may still hold lines, so its log stays open until that has reported. */
function isClosed({ completedAt, state }: EngineRun): boolean {
  return completedAt !== undefined && !(state.executor && state.keepsJournal);
}

function lengthOf(lines: string[]): number {
  return lines.reduce((sum, line) => sum + line.length, 0);
}

function roomLeft({ state }: EngineRun): number {
  return MAX_SHORT_LOG_LENGTH - lengthOf(state.log?.flatMap((part) => part.lines) ?? []);
}

/** See `RunStart.logRoom`. A log that has a stream is written there directly. */
export function logRoomOf(tx: Transaction, run: EngineRun): number {
  return hasStream(tx, run) ? 0 : roomLeft(run);
}

function noteChanged(tx: Transaction, run: EngineRun): void {
  tx.runs.saveState(run);
  if (hasStream(tx, run)) tx.effects.add(COPY_LOG_EFFECT, run.id);
}

/** Adds those of the live attempt's lines that are new. A runner never leaves a gap or passes its room. */
export function appendLog(tx: Transaction, run: EngineRun, { from, lines }: LogLines): void {
  const clientId = logClientId(run.attempt);
  const part = run.state.log?.find((it) => it.clientId === clientId);
  const known = part?.lines.length ?? 0;
  const fresh = lines.slice(known - from);
  if (isClosed(run) || from > known || fresh.length === 0 || lengthOf(fresh) > roomLeft(run)) return;
  if (part) part.lines.push(...fresh);
  else (run.state.log ??= []).push({ clientId, lines: fresh });
  noteChanged(tx, run);
}

/** Says in the log what the attempt cannot, since it has ended. One such line may pass the log's room. */
export function logAfterAttempt(tx: Transaction, run: EngineRun, message: string): void {
  if (isClosed(run) || roomLeft(run) < 0) return;
  const line: LogLine = { time: tx.now, level: "error", message, attempt: run.attempt };
  (run.state.log ??= []).push({ clientId: `after-${run.attempt}`, lines: [JSON.stringify(line)] });
  noteChanged(tx, run);
}

/** Call it when a run finishes, and when it parts from its executor after that. */
export function closeLog(tx: Transaction, run: EngineRun): void {
  const { state } = run;
  if (!isClosed(run)) return;
  if (hasStream(tx, run)) {
    if (state.log) return tx.effects.add(COPY_LOG_EFFECT, run.id);
    tx.effects.add(FINISH_STREAM_EFFECT, logStreamName(run.id));
    forgetStream(tx, run);
  } else if (state.log) {
    [run.log, state.log] = [state.log, undefined];
    tx.runs.save(run);
  }
}

function forgetStream(tx: Transaction, run: EngineRun): void {
  tx.sql.run("DELETE FROM run_streams WHERE run = ? AND name = ?", run.number, logStreamName(run.id));
}

/** Undefined if the run has left the engine. */
export function readLog(tx: Transaction, runId: string): LogCopy | undefined {
  const run = tx.runs.find(runId);
  return run && { log: run.log ?? run.state.log, isClosed: isClosed(run) };
}

/** For a log's stream: gives the lines so far, and promises it the rest and their end. */
export function openLog(tx: Transaction, { runId }: { runId: string }): LogCopy | undefined {
  const run = tx.runs.find(runId);
  if (run && !isClosed(run)) listenForEnd(tx, run, logStreamName(runId));
  return readLog(tx, runId);
}

/** The stream has the whole log and has ended, so the run may leave. */
export function noteLogCopied(tx: Transaction, runId: string): void {
  const run = tx.runs.find(runId);
  if (!run) return;
  run.state.log = undefined;
  tx.runs.saveState(run);
  forgetStream(tx, run);
}
