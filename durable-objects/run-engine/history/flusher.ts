/**
 * One background loop: pause so that changes gather, send the outbox, record the revision that Postgres has.
 * A caller of `flushed` ends the pause. After a failure the same changes are sent again, which is harmless
 * because Postgres ignores a record with an older revision.
 */
import { type Database, isRejectedData, withDatabase } from "../../../database/connect.ts";
import { upsertRuns } from "../../../database/runs.ts";
import { backoffMs } from "../../../shared/backoff.ts";
import { Failure } from "../../../shared/failure.ts";
import { secureRandom } from "../../../shared/ids.ts";
import {
  DATABASE_TIMEOUT_MS,
  FLUSH_DELAY_MS,
  FLUSH_WAIT_MS,
  MAX_FLUSH_BACKOFF_MS,
  MAX_FLUSH_WAITERS,
} from "../../../shared/limits.ts";
import { errorFields, log } from "../../../shared/log.ts";
import type { Sql } from "../../support/sql.ts";
import type { Host } from "../feature.ts";
import { FEATURES } from "../features.ts";
import type { Document } from "../store/documents.ts";
import { readEngineValue } from "../store/values.ts";
import { latestRevision } from "./change-log.ts";
import { acknowledgeOutbox, type OutboxPage, readOutbox } from "./outbox.ts";

const COLLECTIONS = new Map(
  FEATURES.flatMap((feature) => feature.collections ?? []).map((it) => [it.table, it]),
);

interface Waiter {
  revision: number;
  settle: (error?: unknown) => void;
}

/** Carries the outbox to Postgres in the background, so that no request waits for it. */
export class Flusher {
  readonly #host: Host;
  readonly #sql: Sql;
  readonly #waiters = new Set<Waiter>();
  #isRunning = false;
  #endPause?: () => void;

  constructor(host: Host, sql: Sql) {
    this.#host = host;
    this.#sql = sql;
  }

  start(): void {
    if (this.#isRunning) return;
    this.#isRunning = true;
    this.#host.ctx.waitUntil(this.#run());
  }

  async flushed(): Promise<number> {
    const revision = latestRevision(this.#sql);
    if (revision <= this.#flushedRevision()) return revision;
    await new Promise<void>((resolve, reject) => {
      const late = new Failure(503, "Postgres is behind; try again shortly", {
        code: "database_unavailable",
      });
      if (this.#waiters.size >= MAX_FLUSH_WAITERS) return reject(late);
      const timer = setTimeout(() => waiter.settle(late), FLUSH_WAIT_MS);
      const waiter: Waiter = {
        revision,
        settle: (error) => {
          clearTimeout(timer);
          this.#waiters.delete(waiter);
          if (error) reject(error);
          else resolve();
        },
      };
      this.#waiters.add(waiter);
      this.#endPause?.();
      this.start();
    });
    return revision;
  }

  #flushedRevision(): number {
    return readEngineValue(this.#sql, "flushedRevision") ?? 0;
  }

  #isBehind(): boolean {
    return latestRevision(this.#sql) > this.#flushedRevision();
  }

  /** Lets changes gather, unless someone is waiting for them. */
  async #pause(ms: number): Promise<void> {
    if (this.#waiters.size > 0) return;
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.#endPause = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  async #run(): Promise<void> {
    try {
      for (let failures = 0; this.#isBehind(); ) {
        await this.#pause(backoffMs(failures + 1, FLUSH_DELAY_MS, MAX_FLUSH_BACKOFF_MS, secureRandom));
        try {
          await withDatabase(this.#host.env.HYPERDRIVE.connectionString, (database) => this.#drain(database));
          failures = 0;
        } catch (error) {
          if (failures++ === 0) {
            log("warn", "outbox_flush_failed", {
              environmentId: this.#host.environment.id,
              ...errorFields(error),
            });
          }
          for (const waiter of this.#waiters) waiter.settle(error);
        }
      }
    } finally {
      this.#isRunning = false;
    }
  }

  /** Gives the connection back as soon as it has caught up: an idle one ties up a place in Hyperdrive's pool. */
  async #drain(database: Database): Promise<void> {
    const until = Date.now() + DATABASE_TIMEOUT_MS / 3;
    while (Date.now() < until) {
      const latest = latestRevision(this.#sql);
      const batch = readOutbox(this.#sql);
      if (!batch) return;
      for (const page of batch.pages) await this.#publish(database, page);
      acknowledgeOutbox(this.#sql, batch.revision);
      for (const waiter of this.#waiters) if (waiter.revision <= batch.revision) waiter.settle();
      if (batch.revision === latest) return;
    }
  }

  /** Halves a page that Postgres rejects, so that one bad record cannot hold up the rest. */
  async #publish(database: Database, { table, records }: OutboxPage): Promise<void> {
    const environmentId = this.#host.environment.id;
    try {
      if (table === "runs") return await upsertRuns(database, environmentId, records);
      const documents = records.map((record) => JSON.parse(record) as Document);
      await COLLECTIONS.get(table)?.publish?.(database, environmentId, documents);
    } catch (error) {
      if (!isRejectedData(error)) throw error;
      if (records.length === 1) {
        const { id } = JSON.parse(records[0] ?? "{}") as Document;
        return log("error", "outbox_record_rejected", { environmentId, table, id, ...errorFields(error) });
      }
      await this.#publish(database, { table, records: records.slice(0, records.length >> 1) });
      await this.#publish(database, { table, records: records.slice(records.length >> 1) });
    }
  }
}
