import {
  MAX_RUNS_PER_WAKE,
  MAX_WAKE_LIFE_MS,
  SUBREQUEST_SHARE_FOR_NEW_RUNS,
  WORKER_TICK_MS,
} from "../../shared/limits.ts";
import type { Build } from "../core/build.ts";
import { describeEvent, writeToConsole } from "../core/console.ts";
import { executeInProcess } from "../core/in-process.ts";
import { Runner, type RunnerOptions } from "../core/runner.ts";
import { openWorkerSocket } from "../../sdk/core/worker-socket.ts";
import { onEachSubrequest } from "./subrequests.ts";

export interface WakeOptions extends Pick<RunnerOptions, "client" | "name" | "concurrency"> {
  build: Build;
  idleMs: number;
  subrequests: number;
  /** Asked a few times a second. Once it says no, the runner takes no more runs. */
  mayStay?: () => boolean;
}

/** Executes runs until there have been none for `idleMs`, or this wake-up has reached its limits. */
export function runUntilIdle(options: WakeOptions): Promise<void> {
  const wokenAt = Date.now();
  let busyAt = wokenAt;
  let startedCount = 0;
  let subrequestCount = 0;
  const noteSubrequest = (): void => {
    if (++subrequestCount >= options.subrequests * SUBREQUEST_SHARE_FOR_NEW_RUNS) runner.drain();
  };
  const execute = executeInProcess(options.build);
  const runner: Runner = new Runner({
    ...options,
    manifest: options.build.manifest,
    execute(assignment, events) {
      if (++startedCount >= MAX_RUNS_PER_WAKE) runner.drain();
      return onEachSubrequest(noteSubrequest, () => execute(assignment, events));
    },
    isOnDemand: true,
    sendsReceipts: false,
    openSocket: openWorkerSocket,
    onEvent(event) {
      busyAt = event.type === "log" || event.type === "disconnected" ? busyAt : Date.now();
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
    if (options.mayStay?.() === false) runner.drain();
  }, WORKER_TICK_MS);
  return runner.stopped.finally(() => clearInterval(ticker));
}
