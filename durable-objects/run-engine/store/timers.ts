import type { Sql } from "../../support/sql.ts";

export interface Timer {
  kind: string;
  id: string;
}

/** Each timer fires once, in the handler that a feature has registered for its kind. */
export class Timers {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  set(kind: string, id: string, dueAt: number): void {
    this.#sql.run("INSERT OR REPLACE INTO timers VALUES (?, ?, ?)", kind, id, dueAt);
  }

  /** Leaves a timer alone that is already set to fire sooner. */
  setNoLaterThan(kind: string, id: string, dueAt: number): void {
    this.#sql.run(
      `INSERT INTO timers VALUES (?, ?, ?)
       ON CONFLICT DO UPDATE SET due_at = excluded.due_at WHERE excluded.due_at < due_at`,
      kind,
      id,
      dueAt,
    );
  }

  has(kind: string, id: string): boolean {
    return this.#sql.first("SELECT 1 FROM timers WHERE kind = ? AND id = ?", kind, id) !== undefined;
  }

  clear(kind: string, id: string): void {
    this.#sql.run("DELETE FROM timers WHERE kind = ? AND id = ?", kind, id);
  }

  /** Removes the timer if it is still due, which an earlier handler may have changed. */
  take({ kind, id }: Timer, now: number): boolean {
    const query = "DELETE FROM timers WHERE kind = ? AND id = ? AND due_at <= ? RETURNING 1";
    return this.#sql.first(query, kind, id, now) !== undefined;
  }

  due(now: number, limit: number): Timer[] {
    return this.#sql.all("SELECT kind, id FROM timers WHERE due_at <= ? ORDER BY due_at LIMIT ?", now, limit);
  }
}
