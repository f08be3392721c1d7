import type { Sql } from "../../support/sql.ts";

/**
 * What queued runs have in common apart from their concurrency key. There are few tracks, however many
 * runs and keys there are, so one that cannot be served is skipped as a whole.
 */
export interface Track {
  task: string;
  queue: string;
  /** Named concurrency limits. */
  limits?: string[];
  /** Only this version may take the runs. */
  version?: string;
  /** The runs are ready to resume, on the executor that holds them. */
  executor?: string;
}

/** The queued runs of one track and concurrency key. */
export interface Lane {
  id: number;
  key: string;
  turn: number;
}

// A positive turn is a place in the round robin.
const KEY_IS_FULL = 0;
const UNROUTED = -1;
const TURNS_PER_REVISION = 65_536;

export class LaneStore {
  readonly #sql: Sql;
  readonly #revision: () => number;
  readonly #ids = new Map<string, number>();
  readonly #freedKeys = new Set<string>();
  #turns = 0;

  constructor(sql: Sql, revision: () => number) {
    this.#sql = sql;
    this.#revision = revision;
  }

  #nextTurn(): number {
    return this.#revision() * TURNS_PER_REVISION + this.#turns++;
  }

  #open(key: string, track: string, turn: () => number): number {
    const name = `${track}\n${key}`;
    let id = this.#ids.get(name);
    id ??= this.#sql.first<Lane>("SELECT id FROM lanes WHERE key = ? AND track = ?", key, track)?.id;
    id ??= this.#sql.first<Lane>(
      "INSERT INTO lanes (key, track, turn) VALUES (?, ?, ?) RETURNING id",
      key,
      track,
      turn(),
    )?.id as number;
    this.#ids.set(name, id);
    return id;
  }

  open(key: string, track: Track): number {
    return this.#open(key, JSON.stringify(track), () => this.#nextTurn());
  }

  /** A lane outside the round robin, for runs whose task, queue or limit no build has declared yet. */
  openUnrouted(track: Track): number {
    return this.#open("", JSON.stringify({ ...track, unrouted: true }), () => UNROUTED);
  }

  unroutedAfter(id: number, limit: number): Lane[] {
    return this.#sql.all(
      "SELECT id, key, turn FROM lanes WHERE turn < 0 AND id > ? ORDER BY id LIMIT ?",
      id,
      limit,
    );
  }

  /** Steps through the index from one track to the next, without visiting their lanes. */
  readyTracks(): Track[] {
    const tracks: Track[] = [];
    for (let after = ""; ; ) {
      const row = this.#sql.first<{ track: string }>(
        "SELECT track FROM lanes WHERE turn > 0 AND track > ? ORDER BY track LIMIT 1",
        after,
      );
      if (!row) return tracks;
      tracks.push(JSON.parse(row.track) as Track);
      after = row.track;
    }
  }

  ready(track: Track, limit: number): Lane[] {
    return this.#sql.all(
      "SELECT id, key, turn FROM lanes WHERE turn > 0 AND track = ? ORDER BY turn LIMIT ?",
      JSON.stringify(track),
      limit,
    );
  }

  sendToBack(lane: Lane): void {
    this.#sql.run("UPDATE lanes SET turn = ? WHERE id = ?", this.#nextTurn(), lane.id);
  }

  /** Takes the lane out of the round robin until a run with its key frees a slot. */
  park(lane: Lane): void {
    this.#freedKeys.delete(lane.key);
    this.#sql.run("UPDATE lanes SET turn = ? WHERE id = ?", KEY_IS_FULL, lane.id);
  }

  unparkKey(key: string): void {
    if (this.#freedKeys.has(key)) return;
    this.#freedKeys.add(key);
    this.#sql.run("UPDATE lanes SET turn = ? WHERE key = ? AND turn = ?", this.#nextTurn(), key, KEY_IS_FULL);
  }

  unparkAll(): void {
    this.#sql.run("UPDATE lanes SET turn = ? WHERE turn = ?", this.#nextTurn(), KEY_IS_FULL);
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

  /** How many runs wait on each track, and the lowest score among them. */
  depths(): { track: Track; queued: number; lowestScore: number }[] {
    const rows = this.#sql.all<{ track: string; queued: number; lowestScore: number }>(
      `SELECT track, count(*) AS queued, min(score) AS lowestScore
       FROM lanes JOIN runs ON runs.lane = lanes.id GROUP BY track`,
    );
    return rows.map((row) => ({ ...row, track: JSON.parse(row.track) as Track }));
  }
}
