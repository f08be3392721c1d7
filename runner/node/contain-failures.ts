import { inspect } from "node:util";
import { attemptStorage } from "../core/attempt.ts";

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
export function containFailures(): void {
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
