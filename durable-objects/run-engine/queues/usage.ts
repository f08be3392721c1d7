import type { LaneGroup } from "../store/lanes.ts";
import type { Transaction } from "../transaction.ts";
import { boundOf, findKeyOverride, LIMITS, type Limit } from "./limits.ts";
import { Meters } from "./metering.ts";

export function limitIdsOf(group: LaneGroup): string[] {
  return [`queue:${group.queue}`, ...(group.limits ?? []).map((name) => `limit:${name}`)];
}

/** What a run that executes holds: its concurrency key, then the limits that it counts against. */
export function slotOf(key: string, group: LaneGroup): string {
  return JSON.stringify([key, ...limitIdsOf(group)]);
}

/** Concurrency in use, counted afresh from the runs that hold slots, so that it cannot leak. */
export class Usage {
  total = 0;
  readonly #meters: Meters;
  readonly #tx: Transaction;
  readonly #counts = new Map<string, number>();
  readonly #limits = new Map<LaneGroup, Limit[]>();

  constructor(tx: Transaction) {
    this.#tx = tx;
    this.#meters = new Meters(tx);
    tx.runs.write();
    const rows = tx.sql.all<{ slot: string; executor: string; held: number }>(
      `SELECT slot, executor, count(*) AS held FROM runs
       WHERE executor IS NOT NULL AND slot > '' GROUP BY slot, executor`,
    );
    for (const { slot, executor, held } of rows) {
      const [key = "", ...limitIds] = JSON.parse(slot) as string[];
      this.#count(key, limitIds, executor, held);
    }
  }

  #count(key: string, limitIds: string[], executor: string, held: number): void {
    const add = (name: string): unknown => this.#counts.set(name, this.of(name) + held);
    this.total += held;
    add(`executor:${executor}`);
    for (const id of limitIds) {
      add(id);
      add(`${id}\0${key}`);
    }
  }

  #limitsOf(group: LaneGroup): Limit[] {
    let limits = this.#limits.get(group);
    if (!limits) {
      limits = limitIdsOf(group).flatMap((id) => this.#tx.documents(LIMITS).get(id) ?? []);
      this.#limits.set(group, limits);
    }
    return limits;
  }

  /** By a limit's id. */
  of(name: string): number {
    return this.#counts.get(name) ?? 0;
  }

  ofKey(limit: Limit, key: string): number {
    return this.of(`${limit.id}\0${key}`);
  }

  ofExecutor(executor: string): number {
    return this.of(`executor:${executor}`);
  }

  take(key: string, group: LaneGroup, executor: string): void {
    this.#count(key, limitIdsOf(group), executor, 1);
    this.#meters.take(group, key);
  }

  get environmentLimit(): number {
    return this.#tx.environment.limits.runConcurrency ?? this.#tx.settings.RUN_CONCURRENCY_LIMIT_DEFAULT;
  }

  /** A pause stops runs from starting. One that has started may still resume. */
  isOpen(group: LaneGroup): boolean {
    return (
      this.#limitsOf(group).every(
        (limit) => (!limit.isPaused || group.executor) && this.of(limit.id) < boundOf(limit, "total"),
      ) && this.#meters.hasRoom(group)
    );
  }

  hasRoomForKey(key: string, group: LaneGroup): boolean {
    return (
      this.#limitsOf(group).every(
        (limit) =>
          this.ofKey(limit, key) <
          (findKeyOverride(this.#tx, limit, key)?.perKey ?? boundOf(limit, "perKey")),
      ) && this.#meters.hasRoom(group, key)
    );
  }
}
