#!/usr/bin/env node
import { Command } from "commander";
import { ApiError } from "../sdk/core/http.ts";
import { Failure } from "../shared/failure.ts";
import { addAdminCommand } from "./commands/admin.ts";
import { addBatchCommand } from "./commands/batch.ts";
import { addDashboardCommand } from "./commands/dashboard.ts";
import { addDevCommand } from "./commands/dev.ts";
import { addDoctorCommand } from "./commands/doctor.ts";
import { addEndpointCommand } from "./commands/endpoint.ts";
import { addInitCommand } from "./commands/init.ts";
import { addMigrateCommand } from "./commands/migrate.ts";
import { addRunCommand } from "./commands/run.ts";
import { addTailCommand } from "./commands/tail.ts";
import { CommandFailure, errorCode } from "./failure.ts";
import { manifest } from "./package.ts";

const program = new Command("tideway")
  .description("Background tasks with realtime streams, on Cloudflare Workers and Postgres.")
  .version(manifest.version)
  .showHelpAfterError("Add --help for usage.");

addInitCommand(program);
addDevCommand(program);
addRunCommand(program);
addEndpointCommand(program);
addBatchCommand(program);
addTailCommand(program);
addDashboardCommand(program);
addAdminCommand(program);
addMigrateCommand(program);
addDoctorCommand(program);

// A reader such as `head` may close the pipe early, which is no failure.
process.stdout.on("error", (error) => process.exit(errorCode(error) === "EPIPE" ? 0 : 1));

try {
  await program.parseAsync();
} catch (error) {
  const isSystemError = error instanceof Error && "syscall" in error;
  const isExpected =
    isSystemError || error instanceof CommandFailure || error instanceof Failure || error instanceof ApiError;
  console.error(isExpected ? `error: ${error.message}` : error);
  process.exit(1);
}
