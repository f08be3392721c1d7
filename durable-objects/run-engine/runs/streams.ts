import { MAX_LISTED_STREAM_CHARACTERS, MAX_LISTED_STREAMS } from "../../../shared/limits.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";

/** Its id is the stream's name. */
export const FINISH_STREAM_EFFECT = "finish-stream";

function listKey(tx: Transaction, run: EngineRun, key: string): void {
  const keys = run.streams ?? [];
  const characters = keys.reduce((sum, other) => sum + other.length, key.length);
  if (keys.includes(key) || keys.length >= MAX_LISTED_STREAMS || characters > MAX_LISTED_STREAM_CHARACTERS)
    return;
  run.streams = [...keys, key];
  tx.runs.save(run);
}

/** Promises to tell the named stream when its run ends. `key` also lists it on the run, for readers to find. */
export function attachStream(
  tx: Transaction,
  { runId, name, key }: { runId: string; name: string; key?: string },
): { finished: boolean } {
  const run = tx.runs.find(runId);
  if (!run || run.completedAt !== undefined) return { finished: true };
  tx.sql.run("INSERT OR IGNORE INTO run_streams VALUES (?, ?)", run.number, name);
  if (!run.state.hasStreams) {
    run.state.hasStreams = true;
    tx.runs.saveState(run);
  }
  if (key !== undefined) listKey(tx, run, key);
  return { finished: false };
}

export function finishStreams(tx: Transaction, run: EngineRun): void {
  if (!run.state.hasStreams) return;
  tx.sql.run(
    "INSERT OR REPLACE INTO jobs SELECT ?, name, ?, 0 FROM run_streams WHERE run = ?",
    FINISH_STREAM_EFFECT,
    tx.now,
    run.number,
  );
  tx.sql.run("DELETE FROM run_streams WHERE run = ?", run.number);
  tx.effects.wereAdded = true;
}
