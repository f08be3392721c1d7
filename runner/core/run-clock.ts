/** `setTimeout` fires at once when given more than this. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Counts an attempt's time, waits aside, and reports when its budget has run out. */
export class RunClock {
  #budgetMs: number;
  readonly #onExceeded: () => void;
  #earlierMs = 0;
  #runningSince: number | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(budgetMs: number, onExceeded: () => void) {
    this.#budgetMs = budgetMs;
    this.#onExceeded = onExceeded;
  }

  get elapsedMs(): number {
    return this.#earlierMs + (this.#runningSince === undefined ? 0 : Date.now() - this.#runningSince);
  }

  run(): void {
    if (this.#runningSince !== undefined) return;
    this.#runningSince = Date.now();
    const remainingMs = this.#budgetMs - this.#earlierMs;
    if (remainingMs <= LONGEST_TIMER_MS) this.#timer = setTimeout(this.#onExceeded, Math.max(remainingMs, 0));
  }

  /** Forgets the time so far. */
  restart(budgetMs: number): void {
    const wasRunning = this.#runningSince !== undefined;
    this.pause();
    this.#earlierMs = 0;
    this.#budgetMs = budgetMs;
    if (wasRunning) this.run();
  }

  pause(): void {
    this.#earlierMs = this.elapsedMs;
    this.#runningSince = undefined;
    clearTimeout(this.#timer);
  }
}

/** Resolves when the work has settled or the time is up, whichever is first. */
export function settledWithin(work: Promise<unknown>, limitMs: number): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearTimeout(timer);
      resolve();
    };
    const timer = setTimeout(done, limitMs);
    work.then(done, done);
  });
}

/** Resolves when the set is empty. Its promises remove themselves, and never reject. */
export async function allSettled(work: Set<Promise<unknown>>): Promise<void> {
  while (work.size > 0) await Promise.all(work);
}
