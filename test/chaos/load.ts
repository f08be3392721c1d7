import { EventEmitter, once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../shared/failure.ts";
import type { Run } from "../../shared/run.ts";
import { fromPacket } from "../../sdk/core/packets.ts";
import type { TestEnvironment } from "../support/server.ts";
import { JOBS } from "./jobs.ts";
import { Ledger, type StoredRun } from "./ledger.ts";

const PAUSE_BETWEEN_JOBS_MS = 200;
const HISTORY_POLL_MS = 250;

/** Does jobs of every kind, side by side, until it is told to finish. */
export class Load {
  readonly ledger = new Ledger();
  jobsDone = 0;
  #jobsStarted = 0;
  #isFinishing = false;
  readonly #unfinished = new Set<string>();
  /** For each kind, the number of the latest job to have finished. */
  readonly #latestDone = new Map<string, number>();
  readonly #changes = new EventEmitter();

  constructor(jobsOfEachKind: number) {
    for (const kind of Object.keys(JOBS) as (keyof typeof JOBS)[]) {
      for (let lane = 0; lane < jobsOfEachKind; lane++) void this.#repeat(kind);
    }
  }

  async #repeat(kind: keyof typeof JOBS): Promise<void> {
    while (!this.#isFinishing) {
      const number = ++this.#jobsStarted;
      const key = `${kind}-${number}`;
      this.#unfinished.add(key);
      try {
        await JOBS[kind](this.ledger, key);
        this.jobsDone++;
        this.#latestDone.set(kind, Math.max(number, this.#latestDone.get(kind) ?? 0));
      } catch (error) {
        this.ledger.report("wrong", `${key} failed: ${messageOf(error)}`);
      }
      this.#unfinished.delete(key);
      this.#changes.emit("change");
      await sleep(PAUSE_BETWEEN_JOBS_MS);
    }
  }

  /** Waits until `pending` names nothing, and reports as stuck whatever it still names at the time-out. */
  async #settle(pending: () => string[], when: string, timeoutMs: number): Promise<void> {
    const signal = AbortSignal.timeout(timeoutMs);
    while (pending().length > 0 && !signal.aborted) {
      await once(this.#changes, "change", { signal }).catch(() => {});
    }
    for (const name of pending()) {
      this.ledger.report("stuck", `${name} ${this.ledger.runs.get(name)?.id ?? ""} did not finish ${when}`);
    }
  }

  /** Requires a job of every kind to start after this call, and to finish. */
  expectProgress(when: string, timeoutMs: number): Promise<void> {
    const before = this.#jobsStarted;
    const idleKinds = () => Object.keys(JOBS).filter((kind) => (this.#latestDone.get(kind) ?? 0) <= before);
    return this.#settle(idleKinds, when, timeoutMs);
  }

  /** Requires the jobs that are now in progress to finish. */
  expectRecovery(when: string, timeoutMs: number): Promise<void> {
    const interrupted = [...this.#unfinished];
    return this.#settle(() => interrupted.filter((key) => this.#unfinished.has(key)), when, timeoutMs);
  }

  /** Lets the jobs in progress end, gives history time to catch up, and compares it with the ledger. */
  async finish(environment: TestEnvironment, timeoutMs: number): Promise<void> {
    this.#isFinishing = true;
    await this.expectRecovery("at the end", timeoutMs);
    const deadline = Date.now() + timeoutMs;
    while (Date.now() < deadline && (await countFinished(environment)) < this.ledger.runs.size) {
      await sleep(HISTORY_POLL_MS);
    }
    this.ledger.checkRuns(await readHistory(environment));
  }
}

async function countFinished(environment: TestEnvironment): Promise<number> {
  const [row] = await environment.query(
    (sql) => sql`SELECT count(completed_at) FROM runs WHERE environment_id = ${environment.environmentId}`,
  );
  return Number(row?.count);
}

async function readHistory(environment: TestEnvironment): Promise<StoredRun[]> {
  const rows = await environment.query(
    (sql) =>
      sql<{ record: Run }[]>`SELECT record FROM runs WHERE environment_id = ${environment.environmentId}`,
  );
  return Promise.all(
    rows.map(async ({ record: { id, status, completedAt, payload, output } }) => ({
      id,
      status,
      isFinal: completedAt !== undefined,
      key: ((await fromPacket(payload)) as { key: string }).key,
      output: output && (await fromPacket(output)),
    })),
  );
}
