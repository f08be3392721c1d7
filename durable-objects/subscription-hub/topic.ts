import { MAX_BYTES_PER_TRANSACTION, MAX_SUBSCRIPTION_PAGE_RUNS } from "../../shared/limits.ts";
import type { Run } from "../../shared/run.ts";
import type { LogPosition, LogReading, TopicSpec } from "../run-engine/client.ts";

/** The latest state of each run that some subscribers follow, for those that changed after `since`. */
export class Topic {
  readonly number: number;
  readonly spec: TopicSpec;
  /** Infinity until the engine watches it. */
  since = Infinity;
  /** The revision of its latest change that the hub knows of. */
  lastChange = 0;
  /** The requests that are using it. */
  users = 0;
  usedAt = 0;
  readonly createdAt: number;
  characters = 0;
  /** How often its runs have been let go. */
  clearings = 0;
  /** The engine does not send its changes any more. */
  isDropped = false;
  /** A read of the engine's log that may lower `since`. */
  backfill: { position: LogPosition; reading: Promise<LogReading> } | undefined;
  readonly #runs = new Map<string, { run: Run; characters: number }>();
  readonly #waiters = new Set<() => void>();

  constructor(number: number, spec: TopicSpec, now: number) {
    this.number = number;
    this.spec = spec;
    this.createdAt = now;
  }

  get isWatched(): boolean {
    return this.since !== Infinity && !this.isDropped;
  }

  /** Whether it has every change after the position. */
  covers({ revision, index }: LogPosition): boolean {
    return revision >= this.since && index === 0;
  }

  run(id: string): Run | undefined {
    return this.#runs.get(id)?.run;
  }

  get runs(): Run[] {
    return Array.from(this.#runs.values(), ({ run }) => run);
  }

  add(runs: readonly Run[]): void {
    for (const run of runs) {
      const known = this.#runs.get(run.id);
      if (known && known.run.revision >= run.revision) continue;
      const characters = JSON.stringify(run).length;
      this.characters += characters - (known?.characters ?? 0);
      this.#runs.set(run.id, { run, characters });
      this.lastChange = Math.max(this.lastChange, run.revision);
    }
    if (runs.length > 0) this.#wake();
  }

  /** Frees its memory. A subscriber that is behind then has to be served from the engine. */
  clear(): void {
    this.#runs.clear();
    this.characters = 0;
    this.clearings++;
    this.since = Math.max(this.since, this.lastChange);
  }

  drop(): void {
    this.isDropped = true;
    this.#wake();
  }

  /** A page of the runs changed after a revision, oldest change first. It never ends within a revision. */
  changesAfter(revision: number, createdFrom: number): { runs: Run[]; isAtEnd: boolean } {
    const runs: Run[] = [];
    if (revision >= this.lastChange) return { runs, isAtEnd: true };
    const changed = [...this.#runs.values()]
      .filter(({ run }) => run.revision > revision && run.createdAt >= createdFrom)
      .sort((a, b) => a.run.revision - b.run.revision || a.run.number - b.run.number);
    let total = 0;
    for (const { run, characters } of changed) {
      const isFull = runs.length >= MAX_SUBSCRIPTION_PAGE_RUNS || total > MAX_BYTES_PER_TRANSACTION;
      if (isFull && run.revision !== runs.at(-1)?.revision) return { runs, isAtEnd: false };
      runs.push(run);
      total += characters;
    }
    return { runs, isAtEnd: true };
  }

  /** True once it has changed or been dropped, and false if the time ran out first. */
  changed(timeoutMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const settle = (hasChanged: boolean): void => {
        clearTimeout(timer);
        this.#waiters.delete(wake);
        resolve(hasChanged);
      };
      const wake = (): void => settle(true);
      const timer = setTimeout(() => settle(false), timeoutMs);
      this.#waiters.add(wake);
    });
  }

  #wake(): void {
    for (const wake of this.#waiters) wake();
  }
}
