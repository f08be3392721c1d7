import { mkdtempSync, rmSync } from "node:fs";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import type { Client } from "../../sdk/core/config.ts";
import { captureConsole } from "../core/capture-console.ts";
import { describeEvent } from "../core/describe-event.ts";
import { Runner, type RunnerEvent } from "../core/runner.ts";
import { bundleProject, type ProjectLocation } from "./bundle.ts";
import { containFailures } from "./contain-failures.ts";
import { loadBundle } from "./load-bundle.ts";
import { MachineProcess } from "./machine-process.ts";
import { openNodeSocket } from "./socket.ts";
import { loadStoredVariables } from "./stored-variables.ts";
import { printLine } from "./terminal.ts";

export interface ServeOptions extends ProjectLocation {
  client: Client;
  concurrency: number;
  /** Prints nothing for runs that succeed, nor any run's log. */
  quiet?: boolean;
}

/** What `--watch` needs to follow a version's start. */
export interface ServeObserver {
  /** The source of the version that is already running. An equal one is not started. */
  runningHash?: string;
  onDirectories?: (directories: string[]) => void;
  onReady?: (sourceHash: string) => void;
}

export interface Service {
  /** Rejects if the server refuses the runner. */
  stopped: Promise<void>;
  drain(): void;
  stop(): void;
}

/** Makes this process a runner for a project's tasks. */
export async function serve(
  options: ServeOptions,
  observer: ServeObserver = {},
): Promise<Service | undefined> {
  const { client, concurrency, distDir, quiet } = options;
  await loadStoredVariables(client);
  const outDir = mkdtempSync(join(tmpdir(), "tideway-run-"));
  process.once("exit", () => rmSync(outDir, { recursive: true, force: true }));
  const { path, sourceHash, warnings } = await bundleProject({ ...options, ...observer, outDir });
  if (sourceHash === observer.runningHash) return undefined;
  const build = await loadBundle(path, sourceHash);
  for (const warning of warnings) printLine(`warning: ${warning}`);
  printLine(`Tasks: ${[...build.tasks.keys()].join(", ")}`);
  if (!build.config.disableConsoleInterceptor) captureConsole();
  containFailures();

  const isShown = (event: RunnerEvent): boolean => {
    if (event.type === "log") return !quiet && build.config.enableConsoleLogging !== false;
    return !quiet || (event.type === "finished" ? !event.result.ok : event.type !== "released");
  };
  const runner = new Runner({
    client,
    build,
    concurrency,
    name: `${hostname().slice(0, 200)}:${process.pid}`,
    openSocket: openNodeSocket,
    machines: (assignment, events) =>
      new MachineProcess({ distDir, bundlePath: path, sourceHash }, assignment, events),
    onEvent(event) {
      if (isShown(event)) printLine(describeEvent(event));
      if (event.type === "connected") observer.onReady?.(sourceHash);
    },
  });
  return { stopped: runner.stopped, drain: () => runner.drain(), stop: () => runner.stop() };
}
