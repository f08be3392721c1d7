/** A job system with a worker attached. */
export interface Contender {
  name: string;
  /** Stores `count` no-op jobs without running them, and returns a function that runs them all. */
  fill(count: number): Promise<() => Promise<void>>;
  /** Milliseconds from the call that adds one job until its handler starts, on an idle system. */
  startLatencyMs(): Promise<number>;
}

export const JOBS_PER_CALL = 1000;

export function monotonicMs(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

export async function inCalls(count: number, add: (size: number) => Promise<unknown>): Promise<void> {
  for (let added = 0; added < count; added += JOBS_PER_CALL)
    await add(Math.min(JOBS_PER_CALL, count - added));
}

export async function until(isReached: () => Promise<boolean>, intervalMs: number): Promise<void> {
  const deadline = Date.now() + 300_000;
  while (!(await isReached())) {
    if (Date.now() > deadline) throw new Error("The jobs did not finish in five minutes");
    await new Promise((resolve) => setTimeout(resolve, intervalMs));
  }
}

/** The handler that the peers run, in the benchmark's own process. */
export class Handler {
  #remaining = 0;
  #onDone: (atMs: number) => void = () => {};

  /** Resolves with the time at which the last of the next `count` jobs started. */
  expect(count: number): Promise<number> {
    this.#remaining = count;
    return new Promise((resolve) => {
      this.#onDone = resolve;
    });
  }

  readonly run = async (): Promise<void> => {
    if (--this.#remaining === 0) this.#onDone(monotonicMs());
  };

  async latencyMs(add: () => Promise<unknown>): Promise<number> {
    const started = this.expect(1);
    const addedAt = monotonicMs();
    await add();
    return (await started) - addedAt;
  }
}
