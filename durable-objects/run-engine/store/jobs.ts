import { backoffMs } from "../../../shared/backoff.ts";
import type { Random } from "../../../shared/ids.ts";
import { JOB_LEASE_MS, MAX_JOB_BACKOFF_MS } from "../../../shared/limits.ts";
import type { Sql } from "../../support/sql.ts";

export interface Job {
  kind: string;
  id: string;
  tries: number;
}

/** Work outside the object, recorded with the change that calls for it and repeated until it succeeds. */
export class Jobs {
  wereAdded = false;
  readonly #sql: Sql;
  readonly #now: number;

  constructor(sql: Sql, now: number) {
    this.#sql = sql;
    this.#now = now;
  }

  /** Adding a job that is under way makes it run once more. */
  add(kind: string, id: string, dueAt: number = this.#now): void {
    this.#sql.run("INSERT OR REPLACE INTO jobs VALUES (?, ?, ?, 0)", kind, id, dueAt);
    this.wereAdded = true;
  }

  /** A claimed job falls due again if the object restarts before it is settled. */
  claim(limit: number, isUnderWay: (job: Job) => boolean, underWay: number): Job[] {
    const due = this.#sql.all<Job>(
      "SELECT kind, id, tries + 1 AS tries FROM jobs WHERE due_at <= ? ORDER BY due_at LIMIT ?",
      this.#now,
      limit + underWay,
    );
    const claimed = due.filter((job) => !isUnderWay(job)).slice(0, limit);
    for (const { kind, id, tries } of claimed) {
      const query = "UPDATE jobs SET due_at = ?, tries = ? WHERE kind = ? AND id = ?";
      this.#sql.run(query, this.#now + JOB_LEASE_MS, tries, kind, id);
    }
    // One that is slow keeps its lease, or the alarm would fire for it until it ends.
    for (const { kind, id, tries } of due.filter((job) => job.tries > 1 && isUnderWay(job))) {
      const query = "UPDATE jobs SET due_at = ? WHERE kind = ? AND id = ? AND tries = ?";
      this.#sql.run(query, this.#now + JOB_LEASE_MS, kind, id, tries - 1);
    }
    return claimed;
  }

  succeed({ kind, id, tries }: Job): void {
    this.#sql.run("DELETE FROM jobs WHERE kind = ? AND id = ? AND tries = ?", kind, id, tries);
  }

  fail({ kind, id, tries }: Job, random: Random): void {
    const dueAt = this.#now + backoffMs(tries, 250, MAX_JOB_BACKOFF_MS, random);
    this.#sql.run(
      "UPDATE jobs SET due_at = ? WHERE kind = ? AND id = ? AND tries = ?",
      dueAt,
      kind,
      id,
      tries,
    );
  }
}
