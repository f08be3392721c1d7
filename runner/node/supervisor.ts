/**
 * The process of `tideway run`, which executes no task's code, so that no task can silence it.
 *
 * It holds a `Runner` for each version that it serves, and one pool of processes for them all. A version that is
 * retired stays until the engine has nothing left for it.
 */
import { hostname, totalmem } from "node:os";
import {
  POOL_MEMORY_SHARE,
  PROCESS_WAIT_MS,
  SUPERVISOR_TICK_MS,
  VARIABLES_RETRY_MS,
} from "../../shared/limits.ts";
import { describeEvent } from "../core/console.ts";
import { settledWithin } from "../core/run-clock.ts";
import { Runner, type RunnerEvent } from "../core/runner.ts";
import type { LoadableVersion } from "./bundling/loadable-version.ts";
import { executingIn, type Fleet } from "./processes/fleet.ts";
import { ProcessPool } from "./processes/pool.ts";
import type { ServeOptions, Service } from "./service.ts";
import { openNodeSocket } from "./socket.ts";
import { printLine } from "./terminal.ts";
import { StoredVariables } from "./variables.ts";

export interface ServedVersion {
  /** Resolves when its processes have gone. Rejects if the server refused it. */
  stopped: Promise<void>;
  setCurrent(isCurrent: boolean): void;
}

interface Serving {
  runner: Runner;
  fleet: Fleet;
}

function defaultMemoryBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY) * POOL_MEMORY_SHARE;
}

export class Supervisor implements Service {
  readonly stopped: Promise<void>;
  readonly variables: StoredVariables;
  readonly options: ServeOptions;

  readonly #pool: ProcessPool;
  readonly #serving = new Set<Serving>();
  readonly #ending = new AbortController();
  #failure: unknown;
  #variablesTimer: ReturnType<typeof setTimeout> | undefined;
  #onEmpty: () => void = () => {};

  constructor(options: ServeOptions) {
    const { client, distDir, concurrency, memoryMegabytes } = options;
    this.options = options;
    this.variables = new StoredVariables(client);
    this.#pool = new ProcessPool({
      distDir,
      concurrency,
      memoryBytes: memoryMegabytes ? memoryMegabytes * 2 ** 20 : defaultMemoryBytes(),
      environmentOf: ({ version }) => this.variables.environmentOf(version),
    });
    const timer = setInterval(() => {
      this.#pool.tick(SUPERVISOR_TICK_MS);
      this.#shareSlots();
    }, SUPERVISOR_TICK_MS);
    this.stopped = new Promise<void>((resolve) => (this.#onEmpty = resolve)).then(async () => {
      await this.#pool.closeAll();
      clearInterval(timer);
      if (this.#failure) throw this.#failure;
    });
  }

  /** Aborts once the supervisor takes no more versions. */
  get ending(): AbortSignal {
    return this.#ending.signal;
  }

  /** Resolves when the version has connected. Rejects if it does not load, or is refused. */
  async serve(
    version: LoadableVersion,
    deployed?: { contentHash: string; isCurrent: boolean },
  ): Promise<ServedVersion> {
    const { client, isolation, quiet, concurrency } = this.options;
    this.ending.throwIfAborted();
    const { fleet, outline, execute } = await this.#pool.load({ version, isolation, quiet });
    this.ending.throwIfAborted();
    for (const warning of [...version.warnings, ...outline.warnings]) printLine(`warning: ${warning}`);
    printLine(`Tasks: ${outline.manifest.tasks.map(({ id }) => id).join(", ")}`);
    let onConnected = (): void => {};
    const connected = new Promise<void>((resolve) => (onConnected = resolve));
    const runner = new Runner({
      client,
      manifest: { ...outline.manifest, contentHash: deployed?.contentHash ?? outline.manifest.contentHash },
      execute,
      concurrency,
      isDeployed: deployed !== undefined,
      name: `${hostname().slice(0, 200)}:${process.pid}`,
      openSocket: openNodeSocket,
      // Runs are held for the new values, but not for as long as the server's database may be down.
      onVariablesChanged: () =>
        void this.#pool.pauseFor(settledWithin(this.#refreshVariables(), PROCESS_WAIT_MS)),
      onEvent: (event) => {
        if (this.#isShown(event)) printLine(describeEvent(event));
        if (event.type === "connected") onConnected();
      },
    });
    const serving = { runner, fleet };
    this.#serving.add(serving);
    const setCurrent = (isCurrent: boolean): void => {
      fleet.isCurrent = isCurrent;
      runner[isCurrent ? "reinstate" : "retire"]();
    };
    setCurrent(deployed?.isCurrent ?? true);
    this.#shareSlots();
    const stopped = this.#untilStopped(serving);
    await Promise.race([connected, stopped]);
    return { stopped, setCurrent };
  }

  drain(): void {
    this.#end("drain");
  }

  stop(): void {
    this.#end("stop");
  }

  /** Stops, and makes `stopped` reject. What fails once the supervisor is ending is of no interest. */
  fail(error: unknown): void {
    if (this.ending.aborted) return;
    this.#failure = error;
    this.stop();
  }

  async #untilStopped(serving: Serving): Promise<void> {
    try {
      await serving.runner.stopped;
    } finally {
      await this.#pool.close(serving.fleet);
      this.#serving.delete(serving);
      // Later than those who await this version, so that they can still fail the supervisor.
      setImmediate(() => this.#settleIfEnded());
    }
  }

  #end(how: "drain" | "stop"): void {
    this.#ending.abort();
    for (const { runner, fleet } of this.#serving) {
      fleet.isCurrent = false;
      runner[how]();
    }
    this.#settleIfEnded();
  }

  #settleIfEnded(): void {
    if (this.ending.aborted && this.#serving.size === 0) this.#onEmpty();
  }

  /** Offers each version the slots that the others are not using. */
  #shareSlots(): void {
    const { capacity } = this.#pool;
    const executing = [...this.#serving].reduce((sum, { fleet }) => sum + executingIn(fleet), 0);
    for (const { runner, fleet } of this.#serving) {
      const isBlocked = [...fleet.children].some((child) => child.isSharing && child.isBlocked);
      // An old version always has a slot, or a busy new one would keep its runs from ever finishing.
      const slots = Math.max(capacity - executing + executingIn(fleet), fleet.isCurrent ? 0 : 1);
      runner.setConcurrency(isBlocked ? 0 : slots);
    }
  }

  /** Code reads variables as it loads, so a change takes new processes. */
  async #refreshVariables(): Promise<void> {
    try {
      if (await this.variables.read()) this.#pool.renew();
    } catch {
      clearTimeout(this.#variablesTimer);
      this.#variablesTimer = setTimeout(() => void this.#refreshVariables(), VARIABLES_RETRY_MS);
    }
  }

  #isShown(event: RunnerEvent): boolean {
    return !this.options.quiet || (event.type === "finished" ? !event.result.ok : event.type !== "released");
  }
}
