/** Keeps a task's code from ending the process that it runs in. */
import { inspect } from "node:util";
import { findAttempt } from "../../core/attempt.ts";

const STOP_SIGNALS: unknown[] = ["SIGINT", "SIGTERM", "SIGHUP"];

/** Unwinds the stack of a task that called `process.exit`, whose attempt has already failed. */
class ExitRefused extends Error {
  override readonly name = "ExitRefused";
}

function contain(error: unknown): void {
  if (error instanceof ExitRefused) return;
  // Node calls these listeners in the asynchronous context of the throw, which names the run.
  if (findAttempt()?.crash("TASK_RUN_UNCAUGHT_EXCEPTION", error)) return;
  process.stderr.write(`An error that belongs to no executing run was ignored: ${inspect(error)}\n`);
}

/** Makes an uncaught error, or `process.exit`, fail only the attempt that caused it. */
export function containFailures(): void {
  process.on("uncaughtException", contain);
  process.on("unhandledRejection", contain);
  // Otherwise a closed pipe would raise an error for each attempt to report one.
  for (const output of [process.stdout, process.stderr]) output.on("error", () => {});
  const exit = process.exit.bind(process);
  process.exit = (code) => {
    const attempt = findAttempt();
    if (!attempt) return exit(code);
    const error = new ExitRefused(`The task called process.exit(${code ?? ""})`);
    attempt.crash("TASK_PROCESS_EXITED_WITH_NON_ZERO_CODE", error);
    throw error;
  };
}

/**
 * systemd signals every process of a service at once, and an application's handler would then close its pools or
 * exit under the runs that are draining. So its handlers hear nothing until the returned function is called, which
 * tells whether there were any.
 */
export function holdStopSignals(): () => boolean {
  const emit = process.emit.bind(process) as (event: unknown, ...values: unknown[]) => boolean;
  const filtered: typeof emit = (event, ...values) => STOP_SIGNALS.includes(event) || emit(event, ...values);
  // Node binds a signal to `process.emit` as it is when the first listener is added.
  Object.assign(process, { emit: filtered });
  const ignore = (): void => {};
  for (const signal of STOP_SIGNALS) process.on(signal as NodeJS.Signals, ignore);
  return () => {
    process.off("SIGTERM", ignore);
    return emit("SIGTERM", "SIGTERM");
  };
}
