import { Command } from "commander";
import { addAdminCommand } from "./commands/admin.ts";
import { addAlertsCommand } from "./commands/alerts.ts";
import { addBulkCommand } from "./commands/bulk.ts";
import { addBatchCommand } from "./commands/batch.ts";
import { addDashboardCommand } from "./commands/dashboard.ts";
import { addDeployCommand } from "./commands/deploy.ts";
import { addDevCommand } from "./commands/dev.ts";
import { addDoctorCommand } from "./commands/doctor.ts";
import { addEndpointCommand } from "./commands/endpoint.ts";
import { addInitCommand } from "./commands/init.ts";
import { addMigrateCommand } from "./commands/migrate.ts";
import { addRunCommand } from "./commands/run.ts";
import { addTailCommand } from "./commands/tail.ts";
import { addVersionsCommand } from "./commands/versions.ts";
import { manifest } from "./package.ts";

export function createProgram(): Command {
  const program = new Command("tideway")
    .description("Background tasks with realtime streams, on Cloudflare Workers and Postgres.")
    .version(manifest.version)
    .showHelpAfterError("Add --help for usage.");

  addInitCommand(program);
  addDevCommand(program);
  addRunCommand(program);
  addDeployCommand(program);
  addVersionsCommand(program);
  addEndpointCommand(program);
  addBatchCommand(program);
  addBulkCommand(program);
  addAlertsCommand(program);
  addTailCommand(program);
  addDashboardCommand(program);
  addAdminCommand(program);
  addMigrateCommand(program);
  addDoctorCommand(program);
  return program;
}
