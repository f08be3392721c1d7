import { MAX_WAITS_KEPT } from "../../../shared/limits.ts";
import type { TokenUsage } from "../../../shared/token-usage.ts";
import { notFound } from "../../../shared/failure.ts";
import { runNumberOf } from "../../../shared/ids.ts";
import type { StoredWrite } from "../../../shared/journal.ts";
import { MAX_BYTES_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { ShortLog } from "../../../shared/log-line.ts";
import type { Run } from "../../../shared/run.ts";
import type { AttemptRef } from "../../../shared/runner-protocol.ts";
import type { Sql, SqlValue } from "../../support/sql.ts";
import { readEngineValue, writeEngineValue } from "./values.ts";

/** What only the engine knows of a run. */
export interface RunState {
  /** Where it is queued, and its place there. */
  lane?: number;
  score?: number;
  /** The runner, or the official CLI, that has it. A waiting run keeps its executor but not its slot. */
  executor?: string;
  /** The concurrency key and limits that it counts against. Concurrency in use is derived from this. */
  slot?: string;
  /** When `runs/deadlines.ts` must look at it next. */
  dueAt?: number;
  /** Counts the transitions that an executor must learn of. */
  snapshot: number;

  isVersionLocked?: boolean;
  /** The version that its next attempt should have. Set only once that matters, and until it finishes. */
  pin?: string;
  /** See `RunStart`. */
  runsAlone?: boolean;
  /** Times in a row that a runner did not begin it. */
  returns?: number;
  isQueueChosen?: boolean;
  /** When it was last queued for another attempt, or to resume. */
  requeuedAt?: number;
  /** See `alerts/loop-guard.ts`. */
  isFromAlert?: boolean;
  /** When it last began or resumed executing, and how long this attempt had executed before that. */
  activeSince?: number;
  attemptMs?: number;
  /** Attempts that continued a wait or followed an excused one, and so do not count towards `maxAttempts`. */
  continuations?: number;
  /** It holds a slot but is between waits as far as the engine knows, so losing its runner costs no attempt. */
  isResuming?: boolean;

  /** The latest attempt's runner keeps a journal. See `waits/blocking.ts`. */
  keepsJournal?: boolean;
  /** What that runner last said, if not that the run is certainly waiting. */
  activity?: "busy" | "unsure";
  /** The attempt is repeating what an earlier one did, which takes none of the run's time. */
  isReplaying?: boolean;
  /** The last attempt whose own code failed. Of its journal, and that of those before it, only steps remain. */
  failedAttempt?: number;
  /** How far it has read the steps of `stepsFrom`. It is not queued until it has them all: see `journal/inherit.ts`. */
  inheriting?: { count: number; lastKey?: string };
  /** How many of its waits have ended. */
  lastEnd?: number;
  /** The last of the attempt's journal writes that carried metadata. */
  metadataSerial?: number;
  /** The tokens of the attempts before the one that last reported any. */
  earlierUsage?: { before: number; usage: TokenUsage[] };
  /** Name the latest exports whose tokens were counted. */
  usageKeys?: string[];
  /** Why that was refused, in case the write comes again. */
  metadataRefusal?: StoredWrite["refusal"];
  /** See `runs/short-log.ts`. */
  log?: ShortLog;

  /** See `queues/charges.ts`. Amounts are by the limit's id. */
  chargedStart?: { at: number; limitIds: string[] };
  reserved?: Record<string, number>;
  charged?: { attempt: number; amounts: Record<string, number> };
  /** It gave up its reservations for a child's sake. */
  hasLent?: boolean;
  singletonKey?: string;

  /** Official CLI: the snapshot that began the live attempt, and the last start and completion seen. */
  fence?: number;
  startedFrom?: number;
  completedFrom?: number;
  stallAt?: number;
  dequeues?: number;

  // Flags that let most runs skip queries that would find nothing.
  isAwaited?: boolean;
  hasWaits?: boolean;
  hasSteps?: boolean;
  hasStreams?: boolean;
  writesStreams?: boolean;
  hasChildren?: boolean;
}

export interface EngineRun extends Run {
  state: RunState;
}

export function recordOf({ state: _state, ...record }: EngineRun): Run {
  return record;
}

interface Row {
  state: string;
  record: string;
}

const INSERT_COLUMNS = 9;
/** An object's SQLite takes 100 parameters. */
const ROWS_PER_INSERT = 11;
const insertSql = (rows: number): string =>
  `INSERT INTO runs (lane, score, executor, slot, due_at, state, record, number, parent) VALUES ${Array(rows)
    .fill("(?, ?, ?, ?, ?, ?, ?, ?, ?)")
    .join()}`;
const INSERT_ONE = insertSql(1);
const INSERT_MANY = insertSql(ROWS_PER_INSERT);

/** The runs that one transaction reads and changes. Each is loaded once and written when asked. */
/** A wait's start and end ride on the change of status, so they cost no write of their own. */
function trackWaits(run: EngineRun): void {
  const open = run.waits?.find(({ to }) => to === undefined);
  const isWaiting = run.status === "WAITING_TO_RESUME";
  if (isWaiting && !open) run.waits = [...(run.waits ?? []), { from: run.updatedAt }].slice(-MAX_WAITS_KEPT);
  if (!isWaiting && open) open.to = run.updatedAt;
}

export class RunStore {
  /** The runs whose record changed. */
  readonly changed = new Set<EngineRun>();
  readonly #sql: Sql;
  readonly #stamp: (run: Run) => void;
  readonly #loaded = new Map<number, EngineRun>();
  readonly #created = new Set<EngineRun>();
  readonly #dirty = new Set<EngineRun>();
  /** Each stored run's `indexedOf`. */
  readonly #indexed = new Map<EngineRun, string>();
  #lastNumber?: number;
  #loadedBytes = 0;

  constructor(sql: Sql, stamp: (run: Run) => void) {
    this.#sql = sql;
    this.#stamp = stamp;
  }

  /** Loops that load runs stop at this point and carry on in another transaction. */
  get isFull(): boolean {
    return this.#loadedBytes > MAX_BYTES_PER_TRANSACTION;
  }

  byNumber(number: number): EngineRun | undefined {
    const loaded = this.#loaded.get(number);
    if (loaded) return loaded;
    const row = this.#sql.first<Row>("SELECT state, record FROM runs WHERE number = ?", number);
    if (!row) return undefined;
    this.#loadedBytes += row.record.length + row.state.length;
    const run = JSON.parse(row.record) as EngineRun;
    run.state = JSON.parse(row.state) as RunState;
    this.#loaded.set(number, run);
    this.#indexed.set(run, indexedOf(run));
    return run;
  }

  find(id: string): EngineRun | undefined {
    const number = runNumberOf(id);
    const run = number === undefined ? undefined : this.byNumber(number);
    return run?.id === id ? run : undefined;
  }

  require(id: string): EngineRun {
    const run = this.find(id);
    if (!run) throw notFound("Run");
    return run;
  }

  /** The executor of the attempt, if that is the run's live one. It does not load the run. */
  holderOf({ runId, attempt }: AttemptRef): string | undefined {
    this.write();
    const row = this.#sql.first<{ executor: string | null }>(
      "SELECT executor FROM runs WHERE number = ? AND record ->> 'id' = ? AND record ->> 'attempt' = ?",
      runNumberOf(runId) ?? 0,
      runId,
      attempt,
    );
    return row?.executor ?? undefined;
  }

  /** Runs a query that selects `number` from `runs`, over everything saved so far. */
  numbers(query: string, ...values: SqlValue[]): number[] {
    this.write();
    return this.#sql.all<{ number: number }>(query, ...values).map((row) => row.number);
  }

  nextNumber(): number {
    this.#lastNumber ??= Math.max(
      this.#sql.first<{ last: number | null }>("SELECT max(number) AS last FROM runs")?.last ?? 0,
      readEngineValue(this.#sql, "lastDepartedRun") ?? 0,
    );
    return ++this.#lastNumber;
  }

  add(run: EngineRun): void {
    this.#loaded.set(run.number, run);
    this.#created.add(run);
    this.save(run);
  }

  save(run: EngineRun): void {
    this.#stamp(run);
    trackWaits(run);
    this.changed.add(run);
    this.saveState(run);
  }

  /** For a change that only the engine can see. */
  saveState(run: EngineRun): void {
    if (!this.#created.has(run)) this.#dirty.add(run);
  }

  remove(run: EngineRun): void {
    this.write();
    if (run.state.hasChildren) {
      // Its children pass to its parent, so that cancelling an ancestor still reaches them.
      this.#sql.run(
        "UPDATE runs SET parent = (SELECT parent FROM runs WHERE number = ?1) WHERE parent = ?1",
        run.number,
      );
    }
    this.#sql.run("DELETE FROM runs WHERE number = ?", run.number);
    this.#loaded.delete(run.number);
    if (!this.#sql.first("SELECT 1 FROM runs WHERE number > ? LIMIT 1", run.number)) {
      writeEngineValue(
        this.#sql,
        "lastDepartedRun",
        Math.max(run.number, readEngineValue(this.#sql, "lastDepartedRun") ?? 0),
      );
    }
  }

  write(): void {
    let values: SqlValue[] = [];
    for (const run of this.#created) {
      values.push(...columnsOf(run), (run.parentId && runNumberOf(run.parentId)) || null);
      if (values.length < ROWS_PER_INSERT * INSERT_COLUMNS) continue;
      this.#sql.run(INSERT_MANY, ...values);
      values = [];
    }
    while (values.length > 0) this.#sql.run(INSERT_ONE, ...values.splice(0, INSERT_COLUMNS));
    this.#created.clear();

    for (const run of this.#dirty) this.#update(run);
    this.#dirty.clear();
  }

  /** Gives what `read` makes of the table without a run that is new, which is then written once rather than twice. */
  without<T>(run: EngineRun, read: () => T): T {
    const isUnwritten = this.#created.delete(run);
    try {
      return read();
    } finally {
      if (isUnwritten) this.#created.add(run);
    }
  }

  /** Setting an indexed column is a billed write even if its value is the same. */
  #update(run: EngineRun): void {
    const columns = columnsOf(run);
    const indexed = indexedOf(run);
    if (this.#indexed.get(run) === indexed) {
      return this.#sql.run("UPDATE runs SET state = ?, record = ? WHERE number = ?", ...columns.slice(-3));
    }
    this.#indexed.set(run, indexed);
    this.#sql.run(
      "UPDATE runs SET lane = ?, score = ?, executor = ?, slot = ?, due_at = ?, state = ?, record = ? WHERE number = ?",
      ...columns,
    );
  }
}

function indexedOf({ state }: EngineRun): string {
  return JSON.stringify([state.lane, state.score, state.executor, state.slot, state.dueAt]);
}

function columnsOf(run: EngineRun): SqlValue[] {
  const { state } = run;
  return [
    state.lane ?? null,
    state.score ?? null,
    state.executor ?? null,
    state.slot ?? null,
    state.dueAt ?? null,
    JSON.stringify(state),
    // As `recordOf`, but a spread keeps the object's shape, which makes it much faster to serialize.
    JSON.stringify({ ...run, state: undefined }),
    run.number,
  ];
}
