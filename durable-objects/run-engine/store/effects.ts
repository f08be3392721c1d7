import { backoffMs } from "../../../shared/backoff.ts";
import type { Random } from "../../../shared/ids.ts";
import { EFFECT_LEASE_MS, MAX_EFFECT_BACKOFF_MS } from "../../../shared/limits.ts";
import type { Sql } from "../../support/sql.ts";

export interface Effect {
  kind: string;
  id: string;
  tries: number;
}

/** Work outside the object, recorded with the change that calls for it and repeated until it succeeds. Its table is `jobs`. */
export class Effects {
  wereAdded = false;
  readonly #sql: Sql;
  readonly #now: number;

  constructor(sql: Sql, now: number) {
    this.#sql = sql;
    this.#now = now;
  }

  /** Adding an effect that is under way makes it run once more. */
  add(kind: string, id: string, dueAt: number = this.#now): void {
    this.#sql.run("INSERT OR REPLACE INTO jobs VALUES (?, ?, ?, 0)", kind, id, dueAt);
    this.wereAdded = true;
  }

  has(kind: string, id: string): boolean {
    return this.#sql.first("SELECT 1 FROM jobs WHERE kind = ? AND id = ?", kind, id) !== undefined;
  }

  remove(kind: string, id: string): void {
    this.#sql.run("DELETE FROM jobs WHERE kind = ? AND id = ?", kind, id);
  }

  /** A claimed effect falls due again if the object restarts before it is settled. */
  claim(limit: number, isUnderWay: (effect: Effect) => boolean, underWay: number): Effect[] {
    const due = this.#sql.all<Effect>(
      "SELECT kind, id, tries + 1 AS tries FROM jobs WHERE due_at <= ? ORDER BY due_at LIMIT ?",
      this.#now,
      limit + underWay,
    );
    const claimed = due.filter((effect) => !isUnderWay(effect)).slice(0, limit);
    for (const { kind, id, tries } of claimed) {
      const query = "UPDATE jobs SET due_at = ?, tries = ? WHERE kind = ? AND id = ?";
      this.#sql.run(query, this.#now + EFFECT_LEASE_MS, tries, kind, id);
    }
    // One that is slow keeps its lease, or the alarm would fire for it until it ends.
    for (const { kind, id, tries } of due.filter((effect) => effect.tries > 1 && isUnderWay(effect))) {
      const query = "UPDATE jobs SET due_at = ? WHERE kind = ? AND id = ? AND tries = ?";
      this.#sql.run(query, this.#now + EFFECT_LEASE_MS, kind, id, tries - 1);
    }
    return claimed;
  }

  succeed({ kind, id, tries }: Effect): void {
    this.#sql.run("DELETE FROM jobs WHERE kind = ? AND id = ? AND tries = ?", kind, id, tries);
  }

  fail({ kind, id, tries }: Effect, random: Random): void {
    const dueAt = this.#now + backoffMs(tries, 250, MAX_EFFECT_BACKOFF_MS, random);
    this.#sql.run(
      "UPDATE jobs SET due_at = ? WHERE kind = ? AND id = ? AND tries = ?",
      dueAt,
      kind,
      id,
      tries,
    );
  }
}
