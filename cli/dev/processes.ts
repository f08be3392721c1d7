import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { errorCode } from "../failure.ts";

export const hasProcessGroups: boolean = process.platform !== "win32";

/**
 * Describes a live process by name and start time, or gives undefined once it has ended. A pid
 * alone will not do: containers reuse pids at every start, and leave zombies that answer signals.
 */
export function processIdentity(pid: number): string | undefined {
  if (process.platform === "win32") return signalProcess(pid, 0) ? "running" : undefined;
  if (process.platform !== "linux") {
    const { stdout } = spawnSync("ps", ["-o", "stat=,lstart=,ucomm=", "-p", String(pid)]);
    const [state, ...identity] = String(stdout).trim().split(/\s+/);
    return !state || state.startsWith("Z") ? undefined : identity.join(" ");
  }
  const stat = readLinuxStat(pid);
  return stat && stat.state !== "Z" ? `${stat.startTicks} ${stat.name}` : undefined;
}

/** The parent of a process that is a shell. Only Linux has a shell that outlives its one command. */
export function shellParentOf(pid: number): string | undefined {
  const stat = readLinuxStat(pid);
  return stat?.name === "sh" ? stat.parent : undefined;
}

export function readLinuxStat(
  pid: number,
): Record<"name" | "state" | "parent" | "group" | "startTicks", string | undefined> | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    const nameEnd = stat.lastIndexOf(")");
    const fields = stat.slice(nameEnd + 2).split(" ");
    const name = stat.slice(stat.indexOf("(") + 1, nameEnd);
    return { name, state: fields[0], parent: fields[1], group: fields[2], startTicks: fields[19] };
  } catch {
    return undefined;
  }
}

/** Returns false if the process (or, for a negative pid, the group) has already ended. */
export function signalProcess(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch (error) {
    if (errorCode(error) === "ESRCH" || errorCode(error) === "EPERM") return false;
    throw error;
  }
}

/** Resolves once the child has ended, or has failed to start. */
export function exitOf(child: ChildProcess): Promise<void> {
  return new Promise((resolve) => {
    child.once("exit", () => resolve());
    child.once("error", () => resolve());
  });
}

/**
 * Has a detached child's process group signalled if this process dies first, even by `kill -9`,
 * which runs no handler here. A shell waits on a pipe that the kernel closes when we go.
 */
export function tether(child: ChildProcess, signal: "INT" | "TERM" | "KILL"): void {
  if (!hasProcessGroups || child.pid === undefined) return;
  const guard = spawn("/bin/sh", ["-c", `read line; kill -s ${signal} -- -${child.pid}`], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  void exitOf(child).then(() => guard.kill("SIGKILL"));
}

/** Asks a child to end, and kills it if it has not after `graceMs`. */
export async function stopChild(child: ChildProcess, signal: NodeJS.Signals, graceMs: number): Promise<void> {
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
  const exited = exitOf(child);
  child.kill(signal);
  const timer = setTimeout(() => child.kill("SIGKILL"), graceMs);
  await exited;
  clearTimeout(timer);
}

/** Polls for a state that raises no event, such as the end of a process that is not our child. */
export async function pollUntil(
  isDone: () => boolean | Promise<boolean>,
  timeoutMs: number,
): Promise<boolean> {
  const deadline = Date.now() + timeoutMs;
  while (!(await isDone())) {
    if (Date.now() >= deadline) return false;
    await sleep(25);
  }
  return true;
}
