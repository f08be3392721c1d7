import { Worker } from "node:worker_threads";
import { ORPHAN_CHECK_INTERVAL_MS } from "../../shared/limits.ts";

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
