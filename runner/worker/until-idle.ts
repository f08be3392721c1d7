import { MAX_RUNS_PER_WAKE, MAX_WAKE_LIFE_MS, WORKER_TICK_MS } from "../../shared/limits.ts";
import type { Build } from "../core/build.ts";
import { describeEvent, writeToConsole } from "../core/console.ts";
import { executeInProcess } from "../core/in-process.ts";
import { Runner, type RunnerOptions } from "../core/runner.ts";
import { openWorkerSocket } from "./socket.ts";

export interface WakeOptions extends Pick<RunnerOptions, "client" | "name" | "concurrency"> {
  build: Build;
  idleMs: number;
  /** Called a few times a second for as long as the runner lives. */
  onTick(): void;
}

/** Executes runs until there have been none for `idleMs`, or this request has reached its limits. */
export function runUntilIdle(options: WakeOptions): Promise<void> {
  const wokenAt = Date.now();
  let busyAt = wokenAt;
  let finishedCount = 0;
  const runner: Runner = new Runner({
    ...options,
    manifest: options.build.manifest,
    execute: executeInProcess(options.build),
    sendsReceipts: false,
    openSocket: openWorkerSocket,
    onEvent(event) {
      busyAt = event.type === "log" || event.type === "disconnected" ? busyAt : Date.now();
      if (event.type === "finished" && ++finishedCount >= MAX_RUNS_PER_WAKE) runner.drain();
      if (event.type === "disconnected" || (event.type === "finished" && !event.result.ok)) {
        writeToConsole("warn", describeEvent(event));
      } else if (event.type === "released") {
        writeToConsole("info", describeEvent(event));
      } else if (event.type === "log" && options.build.config.enableConsoleLogging !== false) {
        writeToConsole(event.line.level, describeEvent(event));
      }
    },
  });
  const ticker = setInterval(() => {
    const now = Date.now();
    if (runner.busyCount > 0) busyAt = now;
    if (now - busyAt >= options.idleMs || now - wokenAt >= MAX_WAKE_LIFE_MS) runner.drain();
    options.onTick();
  }, WORKER_TICK_MS);
  return runner.stopped.finally(() => clearInterval(ticker));
}
