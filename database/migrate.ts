import type { Sql } from "postgres";
import { Failure, messageOf } from "../shared/failure.ts";

export interface Migration {
  name: string;
  statements: string;
}

/** Any number will do, as long as every process that migrates uses the same. */
const MIGRATION_LOCK = 0x7469_6465;

/**
 * Applies the migrations that the database lacks and returns their names. They commit together
 * or not at all, and a second process waits for the first and then finds nothing to do.
 */
export function migrate(sql: Sql, migrations: Migration[]): Promise<string[]> {
  return sql.begin(async (transaction) => {
    await transaction`SELECT pg_advisory_xact_lock(${MIGRATION_LOCK})`;
    await transaction`
      CREATE TABLE IF NOT EXISTS tideway_migrations (
        name text PRIMARY KEY,
        applied_at timestamptz NOT NULL DEFAULT now()
      )`;
    const applied = await transaction<{ name: string }[]>`SELECT name FROM tideway_migrations`;
    const pending = migrations.filter(({ name }) => !applied.some((row) => row.name === name));
    for (const { name, statements } of pending) {
      await transaction.unsafe(statements).catch((cause: unknown) => {
        throw new Failure(500, `The migration ${name} failed, so none was applied: ${messageOf(cause)}`);
      });
      await transaction`INSERT INTO tideway_migrations (name) VALUES (${name})`;
    }
    return pending.map(({ name }) => name);
  });
}
