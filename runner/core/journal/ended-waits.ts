import type { EndedWait } from "../../../shared/journal.ts";
import { type Reader, readEndedWaits } from "./reads.ts";

/** Follows the engine's list of the run's waits that have ended, and hands each to the calls that wait for it. */
export class EndedWaits {
  /** The last that has been fetched. */
  lastEnd: number | undefined;
  readonly #run: Reader;
  /** A wait may end before its call has come to wait. */
  readonly #arrived = new Map<string, EndedWait>();
  readonly #waiters = new Map<string, ((ended: EndedWait) => void)[]>();
  #fetching: Promise<void> | undefined;
  #isStale = false;
  #hasForgotten = false;

  constructor(run: Reader) {
    this.#run = run;
  }

  get isFetching(): boolean {
    return this.#fetching !== undefined;
  }

  get hasWaiters(): boolean {
    return this.#waiters.size > 0;
  }

  /** Whether the end of an earlier attempt's wait is here or yet to come, so that it need not be asked for. */
  knows(target: string): boolean {
    return !this.#hasForgotten || this.#arrived.has(target);
  }

  waitFor(target: string): Promise<EndedWait> {
    const ended = this.#arrived.get(target);
    if (ended) return Promise.resolve(ended);
    return new Promise((resolve) =>
      this.#waiters.set(target, [...(this.#waiters.get(target) ?? []), resolve]),
    );
  }

  refresh(): Promise<void> {
    this.#isStale = true;
    return (this.#fetching ??= this.#fetchAll().finally(() => (this.#fetching = undefined)));
  }

  /** Call only while no call is on its way to a wait. The engine tells a later one afresh. */
  forgetArrived(): void {
    this.#hasForgotten = true;
    this.#arrived.clear();
  }

  async #fetchAll(): Promise<void> {
    while (this.#isStale) {
      this.#isStale = false;
      const page = await readEndedWaits(this.#run, this.lastEnd);
      for (const ended of page?.waits ?? []) {
        this.lastEnd = ended.end;
        this.#arrived.set(ended.target, ended);
        for (const resolve of this.#waiters.get(ended.target) ?? []) resolve(ended);
        this.#waiters.delete(ended.target);
      }
      this.#isStale ||= page?.hasMore === true;
    }
  }
}
