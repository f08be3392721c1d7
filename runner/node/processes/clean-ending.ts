import { setImmediate as nextTurn } from "node:timers/promises";
import { getHeapStatistics } from "node:v8";
import { REUSED_HEAP_SHARE } from "../../../shared/limits.ts";

/** A socket that has just been answered, or closed, takes a turn or two of the event loop to show it. */
const SETTLING_TURNS = 3;

/** The timers, sockets, requests and programs that keep this process alive, counted by kind. */
function pendingWork(): Map<string, number> {
  const counts = new Map<string, number>();
  for (const kind of process.getActiveResourcesInfo()) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  return counts;
}

/** A process as it was before a run, to which it must return before it may have another. */
export class ProcessSnapshot {
  readonly #variables = { ...process.env };
  readonly #directory = process.cwd();
  readonly #pending = pendingWork();

  /**
   * Puts back what can be, and tells whether the process is fit for another run. Work that the run left pending
   * would be taken for the next run's, and memory that it leaked would fail that one.
   */
  async restore(): Promise<boolean> {
    for (let turns = 0; this.#hasLeftovers(); turns++) {
      if (turns === SETTLING_TURNS) return false;
      await nextTurn();
    }
    for (const name of Object.keys(process.env)) if (!(name in this.#variables)) delete process.env[name];
    for (const [name, value] of Object.entries(this.#variables)) {
      if (process.env[name] !== value) process.env[name] = value;
    }
    process.chdir(this.#directory);
    const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
    return used < limit * REUSED_HEAP_SHARE;
  }

  #hasLeftovers(): boolean {
    return [...pendingWork()].some(([kind, count]) => count > (this.#pending.get(kind) ?? 0));
  }
}
