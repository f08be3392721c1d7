#!/usr/bin/env node
import { ApiError } from "../sdk/core/http.ts";
import { Failure } from "../shared/failure.ts";
import { CommandFailure, errorCode } from "./failure.ts";
import { createProgram } from "./program.ts";

// A reader such as `head` may close the pipe early, which is no failure.
process.stdout.on("error", (error) => process.exit(errorCode(error) === "EPIPE" ? 0 : 1));

try {
  await createProgram().parseAsync();
} catch (error) {
  const isSystemError = error instanceof Error && "syscall" in error;
  const isExpected =
    isSystemError || error instanceof CommandFailure || error instanceof Failure || error instanceof ApiError;
  console.error(isExpected ? `error: ${error.message}` : error);
  process.exit(1);
}
