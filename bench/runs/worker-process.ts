import { fork } from "node:child_process";
import { hasProcessGroups, stopChild, tether } from "../../cli/dev/processes.ts";
import { FINISH_TIMEOUT_MS, monotonicMs } from "./contender.ts";

export type WorkerSettings = { concurrency: number } & (
  | { peer: "BullMQ"; queue: string; connection: { host: string; port: number } }
  | { peer: "graphile-worker"; connectionString: string; isBatched: boolean }
);

export type Order = { type: "use"; settings?: WorkerSettings } | { type: "expect"; count: number };
export type Report = { type: "obeyed" } | { type: "handled"; atMs: number };

/** The benchmark's end of `worker-peer.ts`. One process serves every setting, so its code stays warm. */
export class WorkerProcess {
  readonly #child = fork(new URL("worker-peer.ts", import.meta.url), { detached: hasProcessGroups });
  #settings: WorkerSettings | undefined;

  constructor() {
    tether(this.#child, "KILL");
  }

  /** Restarts the worker unless it has these settings already. With none, it takes no jobs. */
  async use(settings: WorkerSettings | undefined): Promise<void> {
    if (settings === this.#settings) return;
    this.#settings = settings;
    await this.#order({ type: "use", settings });
  }

  /** `handledAtMs` is the time at which the last of the next `count` jobs started. */
  async expect(count: number): Promise<{ handledAtMs: Promise<number> }> {
    await this.#order({ type: "expect", count });
    const handledAtMs = this.#next("handled").then(({ atMs }) => atMs);
    // The caller may fail before it comes to await this.
    handledAtMs.catch(() => {});
    return { handledAtMs };
  }

  async latencyMs(add: () => Promise<unknown>): Promise<number> {
    const { handledAtMs } = await this.expect(1);
    const addedAtMs = monotonicMs();
    await add();
    return (await handledAtMs) - addedAtMs;
  }

  async stop(): Promise<void> {
    await stopChild(this.#child, "SIGKILL", 1000);
  }

  async #order(order: Order): Promise<void> {
    if (!this.#child.connected) throw new Error("The peer's worker has ended");
    this.#child.send(order);
    await this.#next("obeyed");
  }

  async #next<Type extends Report["type"]>(type: Type): Promise<Report & { type: Type }> {
    const { promise, resolve, reject } = Promise.withResolvers<Report & { type: Type }>();
    const onMessage = (report: Report & { type: Type }): void => {
      if (report.type === type) resolve(report);
    };
    const fail = (): void => reject(new Error(`The peer's worker never reported "${type}"`));
    const timer = setTimeout(fail, FINISH_TIMEOUT_MS);
    this.#child.on("message", onMessage).on("exit", fail);
    try {
      return await promise;
    } finally {
      clearTimeout(timer);
      this.#child.off("message", onMessage).off("exit", fail);
    }
  }
}
