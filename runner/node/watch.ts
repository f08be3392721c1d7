import { type FSWatcher, watch } from "node:fs";
import { WATCH_SETTLE_MS, WATCH_STOP_GRACE_MS } from "../../shared/limits.ts";
import { forkTaskProcess, type TaskProcess } from "./child-processes.ts";
import type { ServeOptions, Service } from "./service.ts";
import { printLine } from "./terminal.ts";

/** Source files, and names without an extension, which may be folders. */
const RELEVANT_NAME = /^[^.]+$|^[^.].*\.([cm]?[jt]s|[jt]sx|json)$/;

/**
 * Runs each version of the tasks in its own process. The old one drains only once the new one has
 * connected, so a save that does not build leaves the last good version serving.
 */
export class WatchedService implements Service {
  readonly stopped: Promise<void>;

  readonly #options: ServeOptions;
  readonly #watchers = new Map<string, FSWatcher>();
  readonly #processes = new Set<TaskProcess>();
  #serving: { process: TaskProcess; sourceHash: string } | undefined;
  #starting: TaskProcess | undefined;
  #settleTimer: ReturnType<typeof setTimeout> | undefined;
  #isEnding = false;
  #settleStopped: (ended?: Promise<void>) => void = () => {};

  constructor(options: ServeOptions) {
    this.#options = options;
    this.stopped = new Promise((resolve) => {
      this.#settleStopped = resolve;
    });
    this.#startVersion();
  }

  drain(): void {
    this.#end("drain");
  }

  stop(): void {
    this.#end("stop");
    // For a version whose task blocks the event loop, so that it cannot hear the message.
    setTimeout(() => {
      for (const { child } of this.#processes) child.kill("SIGKILL");
    }, WATCH_STOP_GRACE_MS).unref();
  }

  #startVersion(): void {
    // A version that has yet to connect is out of date already.
    this.#starting?.send({ type: "drain" });
    const version: TaskProcess = forkTaskProcess(this.#options.distDir, { execArgv: [] }, (message) => {
      if (message.type === "directories") for (const directory of message.directories) this.#watch(directory);
      if (message.type !== "ready" || version !== this.#starting) return;
      this.#serving?.process.send({ type: "drain" });
      this.#serving = { process: version, sourceHash: message.sourceHash };
      this.#starting = undefined;
    });
    this.#starting = version;
    this.#processes.add(version);
    version.child.once("exit", (code) => this.#onExit(version, code));
    version.send({ type: "serve", options: this.#options, runningHash: this.#serving?.sourceHash });
  }

  #onExit(version: TaskProcess, code: number | null): void {
    this.#processes.delete(version);
    const wasServing = version === this.#serving?.process;
    const failedToStart = version === this.#starting && code !== 0;
    if (wasServing) this.#serving = undefined;
    if (version === this.#starting) this.#starting = undefined;
    if (this.#isEnding) {
      if (this.#processes.size === 0) this.#settleStopped();
    } else if (this.#watchers.size === 0) {
      this.#settleStopped(Promise.reject(new Error("The runner could not start")));
    } else if (wasServing) {
      printLine("The runner's process ended; starting another");
      this.#startVersion();
    } else if (failedToStart) {
      printLine(this.#serving ? "The last version that loaded is still serving" : "Waiting for a change");
    }
  }

  #watch(directory: string): void {
    if (this.#isEnding) return;
    // A folder that was removed and made again needs a new watcher: the old one still follows the removed
    // folder.
    this.#watchers.get(directory)?.close();
    try {
      const watcher = watch(directory, (_event, name) => {
        if (name !== null && !RELEVANT_NAME.test(name)) return;
        clearTimeout(this.#settleTimer);
        this.#settleTimer = setTimeout(() => this.#startVersion(), WATCH_SETTLE_MS);
      });
      this.#watchers.set(
        directory,
        watcher.on("error", () => watcher.close()),
      );
    } catch (error) {
      printLine(`warning: changes in ${directory} will be missed (${String(error)})`);
    }
  }

  #end(type: "drain" | "stop"): void {
    this.#isEnding = true;
    clearTimeout(this.#settleTimer);
    for (const watcher of this.#watchers.values()) watcher.close();
    for (const version of this.#processes) version.send({ type });
    if (this.#processes.size === 0) this.#settleStopped();
  }
}
