/**
 * A lane holds the queued runs that need the same things and have the same concurrency key, so if its first
 * run cannot start, none can. It is in one of three states:
 *
 * - `ready`: it has a position in the round robin of `queues/dispatch.ts`.
 * - `keyFull`: its key is at a limit. It is ready again once that key frees a slot or refills, or a limit changes.
 * - `unrouted`: no build has declared its task, queue or limits. When one does, its runs move to other lanes.
 *
 * In the table, the `track` column is the lane's group, and `turn` holds both its state and its position.
 */
import type { Sql } from "../../support/sql.ts";

/**
 * What lanes have in common apart from their concurrency key. There are few groups, however many runs and
 * keys there are, so one that cannot be served is skipped as a whole.
 */
export interface LaneGroup {
  task: string;
  queue: string;
  /** Named concurrency limits. */
  limits?: string[];
  /** The version that the runs' triggers asked for. */
  version?: string;
  /** The version that began the runs, or their parents. See `versions/router.ts`. */
  pin?: string;
  /** The runs are ready to resume, on the executor that holds them. */
  executor?: string;
  /** Runs of a metered task that go on from a wait, which is no start. Some must reserve their budgets again. */
  resumes?: "reserved" | "unreserved";
  /** Bulk replays take turns with other runs rather than stand before them, and rules tell alerts' runs apart. */
  source?: "bulk" | "alert";
}

/** The queued runs of one group and concurrency key. */
export interface Lane {
  id: number;
  key: string;
}

export interface ReadyLane extends Lane {
  /** The lowest is served first. */
  position: number;
}

type LaneState = "ready" | "keyFull" | "unrouted";

/** Spelled exactly as in the partial indexes, or SQLite would not use them. */
const IS: Record<LaneState, string> = { ready: "turn > 0", keyFull: "turn = 0", unrouted: "turn < 0" };
const POSITIONS_PER_REVISION = 65_536;

export class LaneStore {
  readonly #sql: Sql;
  readonly #revision: () => number;
  readonly #ids = new Map<string, number>();
  readonly #freedKeys = new Set<string>();
  #positionsGiven = 0;

  constructor(sql: Sql, revision: () => number) {
    this.#sql = sql;
    this.#revision = revision;
  }

  /** The `turn` column for a lane that enters the state. A ready lane joins the back of the round robin. */
  #encode(state: LaneState): number {
    if (state === "ready") return this.#revision() * POSITIONS_PER_REVISION + this.#positionsGiven++;
    return state === "keyFull" ? 0 : -1;
  }

  #open(key: string, group: string, state: LaneState): number {
    const name = `${group}\n${key}`;
    let id = this.#ids.get(name);
    id ??= this.#sql.first<Lane>("SELECT id FROM lanes WHERE key = ? AND track = ?", key, group)?.id;
    id ??= this.#sql.first<Lane>(
      "INSERT INTO lanes (key, track, turn) VALUES (?, ?, ?) RETURNING id",
      key,
      group,
      this.#encode(state),
    )?.id as number;
    this.#ids.set(name, id);
    return id;
  }

  open(key: string, group: LaneGroup): number {
    return this.#open(key, JSON.stringify(group), "ready");
  }

  /** A lane outside the round robin, for runs whose task, queue or limit no build has declared yet. */
  openUnrouted(group: LaneGroup): number {
    return this.#open("", JSON.stringify({ ...group, unrouted: true }), "unrouted");
  }

  unroutedAfter(id: number, limit: number): Lane[] {
    return this.#sql.all(
      `SELECT id, key FROM lanes WHERE ${IS.unrouted} AND id > ? ORDER BY id LIMIT ?`,
      id,
      limit,
    );
  }

  /** Skips through the index from one group to the next, without visiting their lanes. */
  readyGroups(): LaneGroup[] {
    const groups: LaneGroup[] = [];
    for (let after = ""; ; ) {
      const row = this.#sql.first<{ track: string }>(
        `SELECT track FROM lanes WHERE ${IS.ready} AND track > ? ORDER BY track LIMIT 1`,
        after,
      );
      if (!row) return groups;
      groups.push(JSON.parse(row.track) as LaneGroup);
      after = row.track;
    }
  }

  ready(group: LaneGroup, limit: number): ReadyLane[] {
    return this.#sql.all(
      `SELECT id, key, turn AS position FROM lanes WHERE ${IS.ready} AND track = ? ORDER BY turn LIMIT ?`,
      JSON.stringify(group),
      limit,
    );
  }

  sendToBack(lane: Lane): void {
    this.#sql.run("UPDATE lanes SET turn = ? WHERE id = ?", this.#encode("ready"), lane.id);
  }

  /** Takes the lane out of the round robin until a run with its key frees a slot. */
  park(lane: Lane): void {
    this.#freedKeys.delete(lane.key);
    this.#sql.run("UPDATE lanes SET turn = ? WHERE id = ?", this.#encode("keyFull"), lane.id);
  }

  unparkKey(key: string): void {
    if (this.#freedKeys.has(key)) return;
    this.#freedKeys.add(key);
    this.#sql.run(`UPDATE lanes SET turn = ? WHERE key = ? AND ${IS.keyFull}`, this.#encode("ready"), key);
  }

  unparkAll(): void {
    this.#sql.run(`UPDATE lanes SET turn = ? WHERE ${IS.keyFull}`, this.#encode("ready"));
  }

  remove(lane: Lane): void {
    this.#ids.clear();
    this.#sql.run("DELETE FROM lanes WHERE id = ?", lane.id);
  }

  /** Dispatch removes an empty lane when it comes to it, but never comes to one that no executor serves. */
  removeEmpty(limit: number): void {
    this.#ids.clear();
    this.#sql.run(
      "DELETE FROM lanes WHERE id IN (SELECT id FROM lanes WHERE NOT EXISTS (SELECT 1 FROM runs WHERE lane = lanes.id) LIMIT ?)",
      limit,
    );
  }

  /** For resuming runs of a runner that has gone. */
  removeOfExecutor(executor: string): void {
    this.#ids.clear();
    this.#sql.run("DELETE FROM lanes WHERE track ->> 'executor' = ?", executor);
  }

  /** The groups in which a run has been queued since that time or longer. A score alone would count priority and waits. */
  waitingSince(time: number): { group: LaneGroup; since: number }[] {
    const queuedAt = "coalesce(state ->> 'requeuedAt', record ->> 'queuedAt')";
    const rows = this.#sql.all<{ track: string; since: number }>(
      `SELECT track, min((
         SELECT ${queuedAt} FROM runs WHERE lane = lanes.id AND score <= ?1 AND ${queuedAt} <= ?1 ORDER BY score LIMIT 1
       )) AS since
       FROM lanes GROUP BY track HAVING since IS NOT NULL`,
      time,
    );
    return rows.map(({ track, since }) => ({ since, group: JSON.parse(track) as LaneGroup }));
  }

  /** How many runs wait on each group, and the lowest score among them. */
  depths(): { group: LaneGroup; queued: number; lowestScore: number }[] {
    const rows = this.#sql.all<{ track: string; queued: number; lowestScore: number }>(
      `SELECT track, count(*) AS queued, min(score) AS lowestScore
       FROM lanes JOIN runs ON runs.lane = lanes.id GROUP BY track`,
    );
    return rows.map(({ track, ...row }) => ({ ...row, group: JSON.parse(track) as LaneGroup }));
  }

  /** How many runs of each task and queue are set aside, the most first. */
  unroutedDepths(limit: number): { task: string; queue: string; queued: number }[] {
    return this.#sql.all(
      `SELECT track ->> 'task' AS task, track ->> 'queue' AS queue, count(*) AS queued
       FROM lanes JOIN runs ON runs.lane = lanes.id WHERE ${IS.unrouted}
       GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2 LIMIT ?`,
      limit,
    );
  }
}
