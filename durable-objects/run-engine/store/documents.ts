import type { Database } from "../../../database/connect.ts";
import type { Sql } from "../../support/sql.ts";

export interface Document {
  id: string;
  /** Set on each save of a published document, so that Postgres can ignore an older copy. */
  revision?: number;
}

/** A table `(id TEXT PRIMARY KEY, record TEXT)` of JSON documents. */
export interface Collection<T extends Document> {
  table: string;
  /** Upserts documents into Postgres. With this, every save goes through the outbox. */
  publish?(sql: Database, environmentId: string, documents: T[]): Promise<void>;
}

/** The documents of one collection that a transaction reads and changes. */
export class Documents<T extends Document> {
  readonly changed = new Set<string>();
  readonly #sql: Sql;
  readonly #collection: Collection<T>;
  readonly #revision: () => number;
  readonly #loaded = new Map<string, T | undefined>();
  readonly #dirty = new Set<T>();

  constructor(sql: Sql, collection: Collection<T>, revision: () => number) {
    this.#sql = sql;
    this.#collection = collection;
    this.#revision = revision;
  }

  get(id: string): T | undefined {
    if (!this.#loaded.has(id)) {
      const row = this.#sql.first<{ record: string }>(
        `SELECT record FROM ${this.#collection.table} WHERE id = ?`,
        id,
      );
      this.#loaded.set(id, row && (JSON.parse(row.record) as T));
    }
    return this.#loaded.get(id);
  }

  /** Only for a collection whose size is limited. */
  all(): T[] {
    this.write();
    const rows = this.#sql.all<{ id: string; record: string }>(
      `SELECT id, record FROM ${this.#collection.table} ORDER BY id`,
    );
    return rows.map(({ id, record }) => {
      const document = this.#loaded.get(id) ?? (JSON.parse(record) as T);
      this.#loaded.set(id, document);
      return document;
    });
  }

  /** Those whose `status` is `PENDING`, in a collection whose size is limited. */
  pending(): T[] {
    this.write();
    return this.#sql
      .all<Document>(
        `SELECT id FROM ${this.#collection.table} WHERE record ->> 'status' = 'PENDING' ORDER BY id`,
      )
      .flatMap(({ id }) => this.get(id) ?? []);
  }

  /** Removes all but the last few by id, except those that are pending. */
  keepNewest(count: number): void {
    this.write();
    const { table } = this.#collection;
    this.#sql.run(
      `DELETE FROM ${table} WHERE record ->> 'status' != 'PENDING'
       AND id <= (SELECT id FROM ${table} ORDER BY id DESC LIMIT 1 OFFSET ?)`,
      count,
    );
  }

  save(document: T): void {
    this.#loaded.set(document.id, document);
    this.#dirty.add(document);
    if (!this.#collection.publish) return;
    document.revision = this.#revision();
    this.changed.add(document.id);
  }

  /** Remove a published document only once `tx.isFlushed(document)`. */
  delete(id: string): void {
    this.write();
    this.#sql.run(`DELETE FROM ${this.#collection.table} WHERE id = ?`, id);
    this.#loaded.set(id, undefined);
  }

  /** Call this before querying the table directly. */
  write(): void {
    for (const document of this.#dirty) {
      this.#sql.run(
        `INSERT INTO ${this.#collection.table} (id, record) VALUES (?, ?)
         ON CONFLICT (id) DO UPDATE SET record = excluded.record`,
        document.id,
        JSON.stringify(document),
      );
    }
    this.#dirty.clear();
  }
}
