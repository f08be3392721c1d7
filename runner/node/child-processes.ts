import { type ChildProcess, type ForkOptions, fork } from "node:child_process";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import type { JournalWrite } from "../../shared/journal.ts";
import { ORPHAN_CHECK_INTERVAL_MS } from "../../shared/limits.ts";
import type { LogLine } from "../../shared/log-line.ts";
import type { AttemptResult } from "../../shared/runner-protocol.ts";
import type { Assignment } from "../core/execution.ts";
import type { ServeOptions } from "./service.ts";

/** A child either executes one attempt for a runner, or is the runner of one version under `--watch`. */
export type ParentMessage =
  | { type: "execute"; bundlePath: string; sourceHash: string; assignment: Assignment }
  | { type: "resume" | "cancel" | "abandon" }
  | { type: "stored"; serial: number }
  | { type: "serve"; options: ServeOptions; runningHash?: string }
  | { type: "drain" | "stop" };

export type ChildMessage =
  | { type: "waiting"; isWaiting: boolean }
  | { type: "write"; write: JournalWrite }
  | { type: "log"; line: LogLine }
  | { type: "result"; result: AttemptResult }
  | { type: "directories"; directories: string[] }
  | { type: "ready"; sourceHash: string };

export interface TaskProcess {
  child: ChildProcess;
  /** A message for a child that has gone is dropped; its `exit` event tells the rest. */
  send(message: ParentMessage): void;
}

export function forkTaskProcess(
  distDir: string,
  options: ForkOptions,
  onMessage: (message: ChildMessage) => void,
): TaskProcess {
  const child = fork(join(distDir, "runner/node/task-process.js"), [], options);
  child.on("message", onMessage);
  return { child, send: (message) => child.connected && child.send(message, () => {}) };
}

export const HAS_PROCESS_GROUPS: boolean = process.platform !== "win32";

/** Kills a process that was started `detached`, and whatever it has started. */
export function killProcessGroup(pid: number): void {
  try {
    process.kill(HAS_PROCESS_GROUPS ? -pid : pid, "SIGKILL");
  } catch {
    // All of them have exited already.
  }
}

/** Kills this process's group once its parent has died. A thread watches, since a task may block this one. */
export function dieWithParent(): void {
  if (!HAS_PROCESS_GROUPS) return;
  const check = `if (process.ppid !== ${process.ppid}) process.kill(-process.pid, "SIGKILL")`;
  new Worker(`setInterval(() => { ${check} }, ${ORPHAN_CHECK_INTERVAL_MS})`, { eval: true }).unref();
}
