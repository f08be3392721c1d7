import { mkdtempSync, rmSync } from "node:fs";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { inspect } from "node:util";
import type { Client } from "../../sdk/core/client-options.ts";
import { ApiError, request, retryWaitMs } from "../../sdk/core/http.ts";
import { sleep } from "../../shared/backoff.ts";
import { attemptStorage } from "../core/attempt.ts";
import { captureConsole, describeEvent } from "../core/console.ts";
import { executeInProcess } from "../core/in-process.ts";
import { Runner, type RunnerEvent } from "../core/runner.ts";
import { buildProject } from "./bundling/build-project.ts";
import { loadBundle } from "./bundling/load-bundle.ts";
import { MachineProcess } from "./machine-process.ts";
import type { ServeOptions, Service } from "./service.ts";
import { openNodeSocket } from "./socket.ts";
import { printLine } from "./terminal.ts";

/** What `--watch` needs to follow a version's start. */
export interface ServeObserver {
  /** The source of the version that is already running. An equal one is not started. */
  runningHash?: string;
  onDirectories?: (directories: string[]) => void;
  onReady?: (sourceHash: string) => void;
}

type Variables = { data: { name: string; value: string }[] };

/**
 * Adds the environment's stored variables to this process, where it has none of the same name. It waits for
 * a server that is not up yet, but not for the server's database, which runs can do without.
 */
async function loadStoredVariables(client: Client): Promise<void> {
  for (let failures = 1; ; failures++) {
    try {
      const options = { clientConfig: client, retry: { maxAttempts: 1 } };
      const { data } = await request<Variables>("GET", "/runner/v1/variables", options);
      for (const { name, value } of data.data) process.env[name] ??= value;
      return;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (!error.retryable) throw new Error(`Tideway refused this runner: ${error.message}`);
      if (error.status !== undefined && failures >= 3) {
        return printLine(`warning: starting without the environment's stored variables (${error.message})`);
      }
      if (failures === 1) printLine(`${error.message}; retrying`);
      await sleep(retryWaitMs(error, failures));
    }
  }
}

/** Unwinds the stack of a task that called `process.exit`, whose attempt has already failed. */
class ExitRefused extends Error {
  override readonly name = "ExitRefused";
}

function contain(error: unknown): void {
  if (error instanceof ExitRefused) return;
  // Node calls these listeners in the asynchronous context of the throw, which names the run.
  if (attemptStorage.getStore()?.crash("TASK_RUN_UNCAUGHT_EXCEPTION", error)) return;
  process.stderr.write(`An error that belongs to no executing run was ignored: ${inspect(error)}\n`);
}

/** Makes an uncaught error, or `process.exit`, fail only the attempt that caused it. */
function containFailures(): void {
  process.on("uncaughtException", contain);
  process.on("unhandledRejection", contain);
  // Otherwise a closed pipe would raise an error for each attempt to report one.
  for (const output of [process.stdout, process.stderr]) output.on("error", () => {});
  const exit = process.exit.bind(process);
  process.exit = (code) => {
    const attempt = attemptStorage.getStore();
    if (!attempt) return exit(code);
    const error = new ExitRefused(`The task called process.exit(${code ?? ""})`);
    attempt.crash("TASK_PROCESS_EXITED_WITH_NON_ZERO_CODE", error);
    throw error;
  };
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
  const { bundlePath: path, sourceHash, warnings } = await buildProject({ ...options, ...observer, outDir });
  if (sourceHash === observer.runningHash) return undefined;
  const build = await loadBundle({ bundlePath: path, sourceHash });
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
    manifest: build.manifest,
    concurrency,
    name: `${hostname().slice(0, 200)}:${process.pid}`,
    openSocket: openNodeSocket,
    execute: (assignment, events) =>
      assignment.start.machine
        ? new MachineProcess({ distDir, bundlePath: path, sourceHash }, assignment, events)
        : executeInProcess(build)(assignment, events),
    onEvent(event) {
      if (isShown(event)) printLine(describeEvent(event));
      if (event.type === "connected") observer.onReady?.(sourceHash);
    },
  });
  return { stopped: runner.stopped, drain: () => runner.drain(), stop: () => runner.stop() };
}
