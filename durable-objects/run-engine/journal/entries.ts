/** The table behind `shared/journal.ts`. */
import type { JournalEntry, JournalPage, Step, StoredEntry } from "../../../shared/journal.ts";
import { MAX_BYTES_PER_TRANSACTION, MAX_JOURNAL_PAGE_ENTRIES } from "../../../shared/limits.ts";
import type { AttemptRef } from "../../../shared/runner-protocol.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import { requireLiveAttempt } from "../runs/fence.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";

export interface Once<T> {
  value: T;
  /** `retry`: the very same request again. `replay`: a later attempt repeats a call of an earlier one. */
  seen?: "retry" | "replay";
}

type Call = NonNullable<RequestIdentity["step"]>;

interface Row {
  key: string;
  attempt: number;
  record: string | null;
  position: number | null;
  target: string | null;
  step: string | null;
}

function markHasJournal(tx: Transaction, run: EngineRun): void {
  if (run.state.hasWaits) return;
  run.state.hasWaits = true;
  tx.runs.saveState(run);
}

/** Records a call in the transaction that carries it out, or gives the value that it had the first time. */
export function onceForCall<T>(tx: Transaction, call: Call, create: () => T): Once<T> {
  const run = requireLiveAttempt(tx, call);
  const row = tx.sql.first<{ attempt: number; value: string }>(
    "SELECT attempt, value FROM journal WHERE run = ? AND key = ?",
    run.number,
    call.key,
  );
  const known = row && (JSON.parse(row.value) as T | null);
  const value = known ?? create();
  if (known != null && row?.attempt === call.attempt) return { value, seen: "retry" };
  tx.sql.run(
    `INSERT INTO journal (run, key, attempt, value, record) VALUES (?, ?, ?, ?, ?)
     ON CONFLICT DO UPDATE SET attempt = excluded.attempt, value = excluded.value`,
    run.number,
    call.key,
    call.attempt,
    JSON.stringify(value),
    call.record ?? null,
  );
  markHasJournal(tx, run);
  return { value, seen: known == null ? undefined : "replay" };
}

/** For a call that another object serves: gives the value that an earlier try of this call offered. */
export function recordCall(tx: Transaction, { step, value }: { step: Call; value: string }): Once<string> {
  return onceForCall(tx, step, () => value);
}

/** Lets a replay find the call's result without making the call again. */
export function noteTarget(tx: Transaction, run: EngineRun, { key }: Call, target: string): void {
  tx.sql.run("UPDATE journal SET target = ? WHERE run = ? AND key = ?", target, run.number, key);
}

/** An entry's `record` and `step` stay as they were if it leaves them out. */
export function putEntries(tx: Transaction, run: EngineRun, entries: JournalEntry[]): void {
  for (const { key, record, position, step } of entries) {
    tx.sql.run(
      `INSERT INTO journal (run, key, attempt, value, record, position, step) VALUES (?, ?, ?, 'null', ?, ?, ?)
       ON CONFLICT DO UPDATE SET attempt = excluded.attempt, position = excluded.position,
         record = coalesce(excluded.record, record), step = coalesce(excluded.step, step)`,
      run.number,
      key,
      run.attempt,
      record ?? null,
      position ?? null,
      step ? JSON.stringify(step) : null,
    );
    if (step && !run.state.hasSteps) {
      run.state.hasSteps = true;
      tx.runs.saveState(run);
    }
  }
  if (entries.length > 0) markHasJournal(tx, run);
}

function entryOf({ key, attempt, record, position, target, step }: Row): StoredEntry {
  return {
    key,
    attempt,
    record: record ?? undefined,
    position: position ?? undefined,
    target: target ?? undefined,
    step: step === null ? undefined : (JSON.parse(step) as Step),
  };
}

/** In the order of their keys. Sizes are read first, so that a page of large results is not loaded whole. */
function readEntries(tx: Transaction, run: EngineRun, after: string): JournalPage {
  const sizes = tx.sql.all<{ bytes: number }>(
    `SELECT coalesce(octet_length(step), 0) + coalesce(octet_length(record), 0) AS bytes
     FROM journal WHERE run = ? AND key > ? ORDER BY key LIMIT ?`,
    run.number,
    after,
    MAX_JOURNAL_PAGE_ENTRIES + 1,
  );
  let count = 0;
  let total = 0;
  for (const { bytes } of sizes) {
    if (count === MAX_JOURNAL_PAGE_ENTRIES || total > MAX_BYTES_PER_TRANSACTION) break;
    count++;
    total += bytes;
  }
  const rows = tx.sql.all<Row>(
    `SELECT key, attempt, record, position, target, step FROM journal
     WHERE run = ? AND key > ? ORDER BY key LIMIT ?`,
    run.number,
    after,
    count,
  );
  return { entries: rows.map(entryOf), next: count < sizes.length ? rows.at(-1)?.key : undefined };
}

export function getJournal(
  tx: Transaction,
  { after = "", ...ref }: AttemptRef & { after?: string },
): JournalPage {
  return readEntries(tx, requireLiveAttempt(tx, ref), after);
}

/** Drops the run's waits and calls. Its steps stay, for a retry and for its page. */
export function forgetCalls(tx: Transaction, run: EngineRun): void {
  if (!run.state.hasWaits) return;
  // The next attempt will hear of none of these ends, and must be able to wait without having seen them.
  run.state.hasWaits = run.state.lastEnd = undefined;
  tx.sql.run("DELETE FROM run_waits WHERE run = ?", run.number);
  tx.sql.run("DELETE FROM journal WHERE run = ? AND step IS NULL", run.number);
}

/** A run that ends with only some of its original's steps keeps none, or a replay of it would repeat the rest. */
export function forgetPartialInheritance(tx: Transaction, run: EngineRun): void {
  if (!run.state.inheriting) return;
  run.state.inheriting = undefined;
  tx.sql.run("DELETE FROM journal WHERE run = ?", run.number);
}

export function forgetSteps(tx: Transaction, run: EngineRun): void {
  if (run.state.hasSteps) tx.sql.run("DELETE FROM journal WHERE run = ?", run.number);
}
