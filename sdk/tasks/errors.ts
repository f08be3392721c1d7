import { messageOf } from "../../shared/failure.ts";
import { matchAcrossCopies } from "../core/copies.ts";

// The runner recognises these by name, since a task may have bundled its own copy of the SDK.

/** Throw this to fail the run without another attempt. */
export class AbortTaskRunError extends Error {
  static {
    matchAcrossCopies(this, "AbortTaskRunError");
  }

  override readonly name = "AbortTaskRunError";
}

/** Throw this from anywhere under `run` to end the run successfully, with this output. */
export class CompleteTaskWithOutput extends Error {
  static {
    matchAcrossCopies(this, "CompleteTaskWithOutput");
  }

  override readonly name = "CompleteTaskWithOutput";
  readonly output: unknown;

  constructor(output?: unknown) {
    super("The run was completed early");
    this.output = output;
  }
}

/** Throw this when a native library runs out of memory, so that `retry.outOfMemory` applies. */
export class OutOfMemoryError extends Error {
  static {
    matchAcrossCopies(this, "OutOfMemoryError");
  }

  override readonly name = "OutOfMemoryError";

  constructor() {
    super("The task ran out of memory");
  }
}

/** The payload does not match the task's schema. `cause` is the schema's own error. */
export class TaskPayloadParsedError extends Error {
  static {
    matchAcrossCopies(this, "TaskPayloadParsedError");
  }

  override readonly name = "TaskPayloadParsedError";

  constructor(cause: unknown) {
    super(`Parsing payload with schema failed: ${messageOf(cause)}`, { cause });
  }
}

/** Thrown by `.unwrap()` when the child run failed. `cause` is the child's error. */
export class SubtaskUnwrapError extends Error {
  static {
    matchAcrossCopies(this, "SubtaskUnwrapError");
  }

  override readonly name = "SubtaskUnwrapError";
  readonly taskId: string;
  readonly runId: string;

  constructor(taskId: string, runId: string, cause: unknown) {
    super(`Error in ${taskId}${cause instanceof Error ? `: ${cause.message}` : ""}`, { cause });
    this.taskId = taskId;
    this.runId = runId;
  }
}

export class WaitpointTimeoutError extends Error {
  static {
    matchAcrossCopies(this, "WaitpointTimeoutError");
  }

  override readonly name = "WaitpointTimeoutError";
}

export function isErrorNamed(error: unknown, name: string): error is Error {
  return error instanceof Error && error.name === name;
}
