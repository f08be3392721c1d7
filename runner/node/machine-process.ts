import { SECOND } from "../../shared/durations.ts";
import {
  CANCEL_HOOKS_TIMEOUT_MS,
  KEPT_STDERR_LENGTH,
  MACHINE_EXIT_GRACE_MS,
  MACHINE_HEAP_SHARE,
} from "../../shared/limits.ts";
import { DEFAULT_MACHINE, MACHINES } from "../../shared/machines.ts";
import { internalError, type RunError } from "../../shared/run.ts";
import type { AttemptResult } from "../../shared/runner-protocol.ts";
import type { Assignment, Execution, ExecutionEvents } from "../core/execution.ts";
import {
  type ChildMessage,
  forkTaskProcess,
  HAS_PROCESS_GROUPS,
  killProcessGroup,
  type TaskProcess,
} from "./child-processes.ts";

export interface MachineSource {
  distDir: string;
  bundlePath: string;
  sourceHash: string;
}

function errorOfExit(code: number | null, signal: string | null, stderr: string): RunError {
  if (stderr.includes("heap out of memory")) {
    return internalError("TASK_PROCESS_OOM_KILLED", "The run used more memory than its machine has");
  }
  if (signal === "SIGSEGV") return internalError("TASK_PROCESS_SIGSEGV", "The run's process crashed");
  const how = signal ? `was ended by ${signal}` : `exited with code ${code}`;
  return internalError("TASK_PROCESS_EXITED_WITH_NON_ZERO_CODE", `The run's process ${how}`);
}

/**
 * An attempt in a process of its own, with a heap the size of its machine. When the attempt ends, the
 * process is killed together with the programs that it started.
 */
export class MachineProcess implements Execution {
  readonly #events: ExecutionEvents;
  readonly #process: TaskProcess;
  readonly #exited: Promise<void>;
  #stderr = "";
  #hasReported = false;
  #killTimer: ReturnType<typeof setTimeout> | undefined;
  #cancellation: RunError | undefined;

  constructor(
    { distDir, bundlePath, sourceHash }: MachineSource,
    assignment: Assignment,
    events: ExecutionEvents,
  ) {
    this.#events = events;
    const heapMegabytes =
      MACHINES[assignment.start.machine ?? DEFAULT_MACHINE].memory * 1024 * MACHINE_HEAP_SHARE;
    this.#process = forkTaskProcess(
      distDir,
      {
        execArgv: [`--max-old-space-size=${Math.floor(heapMegabytes)}`],
        stdio: ["ignore", "inherit", "pipe", "ipc"],
        detached: HAS_PROCESS_GROUPS,
      },
      (message) => this.#receive(message),
    );
    const { child } = this.#process;
    child.stderr?.on("data", (data: Buffer) => {
      process.stderr.write(data);
      this.#stderr = (this.#stderr + data.toString()).slice(-KEPT_STDERR_LENGTH);
    });
    this.#exited = new Promise<RunError>((resolve) => {
      child.on("error", (error) =>
        resolve(internalError("TASK_PROCESS_EXITED_WITH_NON_ZERO_CODE", error.message)),
      );
      child.on("close", (code, signal) => resolve(errorOfExit(code, signal, this.#stderr)));
      child.on("exit", () => {
        this.#kill();
        // A program that left the group may hold the pipe open, which would put off `close` for ever.
        setTimeout(() => child.stderr?.destroy(), SECOND).unref();
      });
    }).then((error) => {
      clearTimeout(this.#killTimer);
      const { id, attempt } = assignment.start;
      this.#report({ runId: id, attempt, ok: false, error: this.#cancellation ?? error });
    });
    this.#process.send({ type: "execute", bundlePath, sourceHash, assignment });
  }

  resume(): void {
    this.#process.send({ type: "resume" });
  }

  stored(serial: number): void {
    this.#process.send({ type: "stored", serial });
  }

  cancel(): void {
    this.#cancellation = internalError("TASK_RUN_CANCELLED", "The run was cancelled");
    this.#process.send({ type: "cancel" });
    this.#killAfter(CANCEL_HOOKS_TIMEOUT_MS + MACHINE_EXIT_GRACE_MS);
  }

  abandon(): Promise<void> {
    this.#hasReported = true;
    this.#process.send({ type: "abandon" });
    this.#killAfter(MACHINE_EXIT_GRACE_MS);
    return this.#exited;
  }

  #receive(message: ChildMessage): void {
    if (message.type === "waiting") this.#events.onWaiting(message.isWaiting);
    if (message.type === "write") this.#events.onWrite(message.write);
    if (message.type === "log") this.#events.onLog(message.line);
    if (message.type !== "result") return;
    this.#report(message.result);
    this.#kill();
  }

  #kill(): void {
    const { pid } = this.#process.child;
    if (pid !== undefined) killProcessGroup(pid);
  }

  #report(result: AttemptResult): void {
    if (!this.#hasReported) this.#events.onResult(result);
    this.#hasReported = true;
  }

  /** For a process too busy to hear a message. */
  #killAfter(delayMs: number): void {
    clearTimeout(this.#killTimer);
    this.#killTimer = setTimeout(() => this.#kill(), delayMs);
  }
}
