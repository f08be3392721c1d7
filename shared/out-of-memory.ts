import type { RunError } from "./run.ts";

const OUT_OF_MEMORY = ["TASK_PROCESS_OOM_KILLED", "TASK_PROCESS_MAYBE_OOM_KILLED"];

/** What the official SDK's `OutOfMemoryError` says, and what fluent-ffmpeg does when the system kills its program. */
const MESSAGES = /^MANUAL_OOM_KILL_ERROR$|ffmpeg was killed with signal SIGKILL/;

export function isOutOfMemory(error: RunError): boolean {
  if (error.type === "BUILT_IN_ERROR") return MESSAGES.test(error.message);
  if (error.type !== "INTERNAL_ERROR") return false;
  // V8 aborts the process when its heap is full, which the official CLI reports as a plain exit.
  const isHeapAbort =
    error.code === "TASK_PROCESS_EXITED_WITH_NON_ZERO_CODE" &&
    /heap out of memory|OOMError/.test(error.stackTrace ?? "");
  return isHeapAbort || OUT_OF_MEMORY.includes(error.code);
}
