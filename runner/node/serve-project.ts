/** Gives a supervisor the project on this machine: once, or again at each change. */
import { type FSWatcher, mkdtempSync, rmSync, watch } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "../../shared/failure.ts";
import { WATCH_SETTLE_MS } from "../../shared/limits.ts";
import { buildInChild } from "./build-in-child.ts";
import type { ServedVersion, Supervisor } from "./supervisor.ts";
import { printLine } from "./terminal.ts";

/** Source files, and names without an extension, which may be folders. */
const RELEVANT_NAME = /^[^.]+$|^[^.].*\.([cm]?[jt]s|[jt]sx|json)$/;

type ServedProject = ServedVersion & { sourceHash: string };

interface Rebuild {
  /** The source of the current version. An equal one is not served again. */
  currentHash?: string;
  signal?: AbortSignal;
  onDirectories?: (directories: string[]) => void;
}

const outDirs = new Set<string>();

function removeOutDir(outDir: string): void {
  outDirs.delete(outDir);
  rmSync(outDir, { recursive: true, force: true, maxRetries: 3 });
}

process.once("exit", () => outDirs.forEach(removeOutDir));

export async function serveProject(
  supervisor: Supervisor,
  { currentHash, signal = supervisor.ending, onDirectories }: Rebuild = {},
): Promise<ServedProject | undefined> {
  const { dir, configFile, distDir, client } = supervisor.options;
  const outDir = mkdtempSync(join(tmpdir(), "tideway-run-"));
  outDirs.add(outDir);
  let served: ServedVersion | undefined;
  try {
    const env = supervisor.variables.environmentOf();
    const version = await buildInChild(
      { dir, configFile, distDir, client, outDir },
      { env, signal, onDirectories },
    );
    if (version.sourceHash === currentHash) return undefined;
    served = await supervisor.serve(version);
    return { ...served, sourceHash: version.sourceHash };
  } finally {
    const remove = (): void => removeOutDir(outDir);
    if (served) served.stopped.then(remove, remove);
    else remove();
  }
}

/** The old version retires only once the new one has connected, so a save that does not build leaves it serving. */
export class WatchedProject {
  readonly #supervisor: Supervisor;
  readonly #watchers = new Map<string, FSWatcher>();
  #current: ServedProject | undefined;
  /** Builds take turns, so that versions connect in the order of their saves. */
  #lastBuild = Promise.resolve();
  #building = new AbortController();
  #settleTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(supervisor: Supervisor) {
    this.#supervisor = supervisor;
    supervisor.ending.addEventListener("abort", () => {
      this.#building.abort();
      clearTimeout(this.#settleTimer);
      for (const watcher of this.#watchers.values()) watcher.close();
    });
  }

  start(): void {
    if (this.#supervisor.ending.aborted) return;
    // A build that has yet to finish is out of date already.
    this.#building.abort();
    this.#building = new AbortController();
    const { signal } = this.#building;
    this.#lastBuild = this.#lastBuild.then(() => this.#rebuild(signal));
  }

  async #rebuild(signal: AbortSignal): Promise<void> {
    try {
      const next = await serveProject(this.#supervisor, {
        signal,
        currentHash: this.#current?.sourceHash,
        onDirectories: (directories) => new Set(directories).forEach((directory) => this.#watch(directory)),
      });
      if (!next) return;
      next.stopped.catch((error: unknown) => this.#supervisor.fail(error));
      this.#current?.setCurrent(false);
      this.#current = next;
    } catch (error) {
      if (signal.aborted) return;
      if (this.#watchers.size === 0) return this.#supervisor.fail(error);
      printLine(`error: ${messageOf(error)}`);
      printLine(this.#current ? "The last version that loaded is still serving" : "Waiting for a change");
    }
  }

  #watch(directory: string): void {
    if (this.#supervisor.ending.aborted) return;
    // A folder that was removed and made again needs a new watcher: the old one still follows the removed folder.
    this.#watchers.get(directory)?.close();
    try {
      const watcher = watch(directory, (_event, name) => {
        if (name !== null && !RELEVANT_NAME.test(name)) return;
        clearTimeout(this.#settleTimer);
        this.#settleTimer = setTimeout(() => this.start(), WATCH_SETTLE_MS);
      });
      this.#watchers.set(
        directory,
        watcher.on("error", () => watcher.close()),
      );
    } catch (error) {
      printLine(`warning: changes in ${directory} will be missed (${String(error)})`);
    }
  }
}
