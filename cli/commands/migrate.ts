import { type Command, Option } from "commander";
import { sweepFailures } from "../../database/failures.ts";
import { migrate } from "../../database/migrate.ts";
import { listEnvironments } from "../../database/tenancy.ts";
import { readMigrations, withPostgres } from "../database.ts";
import { CommandFailure } from "../failure.ts";
import { printJson } from "../output.ts";

export function addMigrateCommand(program: Command): void {
  program
    .command("migrate")
    .description("bring a Postgres database up to date; safe to run twice, or twice at once")
    .addOption(new Option("--database-url <url>", "a direct connection, not Hyperdrive").env("DATABASE_URL"))
    .option("--json", "print JSON")
    .action(async ({ databaseUrl, json }: { databaseUrl?: string; json?: boolean }) => {
      if (!databaseUrl) throw new CommandFailure("Set DATABASE_URL, or give --database-url.");
      const applied = await withPostgres(databaseUrl, async (sql) => {
        const names = await migrate(sql, await readMigrations());
        // Outside the migrations' transaction, so that it holds up no Worker.
        for (const { id } of await listEnvironments(sql)) await sweepFailures(sql, id);
        return names;
      });
      if (json) printJson({ applied });
      else console.log(applied.map((name) => `Applied ${name}`).join("\n") || "The database is up to date.");
    });
}
