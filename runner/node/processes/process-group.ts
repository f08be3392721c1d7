/** Each child of a supervisor leads a process group, which holds the programs that its tasks start. */
import { type ChildProcess, fork } from "node:child_process";
import { Worker } from "node:worker_threads";
import { SECOND } from "../../../shared/durations.ts";
import { KEPT_STDERR_LENGTH, ORPHAN_CHECK_INTERVAL_MS } from "../../../shared/limits.ts";
import { internalError, type RunError } from "../../../shared/run.ts";

const HAS_PROCESS_GROUPS = process.platform !== "win32";

export interface ProcessGroup {
  child: ChildProcess;
  /** Resolves, with what a run that it held should be told, once the leader has ended and the rest are killed. */
  ended: Promise<RunError>;
  kill(): void;
}

export function killProcessGroup(pid: number): void {
  try {
    process.kill(HAS_PROCESS_GROUPS ? -pid : pid, "SIGKILL");
  } catch {
    // All of them have exited already.
  }
}

function errorOfExit(code: number | null, signal: string | null, stderr: string): RunError {
  if (code !== 0 && stderr.includes("heap out of memory")) {
    return internalError("TASK_PROCESS_OOM_KILLED", "The run's process ran out of memory");
  }
  if (signal === "SIGSEGV") return internalError("TASK_PROCESS_SIGSEGV", "The run's process crashed");
  const how = signal ? `was ended by ${signal}` : `exited with code ${code}`;
  const hint = signal === "SIGKILL" ? ", as happens when the system runs out of memory" : "";
  return internalError("TASK_PROCESS_EXITED_WITH_NON_ZERO_CODE", `The run's process ${how}${hint}`);
}

/** A signal to the supervisor's group, such as Ctrl-C, does not reach this one, so its programs outlast a drain. */
export function forkProcessGroup(
  program: string,
  options: { env: NodeJS.ProcessEnv; execArgv: string[]; cwd?: string },
): ProcessGroup {
  const child = fork(program, [], {
    ...options,
    stdio: ["ignore", "inherit", "pipe", "ipc"],
    detached: HAS_PROCESS_GROUPS,
  });
  let stderr = "";
  let hasExited = false;
  const kill = (): void => {
    // After its exit, the number may come to name another group.
    if (child.pid !== undefined && !hasExited) killProcessGroup(child.pid);
  };
  child.stderr?.on("data", (data: Buffer) => {
    process.stderr.write(data);
    stderr = (stderr + data.toString()).slice(-KEPT_STDERR_LENGTH);
  });
  const ended = new Promise<RunError>((resolve) => {
    child.on("error", ({ message }) => resolve(internalError("TASK_RUN_CRASHED", message)));
    child.on("close", (code, signal) => resolve(errorOfExit(code, signal, stderr)));
    child.on("exit", (code, signal) => {
      kill();
      hasExited = true;
      // A program that left the group may hold a pipe open, which would put off `close` for ever.
      setTimeout(() => {
        child.stderr?.destroy();
        resolve(errorOfExit(code, signal, stderr));
      }, SECOND).unref();
    });
  });
  return { child, ended, kill };
}

/** Kills this process's group once its parent has died. A thread watches, since a task may block this one. */
export function dieWithParent(): void {
  process.on("disconnect", () => killProcessGroup(process.pid));
  if (!HAS_PROCESS_GROUPS) return;
  const check = `if (process.ppid !== ${process.ppid}) process.kill(-process.pid, "SIGKILL")`;
  const source = `setInterval(() => { ${check} }, ${ORPHAN_CHECK_INTERVAL_MS})`;
  new Worker(source, { eval: true, execArgv: [], env: {} }).unref();
}
