import {
  MAX_ATTEMPT_ERROR_TEXT_LENGTH,
  MAX_ERROR_CAUSES,
  MAX_ERROR_TEXT_LENGTH,
} from "../../../shared/limits.ts";
import { isOutOfMemory } from "../../../shared/out-of-memory.ts";
import type { RunError, RunStatus } from "../../../shared/run.ts";

/** The executor died before it could propose a retry, so the task's settings decide. */
const CRASHES = [
  "TASK_PROCESS_EXITED_WITH_NON_ZERO_CODE",
  "TASK_PROCESS_SIGTERM",
  "TASK_PROCESS_SIGSEGV",
  "TASK_RUN_UNCAUGHT_EXCEPTION",
  "TASK_MIDDLEWARE_ERROR",
];

const STALLS = ["TASK_RUN_STALLED_EXECUTING", "TASK_RUN_STALLED_EXECUTING_WITH_WAITPOINTS"];
const FAULTS_OF_THE_TASK = ["TASK_INPUT_ERROR", "TASK_OUTPUT_ERROR", "HANDLE_ERROR_ERROR"];

const RETRYABLE = new Set([
  ...CRASHES,
  ...STALLS,
  ...FAULTS_OF_THE_TASK,
  "GRACEFUL_EXIT_TIMEOUT",
  "TASK_EXECUTION_ABORTED",
  "TASK_EXECUTION_FAILED",
  "TASK_RUN_CRASHED",
]);

const FINAL_STATUS = new Map<string, RunStatus>([
  ["TASK_RUN_CANCELLED", "CANCELED"],
  ["MAX_DURATION_EXCEEDED", "TIMED_OUT"],
  ...[...STALLS, ...FAULTS_OF_THE_TASK, "TASK_RUN_UNCAUGHT_EXCEPTION", "TASK_MIDDLEWARE_ERROR"].map(
    (code) => [code, "COMPLETED_WITH_ERRORS"] as const,
  ),
  ...[
    "DISK_SPACE_EXCEEDED",
    "TASK_PROCESS_SIGSEGV",
    "TASK_PROCESS_EXITED_WITH_NON_ZERO_CODE",
    "TASK_RUN_CRASHED",
  ].map((code) => [code, "CRASHED"] as const),
]);

const codeOf = (error: RunError): string | undefined =>
  error.type === "INTERNAL_ERROR" ? error.code : undefined;

export function isRetryable(error: RunError): boolean {
  return error.type !== "INTERNAL_ERROR" || RETRYABLE.has(error.code);
}

export function isCrash(error: RunError): boolean {
  return CRASHES.includes(codeOf(error) ?? "");
}

export function finalStatusOf(error: RunError): RunStatus {
  if (isOutOfMemory(error)) return "CRASHED";
  if (error.type !== "INTERNAL_ERROR") return "COMPLETED_WITH_ERRORS";
  return FINAL_STATUS.get(error.code) ?? "SYSTEM_FAILURE";
}

function shorten<T extends object>(fields: T, length: number): T {
  const entries = Object.entries(fields).map(([name, value]) => [
    name,
    typeof value === "string" && value.length > length ? `${value.slice(0, length)}… [cut short]` : value,
  ]);
  return Object.fromEntries(entries) as T;
}

/** An error cannot be refused, so one that would not fit the run's row is cut, visibly. */
export function boundedError(error: RunError): RunError {
  const short = shorten(error, MAX_ERROR_TEXT_LENGTH);
  if (short.type === "BUILT_IN_ERROR") {
    short.causes = short.causes
      ?.slice(0, MAX_ERROR_CAUSES)
      .map((cause) => shorten(cause, MAX_ATTEMPT_ERROR_TEXT_LENGTH));
  }
  return short;
}

export function briefError(error: RunError): RunError {
  const short = shorten(error, MAX_ATTEMPT_ERROR_TEXT_LENGTH);
  if (short.type === "BUILT_IN_ERROR") short.causes = undefined;
  return short;
}
