/**
 * The engine without its I/O. Every change goes through `transact`: the transition runs, dispatch hands out
 * whatever it queued or made room for, and the changed rows are written with one change-log row, all in one
 * SQLite transaction. Only then does `onCommit` tell the outside world (`host.ts`).
 */
import { MINUTE } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure } from "../../shared/failure.ts";
import type { Random } from "../../shared/ids.ts";
import { EFFECT_POLL_MS, MAX_FLUSH_BACKOFF_MS, MAX_ROWS_PER_TRANSACTION } from "../../shared/limits.ts";
import { errorFields, log } from "../../shared/log.ts";
import type { Settings } from "../../shared/settings.ts";
import { migrateObject, type Sql } from "../support/sql.ts";
import { Receipts } from "./executors/receipts.ts";
import { dispatchToRunners } from "./executors/runner-dispatch.ts";
import { SCHEMA_VERSIONS, FEATURES } from "./features.ts";
import { latestRevision } from "./history/change-log.ts";
import { scheduleTidying } from "./history/tidy.ts";
import { meetDeadline } from "./runs/deadlines.ts";
import { type Timer, Timers } from "./store/timers.ts";
import { readEngineValue, writeEngineValue } from "./store/values.ts";
import { type Commit, Transaction } from "./transaction.ts";

export interface EngineInputs {
  sql: Sql;
  clock: () => number;
  random: Random;
  settings: Settings;
  onCommit: (commit: Commit) => void;
}

interface DueWork {
  name: string;
  run: (tx: Transaction) => void;
  postpone: (dueAt: number) => void;
}

const TIMER_HANDLERS = new Map(FEATURES.flatMap((feature) => Object.entries(feature.timers ?? {})));

export class Engine {
  readonly #inputs: EngineInputs;
  readonly #receipts = new Receipts();
  readonly #meteredTasks: Set<string>;
  #environment?: Environment;

  constructor(inputs: EngineInputs) {
    this.#inputs = inputs;
    migrateObject(inputs.sql, SCHEMA_VERSIONS);
    this.#environment = readEngineValue(inputs.sql, "environment");
    this.#meteredTasks = new Set(readEngineValue(inputs.sql, "meteredTasks"));
  }

  get hasEnvironment(): boolean {
    return this.#environment !== undefined;
  }

  get environment(): Environment {
    if (!this.#environment) throw new Failure(404, "This environment has no runs", { code: "not_found" });
    return this.#environment;
  }

  /** Callers bring the environment with them, and the most recently read copy wins. */
  adopt(environment: Environment): void {
    const known = this.#environment;
    if (known && (environment.readAt ?? 0) <= (known.readAt ?? -1)) return;
    this.#environment = environment;
    if (JSON.stringify({ ...known, readAt: 0 }) === JSON.stringify({ ...environment, readAt: 0 })) return;
    this.transact((tx) => {
      writeEngineValue(tx.sql, "environment", environment);
      tx.wantsDispatch = true;
    });
  }

  transact<T>(work: (tx: Transaction) => T): T {
    const { sql, clock, random, settings, onCommit } = this.#inputs;
    const { environment } = this;
    const receipts = this.#receipts;
    const tx = new Transaction({
      sql,
      now: clock(),
      random,
      settings,
      environment,
      listeners: FEATURES,
      receipts,
      meteredTasks: this.#meteredTasks,
    });
    const result = sql.transaction(() => {
      const value = work(tx);
      if (tx.wantsDispatch) dispatchToRunners(tx);
      if (tx.close().revision !== undefined) scheduleTidying(tx);
      return value;
    });
    for (const [id, message] of tx.commit.work) receipts.expect(id, message, tx.now);
    onCommit(tx.commit);
    return result;
  }

  /** Handles one transaction's worth of what is due. More may remain, as `nextAlarmAt` will show. */
  runDueWork(): void {
    const due = this.#dueWork();
    if (due.length === 0) return;
    try {
      this.transact((tx) => {
        for (const work of due) if (!tx.runs.isFull) work.run(tx);
      });
    } catch {
      // One faulty handler must not hold up the others.
      for (const work of due) this.#runAlone(work);
    }
  }

  #runAlone(work: DueWork): void {
    try {
      this.transact(work.run);
    } catch (error) {
      log("error", "timer_failed", {
        environmentId: this.environment.id,
        timer: work.name,
        ...errorFields(error),
      });
      work.postpone(this.#inputs.clock() + MINUTE);
    }
  }

  #dueWork(): DueWork[] {
    const { sql, clock } = this.#inputs;
    const timers = new Timers(sql);
    const ofTimer = (timer: Timer): DueWork => ({
      name: timer.kind,
      run: (tx) => {
        if (tx.timers.take(timer, tx.now)) TIMER_HANDLERS.get(timer.kind)?.(tx, timer.id);
      },
      postpone: (dueAt) => timers.set(timer.kind, timer.id, dueAt),
    });
    const ofRun = ({ number }: { number: number }): DueWork => ({
      name: "run",
      run: (tx) => meetDeadline(tx, number),
      postpone: (dueAt) => sql.run("UPDATE runs SET due_at = ? WHERE number = ?", dueAt, number),
    });
    const runs = sql.all<{ number: number }>(
      "SELECT number FROM runs WHERE due_at <= ? ORDER BY due_at LIMIT ?",
      clock(),
      MAX_ROWS_PER_TRANSACTION,
    );
    return [...timers.due(clock(), MAX_ROWS_PER_TRANSACTION).map(ofTimer), ...runs.map(ofRun)];
  }

  get hasUnflushedChanges(): boolean {
    const { sql } = this.#inputs;
    return latestRevision(sql) > (readEngineValue(sql, "flushedRevision") ?? 0);
  }

  /** Infinity if nothing is due. Effects and the outbox move by themselves, so for them the alarm is a backstop. */
  nextAlarmAt(): number {
    const { sql, clock } = this.#inputs;
    const next = sql.first<Record<"run" | "timer" | "effect", number | null>>(
      `SELECT (SELECT min(due_at) FROM runs WHERE due_at IS NOT NULL) AS run,
              (SELECT min(due_at) FROM timers) AS timer,
              (SELECT min(due_at) FROM jobs) AS effect`,
    );
    return Math.min(
      next?.run ?? Infinity,
      next?.timer ?? Infinity,
      Math.max(next?.effect ?? Infinity, clock() + EFFECT_POLL_MS),
      this.hasUnflushedChanges ? clock() + MAX_FLUSH_BACKOFF_MS : Infinity,
    );
  }
}
