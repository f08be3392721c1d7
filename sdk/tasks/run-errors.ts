import { MAX_ERROR_CAUSES, MAX_ERROR_TEXT_LENGTH } from "../../shared/limits.ts";
import type { ErrorCause, RunError } from "../../shared/run.ts";
import { isErrorNamed } from "./errors.ts";

function clip(text: unknown): string {
  return String(text).slice(0, MAX_ERROR_TEXT_LENGTH).replaceAll("\0", "").toWellFormed();
}

/** The runner's frames at the foot of a stack, which would bury the task's own. */
const RUNNER_FRAMES = /(\n +at .*#call .*)?\n +at .*(#runTaskCode|tidewayRoot) .*(\n.*)*/;

function stackOf(error: Error): string {
  return clip(error.stack ?? "").replace(RUNNER_FRAMES, "");
}

function jsonOf(value: unknown): string {
  try {
    return JSON.stringify(value) ?? String(value);
  } catch {
    return String(value);
  }
}

function causesOf(error: Error): ErrorCause[] {
  const causes: ErrorCause[] = [];
  let { cause } = error;
  while (cause !== undefined && cause !== null && cause !== error && causes.length < MAX_ERROR_CAUSES) {
    if (!(cause instanceof Error)) {
      return [...causes, { message: clip(typeof cause === "string" ? cause : jsonOf(cause)) }];
    }
    causes.push({
      name: clip(cause.name),
      message: clip(cause.message),
      stackTrace: stackOf(cause),
    });
    cause = cause.cause;
  }
  return causes;
}

function describe(thrown: unknown): RunError {
  if (typeof thrown === "string") return { type: "STRING_ERROR", raw: clip(thrown) };
  if (!(thrown instanceof Error)) return { type: "CUSTOM_ERROR", raw: clip(jsonOf(thrown)) };
  const message = clip(thrown.message);
  const stackTrace = stackOf(thrown);
  if (isErrorNamed(thrown, "OutOfMemoryError")) {
    return { type: "INTERNAL_ERROR", code: "TASK_PROCESS_OOM_KILLED", message, stackTrace };
  }
  const causes = causesOf(thrown);
  const name = clip((thrown as Error).name);
  return { type: "BUILT_IN_ERROR", name, message, stackTrace, ...(causes.length > 0 && { causes }) };
}

/** The stored form of whatever a task threw. Reading a thrown value can itself throw; this never does. */
export function toRunError(thrown: unknown): RunError {
  try {
    return describe(thrown);
  } catch {
    return { type: "STRING_ERROR", raw: "The task threw a value that cannot be described" };
  }
}

/** The stored form of a throw from outside `run`, such as from `catchError`, under a code that says where. */
export function toInternalError(code: string, thrown: unknown): RunError {
  const error = toRunError(thrown);
  const stackTrace = "stackTrace" in error ? error.stackTrace : undefined;
  return { type: "INTERNAL_ERROR", code, message: summaryOf(error), stackTrace };
}

export function summaryOf(error: RunError): string {
  if (error.type === "BUILT_IN_ERROR") return `${error.name}: ${error.message}`;
  return error.type === "INTERNAL_ERROR" ? (error.message ?? error.code) : error.raw;
}

function rebuild([first, ...rest]: [ErrorCause, ...ErrorCause[]]): Error {
  const [next, ...deeper] = rest;
  const error = new Error(first.message, next && { cause: rebuild([next, ...deeper]) });
  error.name = first.name ?? error.name;
  error.stack = first.stackTrace;
  return error;
}

/** What a child run threw, as nearly as its stored form allows. */
export function fromRunError(error: RunError): unknown {
  switch (error.type) {
    case "BUILT_IN_ERROR":
      return rebuild([error, ...(error.causes ?? [])]);
    case "INTERNAL_ERROR":
      return rebuild([{ name: error.code, message: summaryOf(error), stackTrace: error.stackTrace }]);
    case "STRING_ERROR":
      return error.raw;
    case "CUSTOM_ERROR":
      try {
        return JSON.parse(error.raw);
      } catch {
        return error.raw;
      }
  }
}
