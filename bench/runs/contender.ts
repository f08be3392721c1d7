/** A job system with a worker attached. */
export interface Contender {
  name: string;
  /** Stores `count` no-op jobs without running them, and returns a function that runs them all. */
  fill(count: number): Promise<() => Promise<void>>;
  /** Milliseconds from the call that adds one job until its handler starts, on an idle system. */
  startLatencyMs(): Promise<number>;
}

export const JOBS_PER_CALL = 1000;
export const FINISH_TIMEOUT_MS = 300_000;

export function monotonicMs(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

export async function inCalls(count: number, add: (size: number) => Promise<unknown>): Promise<void> {
  for (let added = 0; added < count; added += JOBS_PER_CALL)
    await add(Math.min(JOBS_PER_CALL, count - added));
}

export async function until(isReached: () => Promise<boolean>, intervalMs: number): Promise<void> {
  const deadline = Date.now() + FINISH_TIMEOUT_MS;
  while (!(await isReached())) {
    if (Date.now() > deadline) throw new Error("The jobs did not finish in five minutes");
    await new Promise((resolve) => setTimeout(resolve, intervalMs));
  }
}
