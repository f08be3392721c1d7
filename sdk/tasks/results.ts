import type { WaitResult } from "../../shared/waitpoints.ts";
import { loadPacket } from "../core/packets.ts";
import type { TaskRunResult } from "../core/task-types.ts";
import { fromRunError } from "./run-errors.ts";

/** A wait's result, or with `.unwrap()` its output alone, throwing if it failed. */
export type Unwrappable<Result, Output> = Promise<Result> & { unwrap(): Promise<Output> };

export function unwrappable<Result, Output>(
  promise: Promise<Result>,
  unwrap: (result: Result) => Output,
): Unwrappable<Result, Output> {
  return Object.assign(promise, { unwrap: () => promise.then(unwrap) });
}

/** As an async function would, but it returns the very promise that `start` does. See `ActiveRun.call`. */
export function rejectingThrows<T>(start: () => Promise<T>): Promise<T> {
  try {
    return start();
  } catch (error) {
    return Promise.reject(error);
  }
}

/** A child run's result, as its parent sees it. */
export async function taskResultOf(result: WaitResult): Promise<TaskRunResult> {
  const run = { id: result.id, taskIdentifier: result.task ?? "" };
  if (!result.ok) return { ok: false, ...run, error: result.error && fromRunError(result.error) };
  return { ok: true, ...run, output: result.output && (await loadPacket(result.output)) };
}
