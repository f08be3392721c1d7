#!/usr/bin/env node
import { Command } from "commander";
import { Failure } from "../shared/failure.ts";
import { addBatchCommand } from "./commands/batch.ts";
import { addDevCommand } from "./commands/dev.ts";
import { addRunCommand } from "./commands/run.ts";
import { CommandFailure } from "./failure.ts";
import { manifest } from "./package.ts";

const program = new Command("tideway")
  .description("Background tasks with realtime streams, on Cloudflare Workers and Postgres.")
  .version(manifest.version)
  .showHelpAfterError("Add --help for usage.");

addDevCommand(program);
addRunCommand(program);
addBatchCommand(program);

try {
  await program.parseAsync();
} catch (error) {
  const isExpected = error instanceof CommandFailure || error instanceof Failure;
  console.error(isExpected ? `error: ${error.message}` : error);
  process.exit(1);
}
