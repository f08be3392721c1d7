import type { Environment } from "../../shared/environment.ts";
import type { Random } from "../../shared/ids.ts";
import type { StreamUse } from "../../shared/journal.ts";
import type { AttemptRef, EngineMessage } from "../../shared/runner-protocol.ts";
import type { Settings } from "../../shared/settings.ts";
import type { BuildManifest, TaskManifest } from "../../shared/tasks.ts";
import type { WantedVersion } from "../../shared/versions.ts";
import type { Sql } from "../support/sql.ts";
import type { Receipts } from "./executors/receipts.ts";
import { appendChange, latestRevision } from "./history/change-log.ts";
import { type Collection, type Document, Documents } from "./store/documents.ts";
import { Effects } from "./store/effects.ts";
import { type LaneGroup, LaneStore } from "./store/lanes.ts";
import { type EngineRun, RunStore } from "./store/runs.ts";
import { Timers } from "./store/timers.ts";
import { ExpiringValues, readEngineValue } from "./store/values.ts";

export type Work = Extract<EngineMessage, { type: "work" }>;

/** What the world outside must be told once a transaction has committed. */
export interface Commit {
  /** Absent if nothing that Postgres or a subscriber sees has changed. */
  revision?: number;
  /** False after a pure read, which cannot have made anything due. */
  hasWrites: boolean;
  runs: EngineRun[];
  /** By runner id. */
  work: Map<string, Work>;
  /** Runners that have lost their runs, and whose sockets should close. */
  dismissed: string[];
  /** Runs held by the official CLI, whose latest snapshot it should fetch. */
  cliNotifications: Set<string>;
  /** Runs are ready that no runner took, so a held dequeue of the official CLI should try again. */
  hasUnservedRuns: boolean;
  wakeUps: { url: string; secret: string }[];
  /** What `--deployed` runners should serve, if that has changed. */
  wantedVersions?: WantedVersion[];
  /** Streams that attempts have announced, and that need not ask about their run or writer. */
  attachedStreams: (StreamUse & { writer: AttemptRef })[];
  hasNewEffects: boolean;
}

/** Lets a feature react, within the same transaction, to a transition whose code does not know of it. */
export interface Listener {
  /** The run has no executor any more: its attempt failed, was lost or detached, or finished it. */
  onExecutorReleased?(tx: Transaction, run: EngineRun): void;
  onRunFinished?(tx: Transaction, run: EngineRun): void;
  /** A throw refuses the build. */
  onBuildRegistered?(tx: Transaction, build: BuildManifest): void;
}

export interface TransactionInputs {
  sql: Sql;
  now: number;
  random: Random;
  settings: Settings;
  environment: Environment;
  listeners: readonly Listener[];
  receipts: Receipts;
  meteredTasks: Set<string>;
}

/** All that a transition may use. It lives for one SQLite transaction, so a rollback leaves nothing behind. */
export class Transaction {
  readonly sql: Sql;
  readonly now: number;
  readonly random: Random;
  readonly settings: Settings;
  readonly environment: Environment;
  readonly listeners: readonly Listener[];
  readonly receipts: Receipts;
  /** Kept in memory so that other tasks read no row. It only grows, so a rollback cannot make it miss one. */
  readonly meteredTasks: Set<string>;

  readonly runs: RunStore;
  readonly lanes: LaneStore;
  readonly timers: Timers;
  readonly effects: Effects;
  readonly expiringValues: ExpiringValues;
  readonly taskCache = new Map<string, TaskManifest | undefined>();

  readonly commit: Commit = {
    hasWrites: false,
    runs: [],
    work: new Map(),
    dismissed: [],
    cliNotifications: new Set(),
    hasUnservedRuns: false,
    wakeUps: [],
    attachedStreams: [],
    hasNewEffects: false,
  };
  /** Set by whatever queues a run or makes room for one. */
  wantsDispatch = false;
  /** A run that was triggered alone. Dispatch opens its lane only if it cannot start at once, which saves five rows. */
  arrival?: { run: EngineRun; group: LaneGroup };

  readonly #collections = new Map<string, Documents<Document>>();
  #revision?: number;
  #flushedRevision?: number;

  constructor(inputs: TransactionInputs) {
    this.sql = {
      ...inputs.sql,
      run: (query, ...values) => {
        this.commit.hasWrites = true;
        inputs.sql.run(query, ...values);
      },
    };
    ({ now: this.now, random: this.random } = inputs);
    ({ settings: this.settings, environment: this.environment, listeners: this.listeners } = inputs);
    this.receipts = inputs.receipts;
    this.meteredTasks = inputs.meteredTasks;
    this.runs = new RunStore(this.sql, (run) => {
      run.revision = this.revision;
      run.updatedAt = this.now;
    });
    this.lanes = new LaneStore(this.sql, () => this.revision);
    this.timers = new Timers(this.sql);
    this.effects = new Effects(this.sql, this.now);
    this.expiringValues = new ExpiringValues(this.sql, this.now);
  }

  /** The revision that this transaction's changes get. */
  get revision(): number {
    this.#revision ??= latestRevision(this.sql) + 1;
    return this.#revision;
  }

  isFlushed(record: { revision?: number }): boolean {
    this.#flushedRevision ??= readEngineValue(this.sql, "flushedRevision") ?? 0;
    return (record.revision ?? 0) <= this.#flushedRevision;
  }

  documents<T extends Document>(collection: Collection<T>): Documents<T> {
    let documents = this.#collections.get(collection.table);
    if (!documents) {
      documents = new Documents<Document>(this.sql, collection, () => this.revision);
      this.#collections.set(collection.table, documents);
    }
    return documents as unknown as Documents<T>;
  }

  /** The message that a runner gets after the commit. */
  workFor(runnerId: string): Work {
    let work = this.commit.work.get(runnerId);
    if (!work) {
      work = { type: "work" };
      this.commit.work.set(runnerId, work);
    }
    return work;
  }

  /** Writes what was saved, with its outbox row. */
  close(): Commit {
    this.runs.write();
    const documents: [table: string, id: string][] = [];
    for (const [table, collection] of this.#collections) {
      collection.write();
      for (const id of collection.changed) documents.push([table, id]);
    }
    this.commit.runs = [...this.runs.changed];
    this.commit.hasNewEffects = this.effects.wereAdded;
    if (this.commit.runs.length > 0 || documents.length > 0) {
      this.commit.revision = this.revision;
      const runs = this.commit.runs.map((run) => run.number);
      appendChange(this.sql, { revision: this.revision, at: this.now, runs, documents });
    }
    return this.commit;
  }
}
